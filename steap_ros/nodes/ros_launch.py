"""The graph as a `ros2 launch` description."""

from typing import Any

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, ExecuteProcess, OpaqueFunction, Shutdown
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from steap_ros.nodes.graphs import ARGUMENTS, describe
from steap_ros.planning.warm_up import compile_kernels


def launch_description(name: str) -> LaunchDescription:
    """For the graph `sim` or `robot`."""
    arguments = [
        DeclareLaunchArgument(key, default_value=default, description=text)
        for key, (default, text) in ARGUMENTS[name].items()
    ]
    return LaunchDescription([*arguments, OpaqueFunction(function=_actions, args=[name])])


def _actions(context: Any, name: str) -> list[Any]:
    graph = describe(name, {key: context.launch_configurations[key] for key in ARGUMENTS[name]})
    compile_kernels()
    actions = [
        Node(
            package="steap_ros",
            executable=f"steap_{node.name}",
            name=node.name,
            namespace=graph.namespace.lstrip("/") or None,
            # Left to itself, launch_ros reads a string as YAML.
            parameters=[
                {k: ParameterValue(v, value_type=str) if isinstance(v, str) else v for k, v in node.parameters.items()}
            ],
            remappings=list(node.remappings.items()),
            additional_env=graph.environment,
            output="screen",
            on_exit=Shutdown(),
        )
        for node in graph.nodes
    ]
    return actions + ([ExecuteProcess(cmd=graph.rviz, additional_env=graph.environment)] if graph.rviz else [])
