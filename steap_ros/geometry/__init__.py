"""Rigid motions, primitive shapes, and the recent history of a signal.

Start at `se2.py` for base poses and `se3.py` for link poses.
"""
