"""What can be done to a running core from outside: lifecycle transitions, and changed settings.

Start at `managed_state.py`, which each core has. `peers.py` is the planner's watch on the others.
"""
