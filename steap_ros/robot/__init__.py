"""The robot model: kinematics, limits, collision spheres and inverse kinematics.

Start at `model.py`, which holds the `Robot` that every other package uses. `loading.py` builds one
from a robot file and its URDF.
"""
