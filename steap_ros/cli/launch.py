"""steap launch"""

from argparse import Namespace

from steap_ros.cli.prepare import prepare
from steap_ros.errors import InputError
from steap_ros.nodes.launch.graphs import ARGUMENTS, describe
from steap_ros.nodes.standalone.launcher import launch


def execute(options: Namespace) -> int:
    if options.show_args:
        for name, (default, text) in ARGUMENTS[options.graph].items():
            print(f"{f'{name}:={default}':20} {text}")
        return 0
    graph = describe(options.graph, read_arguments(options.arguments))
    prepare()
    return launch(graph)


def read_arguments(words: list[str]) -> dict[str, str]:
    """As with ros2 launch, the last value for a name holds."""
    given = {}
    for word in words:
        name, separator, value = word.partition(":=")
        if not separator:
            raise InputError(f"'{word}' should have the form name:=value")
        given[name] = value
    return given
