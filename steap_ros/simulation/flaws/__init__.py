"""What a real robot does wrong: a late and slipping drive, and sensors that are late and off.

Start at `noise.py`, which holds the keys of a scenario and draws the `Flaws` of one run.
"""
