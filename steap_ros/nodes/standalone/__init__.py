"""What stands in for a ROS installation, where ROS comes from Python wheels.

Start at `launcher.py`, which does the job of `ros2 launch`. `interfaces.py` builds message
packages, as colcon would.
"""
