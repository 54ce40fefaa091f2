"""The logic of the mapper, localizer, planner and hardware nodes, without ROS.

A core receives and publishes messages, and is given its clock and its executor (`core.py`).
Start at `wiring.py`, the table of all topics with their publishers, subscribers and QoS.
The ROS nodes connect the cores by that table between processes, and `in_process/` within one.
"""
