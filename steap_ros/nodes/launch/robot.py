"""The graph `robot`, which drives a real robot, from one machine or from two."""

from dataclasses import replace

from steap_ros.errors import InputError
from steap_ros.files import format_choices
from steap_ros.nodes.launch.arguments import Argument, parse_bool
from steap_ros.nodes.launch.other_nodes import LOCALIZATION_ARGUMENT
from steap_ros.nodes.launch.parts import (
    GraphDefinition,
    GraphParts,
    NodeSpec,
    map_server,
    navigation_nodes,
)
from steap_ros.nodes.launch.robot_description import robot_file_for
from steap_ros.resources import find_file, user_path
from steap_ros.settings import Settings, read_parameters

HARDWARE_ARGUMENTS = {
    "robot": Argument("vector", "A shipped robot's name, or a robot file"),
    "robot_description": Argument(
        "", "A latched topic with the URDF. If empty: the URDF that the robot file names"
    ),
    "drivers": Argument(
        "generic",
        "How the robot is reached: generic, ros2_control, kinova, vector, or a file like those",
    ),
    "camera": Argument(
        "", "Where depth images come from: openni2, realsense, or a file like those"
    ),
    "address": Argument("", "The Vector's rosbridge server: HOST or HOST:PORT"),
}
_ARGUMENTS = HARDWARE_ARGUMENTS | {
    "map": Argument("", "A map, a scenario whose world is the map, or the word topic. Required"),
    **LOCALIZATION_ARGUMENT,
    "site": Argument("", "A file of named places and zones"),
    "speed_scale": Argument(
        "", "The share of the speed limits that plans use. If empty: as the drivers' preset says"
    ),
    "dry_run": Argument("", "If true: plan and show, but send the robot nothing"),
    "machine": Argument(
        "",
        "With two machines, which this is: robot (the hardware node) or desktop (the other nodes)",
    ),
}
_MACHINES = ("robot", "desktop")
_SETTING_BY_ARGUMENT = {
    "address": "drivers.address",
    "speed_scale": "planner.speed_scale",
    "frame": "frames.map",
}


def hardware_settings(arguments: dict[str, str]) -> Settings:
    """The settings for a real robot, from the launch arguments.

    Each of these overrides those before it: the defaults, the drivers' preset, the camera's preset,
    `params_file`, and the arguments that stand for single settings.
    """
    files = [find_file("drivers", arguments["drivers"], "config/drivers")]
    if arguments["camera"]:
        files.append(find_file("camera", arguments["camera"], "config/cameras"))
    if arguments["params_file"]:
        files.append(user_path(arguments["params_file"]))
    # Each file is first validated alone, so that an error names its file.
    namespace = arguments["namespace"]
    for file in files:
        Settings.from_parameters(read_parameters(file, namespace=namespace), file)
    parameters = read_parameters(*files, namespace=namespace)
    for name, setting in _SETTING_BY_ARGUMENT.items():
        if arguments.get(name):
            parameters[setting] = arguments[name]
    if arguments.get("dry_run"):
        parameters["drivers.dry_run"] = parse_bool("dry_run", arguments["dry_run"])
    settings = Settings.from_parameters(parameters, "the arguments")
    if settings.drivers.base == "vector" and not settings.drivers.address:
        raise InputError(
            "the Vector is reached through its rosbridge server: "
            "add address:=HOST or address:=HOST:PORT"
        )
    return settings


def on_hardware(parts: GraphParts, settings: Settings) -> GraphParts:
    """The same parts, with these settings and remapped to the robot's topics."""
    nodes = [
        replace(node, remappings=settings.drivers.remappings | node.remappings)
        for node in parts.nodes
    ]
    parameters = settings.to_parameters(*Settings.model_fields) | parts.parameters
    return replace(parts, nodes=nodes, parameters=parameters)


def _build(arguments: dict[str, str], _: Settings) -> GraphParts:
    robot_path = robot_file_for(arguments)
    settings = hardware_settings(arguments)
    machine = arguments["machine"]
    if machine not in ("", *_MACHINES):
        raise InputError(f"unknown machine '{machine}'; {format_choices(machine, _MACHINES)}")
    if machine == "robot":
        nodes = [NodeSpec("hardware")]
    elif arguments["map"]:
        nodes = navigation_nodes(map_server(arguments["map"], robot_path), arguments["site"])
    else:
        raise InputError("the robot needs a map: add map:=MAP.yaml, or map:=topic")
    if machine == "desktop":
        nodes = [node for node in nodes if node.name != "hardware"]
    return on_hardware(GraphParts(robot_path, nodes), settings)


ROBOT = GraphDefinition(_ARGUMENTS, _build, simulated=False)
