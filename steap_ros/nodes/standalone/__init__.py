"""What stands in for a ROS installation: a launcher, and a builder of message packages.

Start at `launcher.py`.
"""
