"""Rigid motions, primitive shapes, and buffers of recent signals and transforms.

Start at `se2.py` for base poses and `se3.py` for link poses.
"""
