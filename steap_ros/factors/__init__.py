"""The costs of the factor graph, one kind a file.

Start at `length.py`, the shortest. `intervals.py` says what a factor reads, and where it adds its
Gauss-Newton terms.
"""
