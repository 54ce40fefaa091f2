"""The one description of each ROS graph, which `steap launch` and `ros2 launch` both start.

Start at `graphs.py`. The graphs are in `simulation.py`, `gazebo.py`, `robot.py` and `mapping.py`,
and the types that they are made of are in `parts.py`.
"""
