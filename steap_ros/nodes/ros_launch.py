"""Turns the graphs of nodes/launch/ into descriptions for `ros2 launch`."""

import posixpath
from collections.abc import Callable
from typing import Any

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, ExecuteProcess, OpaqueFunction, Shutdown
from launch_ros.actions import Node

try:
    from steap_ros.cores.warm_up import compile_kernels
    from steap_ros.nodes.launch.external_programs import write_parameter_file
    from steap_ros.nodes.launch.graphs import LAUNCH_ARGUMENTS, describe_graph
    from steap_ros.nodes.standalone.launcher import may_restart
except ModuleNotFoundError as error:
    raise RuntimeError(
        f"{error}. The ros2 command runs on the system's Python: put the site-packages folder of "
        "the virtual environment that has steap_ros's libraries on PYTHONPATH, as docs/install.md "
        "shows"
    ) from None

_RESPAWN_DELAY = 0.2  # s, in which the `on_exit` handler can shut the graph down first


def launch_description(name: str) -> LaunchDescription:
    """The launch description of the graph `name`, such as "sim" or "robot"."""
    declarations = [
        DeclareLaunchArgument(key, default_value=argument.default, description=argument.description)
        for key, argument in LAUNCH_ARGUMENTS[name].items()
    ]
    return LaunchDescription([*declarations, OpaqueFunction(function=_launch_setup, args=[name])])


def _launch_setup(context: Any, name: str) -> list[Any]:
    """The actions that start the graph. They can be made only once the arguments have values."""
    given = {key: context.launch_configurations[key] for key in LAUNCH_ARGUMENTS[name]}
    # A launch file that includes this one may have pushed a namespace.
    pushed_namespace = context.launch_configurations.get("ros_namespace", "")
    given["namespace"] = posixpath.join(pushed_namespace, given["namespace"])
    graph = describe_graph(name, given)
    compile_kernels()
    common = {"additional_env": graph.environment, "output": "screen"}
    nodes = [
        Node(
            package="steap_ros",
            executable=f"steap_{node.name}",
            name=node.name,
            namespace=graph.namespace,
            parameters=[write_parameter_file(node.name, node.parameters)],
            remappings=list(node.remappings.items()),
            respawn=node.respawn and node.required,  # Only the handler could end the restarts.
            respawn_delay=_RESPAWN_DELAY,
            on_exit=_exit_handler(node.name, node.respawn) if node.required else None,
            **common,
        )
        for node in graph.nodes
    ]
    programs = [
        ExecuteProcess(
            cmd=program.command,
            name=program.name,
            on_exit=_exit_handler(program.name, respawn=False) if program.required else None,
            **common,
        )
        for program in graph.programs
    ]
    return nodes + programs


def _exit_handler(name: str, respawn: bool) -> Callable[[Any, Any], Any]:
    """An `on_exit` handler that shuts the graph down, unless the process may be restarted."""
    exit_times: list[float] = []

    def on_exit(event: Any, context: Any) -> Any:
        if context.is_shutdown or (respawn and may_restart(event.returncode, exit_times)):
            return None
        if event.returncode:  # Only an exception makes ros2 launch itself end with status 1.
            raise RuntimeError(
                f"the {name} ended with status {event.returncode}, so the graph was shut down"
            )
        return Shutdown(reason=f"the {name} ended")

    return on_exit
