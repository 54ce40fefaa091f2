"""The checks that `steap doctor` makes on a running ROS graph.

Start at `graph_checks.py`, which checks the messages that the node in `recorder.py` has received.
"""
