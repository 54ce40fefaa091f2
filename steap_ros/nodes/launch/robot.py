"""The graph for a real robot."""

from dataclasses import replace

from steap_ros.errors import InputError
from steap_ros.files import choices
from steap_ros.nodes.launch.parts import Kind, NodeSpec, Parts, flag, navigation, serving
from steap_ros.resources import find, user_path
from steap_ros.robot.loading import find_robot
from steap_ros.settings import Settings, read_parameters

HARDWARE_ARGUMENTS = {
    "robot": ("vector", "A shipped robot's name, or a robot file"),
    "drivers": (
        "generic",
        "How the robot is reached: generic, ros2_control, kinova, vector, or a file like those",
    ),
    "camera": ("", "Where depth images come from: openni2, realsense, or a file like those"),
    "address": ("", "The Vector's rosbridge server: HOST or HOST:PORT"),
}
_ARGUMENTS = HARDWARE_ARGUMENTS | {
    "map": ("", "A map, or a scenario whose world is the map. Required"),
    "speed_scale": (
        "",
        "The share of the speed limits that plans use. If empty: as the drivers' preset says",
    ),
    "dry_run": ("", "If true: plan and show, but send the robot nothing"),
    "machine": (
        "",
        "With two machines, which this is: robot (the hardware node) or desktop (the other nodes)",
    ),
}
_MACHINES = ("robot", "desktop")
_SETTINGS = {
    "address": "drivers.address",
    "speed_scale": "planner.speed_scale",
    "frame": "frames.map",
}


def hardware_settings(arguments: dict[str, str]) -> Settings:
    """Each on top of the one before: the defaults, the drivers' preset, the camera's, `params_file`, the arguments."""
    files = [find("drivers", arguments["drivers"], "config/drivers")]
    files += [find("camera", arguments["camera"], "config/cameras")] if arguments["camera"] else []
    files += [user_path(arguments["params_file"])] if arguments["params_file"] else []
    for file in files:
        Settings.from_parameters(read_parameters(file), file)  # so that an error names its file
    parameters = read_parameters(*files)
    parameters |= {
        setting: arguments[name] for name, setting in _SETTINGS.items() if arguments.get(name)
    }
    if arguments.get("dry_run"):
        parameters["drivers.dry_run"] = flag("dry_run", arguments["dry_run"])
    settings = Settings.from_parameters(parameters, "the arguments")
    if settings.drivers.base == "vector" and not settings.drivers.address:
        raise InputError(
            "the Vector is reached through its rosbridge server: add address:=HOST or address:=HOST:PORT"
        )
    return settings


def on_hardware(parts: Parts, settings: Settings) -> Parts:
    """The same, with these settings and on the robot's topics."""
    nodes = [
        replace(node, remappings=settings.drivers.remappings | node.remappings)
        for node in parts.nodes
    ]
    return replace(
        parts,
        nodes=nodes,
        parameters=settings.to_parameters(*Settings.model_fields) | parts.parameters,
    )


def _parts(arguments: dict[str, str], _: Settings) -> Parts:
    robot, settings, machine = (
        find_robot(arguments["robot"]),
        hardware_settings(arguments),
        arguments["machine"],
    )
    if machine not in ("", *_MACHINES):
        raise InputError(f"unknown machine '{machine}'; {choices(machine, _MACHINES)}")
    if not arguments["map"] and machine != "robot":
        raise InputError("the robot needs a map: add map:=MAP.yaml")
    nodes = navigation(
        NodeSpec("mapper") if machine == "robot" else serving(arguments["map"], robot)
    )
    if machine:
        nodes = [node for node in nodes if (node.name == "hardware") == (machine == "robot")]
    return on_hardware(Parts(robot, nodes), settings)


ROBOT = Kind(_ARGUMENTS, _parts, simulated=False)
