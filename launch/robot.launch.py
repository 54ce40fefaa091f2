"""Launches the navigation nodes for a real robot.

The graph and its arguments are described in steap_ros/nodes/launch/robot.py.
"""

from launch import LaunchDescription

from steap_ros.nodes.ros_launch import launch_description


def generate_launch_description() -> LaunchDescription:
    return launch_description("robot")
