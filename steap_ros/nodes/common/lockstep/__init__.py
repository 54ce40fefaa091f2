"""Simulated time that waits for the nodes, so that a slow machine gives a slower run and the same outcome.

The simulator's `Coordinator` publishes a step, and each core's `Participant` answers when it has done that step's work.
A message that a node publishes in one step is taken in the next, in a fixed order. `mailbox.py` sees to that.
"""
