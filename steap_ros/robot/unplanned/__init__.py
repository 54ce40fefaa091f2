"""Joints that something else moves: a gripper, a head, or a lift that is not planned.

Start at `posing.py`, which moves them in the model. `openings.py` covers every opening of a hand.
"""
