"""The factor graph and its solvers."""
