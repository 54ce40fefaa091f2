"""The checks of `steap doctor` on a running graph.

Start at `graph_checks.py`.
"""
