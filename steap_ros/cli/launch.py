"""`steap launch`: start a ROS 2 graph as `ros2 launch` would, without a ROS installation."""

from argparse import Namespace

from steap_ros.cli.prepare import prepare
from steap_ros.errors import InputError
from steap_ros.nodes.launch.graphs import LAUNCH_ARGUMENTS, describe_graph
from steap_ros.nodes.standalone.launcher import launch


def execute(options: Namespace) -> int:
    """Run the graph until it ends, or only list its arguments. Returns the exit status."""
    if options.show_args:
        for name, (default, description) in LAUNCH_ARGUMENTS[options.graph].items():
            assignment = f"{name}:={default}"
            print(f"{assignment:20} {description}")
        return 0
    graph = describe_graph(options.graph, read_arguments(options.arguments))
    prepare()
    return launch(graph)


def read_arguments(words: list[str]) -> dict[str, str]:
    """Parse words of the form `name:=value`. As in `ros2 launch`, a name's last value holds."""
    arguments = {}
    for word in words:
        name, separator, value = word.partition(":=")
        if not separator:
            raise InputError(f"'{word}' should have the form name:=value")
        arguments[name] = value
    return arguments
