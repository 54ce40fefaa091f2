"""Fuse range readings at known poses into a log-odds occupancy grid.

Start at `occupancy.py`. `evidence.py` says what a cell stores and how it is updated. Scans and
clouds go through `fuse_rays.py`, and depth images through `fuse_depth.py`.
"""
