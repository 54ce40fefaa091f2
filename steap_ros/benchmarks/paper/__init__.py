"""The two simulated experiments of the STEAP paper: a planar robot, and the PR2.

Start at `noise_grid.py`.
"""
