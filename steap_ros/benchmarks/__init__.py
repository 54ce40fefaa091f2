"""The experiments behind docs/benchmarks.md.

Each is a module with a function `run`, and `cli/bench.py` lists them. Start at `runs.py`.
"""
