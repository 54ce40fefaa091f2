"""Nodes that put a simulator behind the topics of a real robot.

Start at `simulated_robot.py`, which `simulator.py` and `gazebo.py` build on.
"""
