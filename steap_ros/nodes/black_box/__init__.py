"""The black box's node, what the other nodes tell it, and the decoding of a box for a replay.

Start at `node.py`. What needs no ROS is in `recordings/black_box/topics.py` and beside it.
"""
