"""`steap bench faults`: measure how the robot stops when a node, a link or a sensor fails.

Start at `suite.py`, which runs all the experiments. Those on real processes share the simulated
robot of `rig.py`.
"""
