"""Follow a trajectory with velocity commands, and stop when that is not safe.

Start at `supervisor.py`, which decides whether the robot may move. `tracker.py` computes the
commands, and `stop_zone.py` is the collision monitor. Nothing here reads the map.

A (d,) vector holds the base's x, y and yaw, and then the joints. A base velocity is a twist in the
base's own frame.
"""
