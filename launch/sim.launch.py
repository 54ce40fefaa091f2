"""The whole graph on the built-in simulator. steap_ros/nodes/launch/ describes it."""

from launch import LaunchDescription

from steap_ros.nodes.ros_launch import launch_description


def generate_launch_description() -> LaunchDescription:
    return launch_description("sim")
