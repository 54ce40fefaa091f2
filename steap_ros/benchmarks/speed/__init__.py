"""Measure CPU time, and check that it stays flat over hours.

Start at `suite.py`. Times are given in the unit of `yardstick.py`.
"""
