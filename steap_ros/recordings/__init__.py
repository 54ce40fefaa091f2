"""Recorded sensors and poses: ROS bags and TUM folders."""
