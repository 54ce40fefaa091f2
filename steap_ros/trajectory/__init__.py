"""Gaussian-process trajectories on SE(2) x R^n, and their timing.

Start at `trajectory.py`. `gp.py` has the interpolation between two states.
"""
