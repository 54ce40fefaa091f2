"""Recorded sensor readings and poses: ROS bags and TUM folders.

Start at `recording.py` for what every recording offers. `opening.py` opens either kind,
`replay.py` localizes one on a map, and `recorder.py` writes a simulated run as a bag.
"""
