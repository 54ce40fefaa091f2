"""The one description of each ROS graph, which `steap launch` and `ros2 launch` both start.

Start at `graphs.py`.
"""
