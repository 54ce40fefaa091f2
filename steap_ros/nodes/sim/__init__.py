"""Nodes that put a simulator behind the topics of a real robot.

Start at `simulated_robot.py`, which `simulator.py`, `gazebo.py` and `fault_injector.py` build on.
"""
