"""Fuse range readings at known poses into a log-odds occupancy grid.

Start at `occupancy.py`.
"""
