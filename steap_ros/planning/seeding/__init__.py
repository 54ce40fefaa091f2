"""Collision-free paths from which the optimizer starts.

Start at `seeds.py`, which tries the straight way, a lattice search for the base, and RRT-Connect.
`folding.py` makes one of its paths travel with the arm folded.
"""
