"""Simulated time that waits for the nodes, so that a slow machine gives the same outcome, later.

The simulator's `Coordinator` publishes a step, and each core's `Participant` replies when it has
done that step's work. A message that is published in one step is received in the next, in a fixed
order. Start at `mailbox.py`, which ensures that order.
"""
