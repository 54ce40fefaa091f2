"""What a graph is made of."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from steap_ros.errors import InputError
from steap_ros.mapping.formats.loading import load_map
from steap_ros.mapping.grid import HEADROOM
from steap_ros.resources import user_path
from steap_ros.robot.loading import load_robot
from steap_ros.settings import Settings


@dataclass(frozen=True)
class NodeSpec:
    """One of the package's own nodes."""

    name: str
    parameters: dict[str, Any] = field(default_factory=dict)
    remappings: dict[str, str] = field(default_factory=dict)
    respawn: bool = True  # whether another is started if it is killed or crashes; if not, its end ends the graph


@dataclass(frozen=True)
class Program:
    """A process from another package. It is never restarted."""

    name: str
    command: list[str]
    essential: bool  # whether its end ends the graph


@dataclass(frozen=True)
class Parts:
    """What one kind of graph adds to that which all share."""

    robot: Path
    nodes: list[NodeSpec]
    parameters: dict[str, Any] = field(default_factory=dict)  # for every node
    programs: list[Program] = field(default_factory=list)
    environment: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Kind:
    """A graph that can be launched by name."""

    arguments: dict[str, tuple[str, str]]  # each one's default and meaning
    parts: Callable[[dict[str, str], Settings], Parts]
    simulated: bool


@dataclass(frozen=True)
class Graph:
    """All that is started together."""

    namespace: str
    nodes: list[NodeSpec]
    environment: dict[str, str]
    programs: list[Program]


def navigation(mapper: NodeSpec) -> list[NodeSpec]:
    """The four nodes that drive a robot."""
    return [NodeSpec("hardware"), NodeSpec("planner"), NodeSpec("localizer"), mapper]


def serving(map_name: str, robot: Path) -> NodeSpec:
    """A mapper for a map file, which is read now to see that it can be."""
    load_map(map_name, load_robot(robot).height + HEADROOM)
    return NodeSpec("mapper", {"map": str(user_path(map_name).resolve())})


def flag(name: str, text: str) -> bool:
    """The value of an argument that is true or false."""
    if text.lower() not in ("true", "false", "1", "0"):
        raise InputError(f"{name}:={text} should be true or false")
    return text.lower() in ("true", "1")


def seed(text: str) -> int:
    """The value of the argument `seed`."""
    if not (text.isdecimal() and len(text) < 20 and int(text) < 2**63):
        raise InputError(f"seed:={text} is not a whole number from 0 up")
    return int(text)
