"""Launches the nodes that build a map.

The graph and its arguments are described in steap_ros/nodes/launch/mapping.py.
"""

from launch import LaunchDescription

from steap_ros.nodes.ros_launch import launch_description


def generate_launch_description() -> LaunchDescription:
    return launch_description("mapping")
