"""The ROS 2 nodes and their launch graphs. No other package imports ROS.

Each program has a folder, and `common/` holds what they share. Start at `main.py`, which starts any
of them, and then `common/core_node.py`.
`base.py`, `fields.py` and `ros_launch.py` are imported from outside, so they stay where they are.
"""
