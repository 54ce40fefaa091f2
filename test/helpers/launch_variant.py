"""`steap launch` with a change that its arguments do not offer.

Usage: `launch_variant.py VARIANT GRAPH name:=value...`

The variant `lockstep` puts the nodes in lockstep with a simulator of the test's own. Any other
variant is the name of the only node to start.
"""

import sys
from dataclasses import replace

from steap_ros.cli.launch import read_arguments
from steap_ros.cli.prepare import prepare
from steap_ros.nodes.launch.graphs import describe_graph
from steap_ros.nodes.standalone.launcher import launch

if __name__ == "__main__":
    variant, graph_name, *arguments = sys.argv[1:]
    graph = describe_graph(graph_name, read_arguments(arguments))
    if variant == "lockstep":
        nodes = [
            replace(node, parameters=node.parameters | {"lockstep": True}) for node in graph.nodes
        ]
    else:
        nodes = [node for node in graph.nodes if node.name == variant]
    prepare()
    sys.exit(launch(replace(graph, nodes=nodes)))
