"""What the nodes share: the base class, message conversions, tf and the DDS profile.

Start at `core_node.py`, which connects a core to ROS topics.
"""
