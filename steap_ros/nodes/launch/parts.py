"""The types that describe a graph, and the nodes that several graphs share."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from steap_ros.mapping.formats.loading import load_map
from steap_ros.mapping.grid import HEADROOM
from steap_ros.nodes.launch.arguments import Argument
from steap_ros.nodes.launch.other_nodes import MAP_FROM_TOPIC
from steap_ros.resources import user_path
from steap_ros.robot.loading import load_robot
from steap_ros.settings import Settings
from steap_ros.zones.site import load_site


@dataclass(frozen=True)
class NodeSpec:
    """How to start one of this package's own nodes.

    A node with `respawn` is restarted if it is killed or crashes. Without it, the node's exit shuts
    the graph down. So does a node that keeps crashing, unless it is not `required`.
    """

    name: str
    parameters: dict[str, Any] = field(default_factory=dict)
    remappings: dict[str, str] = field(default_factory=dict)
    respawn: bool = True
    required: bool = True


@dataclass(frozen=True)
class Program:
    """How to start a process from another package. It is never restarted."""

    name: str
    command: list[str]
    required: bool  # whether its exit shuts the graph down


@dataclass(frozen=True)
class GraphParts:
    """What is particular to one graph. `graphs.py` adds what all graphs share."""

    robot_path: Path
    nodes: list[NodeSpec]
    parameters: dict[str, Any] = field(default_factory=dict)  # for every node
    programs: list[Program] = field(default_factory=list)
    environment: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class GraphDefinition:
    """A graph that can be launched by name: the counterpart of a launch file."""

    arguments: dict[str, Argument]
    build: Callable[[dict[str, str], Settings], GraphParts]  # takes the arguments' values
    simulated: bool


@dataclass(frozen=True)
class Graph:
    """All the processes that are started together, with every argument resolved."""

    namespace: str
    nodes: list[NodeSpec]
    environment: dict[str, str]  # variables that are set for every process
    programs: list[Program]


def navigation_nodes(mapper: NodeSpec, site: str | Path | None = None) -> list[NodeSpec]:
    """The four nodes that drive a robot, with this one as their mapper.

    The `site` file is loaded now, so that a bad one fails early.
    """
    load_site(user_path(site) if site else None)
    planner = NodeSpec("planner", {"site": str(user_path(site).resolve())} if site else {})
    return [NodeSpec("hardware"), planner, NodeSpec("localizer"), mapper]


def map_server(map_name: str, robot_path: Path) -> NodeSpec:
    """A mapper that serves a stored map. The map is loaded now, so that a bad one fails early."""
    if map_name == MAP_FROM_TOPIC:
        return NodeSpec("mapper")
    load_map(map_name, load_robot(robot_path).height + HEADROOM)
    return NodeSpec("mapper", {"map": str(user_path(map_name).resolve())})
