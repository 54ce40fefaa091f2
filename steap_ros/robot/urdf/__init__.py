"""Readers for URDF, xacro, SRDF and collision meshes. None needs a ROS installation.

Start at `reader.py`, which turns a file into a `Urdf` of the types in `joints.py` and `meshes.py`.
"""
