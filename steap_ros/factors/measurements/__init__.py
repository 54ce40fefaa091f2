"""The factors that tie the graph's past to measurements: poses, odometry and joint positions.

Start at `odometry.py`, the simplest. `table.py` stores the measurements for all of them.
"""
