"""The factors of the graph, one kind a file. Those for measurements are in a folder of their own.

Start at `length.py`, the shortest. `intervals.py` says what a factor reads, and `residuals.py` how
it adds its Gauss-Newton terms.
"""
