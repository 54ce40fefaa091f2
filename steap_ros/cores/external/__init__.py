"""What the cores take from other software: a pose, a map, and known objects.

Start at `localizer.py`, which follows another node's map -> odom.
`grid_updates.py` takes the versions of an occupancy grid.
`collision_objects.py` takes the edits of MoveIt's objects.
"""
