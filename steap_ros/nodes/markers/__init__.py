"""What rviz2 shows beside the planner's own displays: the hand's handle, the ghost and the status.

The node is a client of the planner like any other, so drawing takes no time from a planning step.
Start at `node.py`.
"""
