"""A goal's life, from being given to its outcome.

Start at `state_machine.py` for the states and their transitions, and then `navigator.py`.
"""
