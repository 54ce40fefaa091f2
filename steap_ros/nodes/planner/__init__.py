"""The planner node, with its action server and its displays for rviz2.

Start at `node.py`. The work is done in `cores/planner.py`.
"""
