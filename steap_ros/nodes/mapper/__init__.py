"""The mapper node, and the node that gives it poses from motion capture.

Start at `node.py`. The work is done in `cores/mapper.py`.
"""
