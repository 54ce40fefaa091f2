"""What the mapper, the localizer, the planner and the hardware node do, without ROS.

A core takes messages in and gives messages out, and is handed its clock and its executor (`core.py`).
Start at `wiring.py`, the one table that says who hears whom.
The ROS nodes carry that table between processes, and `in_process/` carries it within one.
"""
