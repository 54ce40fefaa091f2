"""The clearance of a configuration, and the hard check of a trajectory.

Start at `clearance.py`. Every trajectory passes `validation.py` before it is sent.
"""
