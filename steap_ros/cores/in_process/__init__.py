"""Run the four cores in one process on a virtual clock, for `Pilot`, `steap run` and the tests.

Start at `local_graph.py`.
"""
