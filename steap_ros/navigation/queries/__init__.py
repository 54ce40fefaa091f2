"""Questions that are answered from the navigator's state, and that change nothing in it.

`preview.py` plans without moving, and `goal_frames.py` finds a frame on the map.
"""
