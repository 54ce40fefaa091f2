"""Fit collision spheres that contain a robot's links.

Start at `sphere_model.py`, which treats the whole robot. `sphere_fitting.py` covers one link.
"""
