"""Readers for URDF, xacro, SRDF and collision meshes. None needs a ROS installation.

Start at `reader.py`.
"""
