"""Recorded sensor readings and poses: ROS bags and TUM folders.

Start at `recording.py` for what every recording offers. `opening.py` opens either kind.
"""
