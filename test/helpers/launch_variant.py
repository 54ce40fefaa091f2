"""`steap launch` with a change that its arguments do not offer: `launch_variant.py CHANGE GRAPH name:=value...`.

The change `lockstep` has the nodes keep step with a simulator of the test's own. Any other names the one node to start.
"""

import sys
from dataclasses import replace

from steap_ros.cli.launch import read_arguments
from steap_ros.cli.prepare import prepare
from steap_ros.nodes.launch.graphs import describe
from steap_ros.nodes.standalone.launcher import launch

if __name__ == "__main__":
    change, name, *words = sys.argv[1:]
    graph = describe(name, read_arguments(words))
    if change == "lockstep":
        nodes = [
            replace(node, parameters=node.parameters | {"lockstep": True}) for node in graph.nodes
        ]
    else:
        nodes = [node for node in graph.nodes if node.name == change]
    prepare()
    sys.exit(launch(replace(graph, nodes=nodes)))
