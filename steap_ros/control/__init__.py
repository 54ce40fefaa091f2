"""Follow a trajectory with velocity commands, and stop when that is not safe.

Start at `supervisor.py`, which decides whether the robot may move. Nothing here reads the map.
"""
