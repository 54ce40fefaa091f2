"""Follow a trajectory with velocity commands, and stop when that is not safe.

Start at `supervisor.py`, which decides whether the robot may move. `tracker.py` computes the
commands. `range_guard.py` feeds the collision monitor in `stop_zone.py`, and the speed limits in
`governor.py`. Nothing here reads the map.

A (d,) vector holds the base's x, y and yaw, and then the joints. A base velocity is a twist in the
base's own frame.
"""
