"""Signed distance fields: computing, sampling and updating them.

Start at `distance_field.py`.
"""
