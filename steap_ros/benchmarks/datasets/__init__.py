"""Benchmarks on public data: BARN, MotionBenchMaker, and laser and depth recordings.

Start at `barn.py`, `mbm.py` or `recordings.py`.
"""
