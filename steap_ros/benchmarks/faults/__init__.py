"""Measure how the robot stops when a node, a link or a sensor fails.

Start at `suite.py`.
"""
