"""The robot model: kinematics, joint limits, collision spheres and inverse kinematics.

Start at `model.py`, which holds the `Robot` that every other package uses. `loading.py` builds one
from a robot file, whose schema is in `robot_file.py`, and from its URDF.
"""
