"""Gaussian-process trajectories on SE(2) x R^n, and their timing."""
