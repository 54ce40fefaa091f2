"""Launches the navigation nodes on the built-in simulator.

The graph and its arguments are described in steap_ros/nodes/launch/simulation.py.
"""

from launch import LaunchDescription

from steap_ros.nodes.ros_launch import launch_description


def generate_launch_description() -> LaunchDescription:
    return launch_description("sim")
