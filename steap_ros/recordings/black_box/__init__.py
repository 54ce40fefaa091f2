"""The black box: the last inputs before a goal failed, as a bag that can be replayed.

Start at `topics.py` for what a box holds, and at `storage.py` for its files. `ring.py` keeps the
messages until a goal fails, and `replay.py` runs the cores on them.
"""
