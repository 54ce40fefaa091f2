"""The localizer node.

Start at `node.py`. The work is done in `cores/localizer.py`.
"""
