"""The factor graph, its nonlinear optimizer, and its two linear solvers.

Start at `graph.py`. `chain.py` is the default solver, and `isam2.py` uses GTSAM's iSAM2.
"""
