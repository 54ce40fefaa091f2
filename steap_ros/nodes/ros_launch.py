"""The graph as a `ros2 launch` description."""

import posixpath
from collections.abc import Callable
from typing import Any

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, ExecuteProcess, OpaqueFunction, Shutdown
from launch_ros.actions import Node

try:
    from steap_ros.cores.warm_up import compile_kernels
    from steap_ros.nodes.launch.external_programs import parameter_file
    from steap_ros.nodes.launch.graphs import ARGUMENTS, describe
    from steap_ros.nodes.standalone.launcher import may_restart
except ModuleNotFoundError as error:
    raise RuntimeError(
        f"{error}. The ros2 command runs on the system's Python: put the site-packages folder of the virtual "
        "environment that has steap_ros's libraries on PYTHONPATH, as docs/install.md shows"
    ) from None


def launch_description(name: str) -> LaunchDescription:
    """For one of the graphs in nodes/launch/."""
    arguments = [
        DeclareLaunchArgument(key, default_value=default, description=text)
        for key, (default, text) in ARGUMENTS[name].items()
    ]
    return LaunchDescription([*arguments, OpaqueFunction(function=_actions, args=[name])])


def _actions(context: Any, name: str) -> list[Any]:
    given = {key: context.launch_configurations[key] for key in ARGUMENTS[name]}
    given["namespace"] = posixpath.join(
        context.launch_configurations.get("ros_namespace", ""), given["namespace"]
    )
    graph = describe(name, given)
    compile_kernels()
    common = {"additional_env": graph.environment, "output": "screen"}
    nodes = [
        Node(
            package="steap_ros",
            executable=f"steap_{node.name}",
            name=node.name,
            namespace=graph.namespace,
            parameters=[parameter_file(node.name, node.parameters)],
            remappings=list(node.remappings.items()),
            respawn=node.respawn,
            respawn_delay=0.2,  # lets `on_exit` end the graph first
            on_exit=_at_exit(node.name, node.respawn),
            **common,
        )
        for node in graph.nodes
    ]
    programs = [
        ExecuteProcess(
            cmd=program.command,
            name=program.name,
            on_exit=_at_exit(program.name, False) if program.essential else None,
            **common,
        )
        for program in graph.programs
    ]
    return nodes + programs


def _at_exit(name: str, respawn: bool) -> Callable[[Any, Any], Any]:
    """End the graph, unless the process may be restarted."""
    restarts: list[float] = []

    def handle(event: Any, context: Any) -> Any:
        if context.is_shutdown or (respawn and may_restart(event.returncode, restarts)):
            return None
        if event.returncode:  # Only an exception makes ros2 launch itself end with status 1.
            raise RuntimeError(
                f"the {name} ended with status {event.returncode}, so the graph was shut down"
            )
        return Shutdown(reason=f"the {name} ended")

    return handle
