"""The graph for a real robot."""

from steap_ros.errors import InputError
from steap_ros.nodes.graphs.parts import Kind, Parts, navigation, serving
from steap_ros.robot.loading import find_robot
from steap_ros.settings import Settings

_ARGUMENTS = {
    "robot": ("vector", "A shipped robot's name, or a robot file"),
    "map": ("", "A ROS map's YAML file, or a scenario whose world is the map. Required"),
    "drivers": ("generic", "How commands reach the robot: generic"),
}


def _parts(arguments: dict[str, str], settings: Settings) -> Parts:
    robot = find_robot(arguments["robot"])
    if arguments["drivers"] != "generic":
        raise InputError(f"unknown drivers '{arguments['drivers']}'; choose from generic")
    if not arguments["map"]:
        raise InputError("the robot needs a map: add map:=MAP.yaml")
    return Parts(robot, navigation(serving(arguments["map"], robot)))


ROBOT = Kind(_ARGUMENTS, _parts, simulated=False)
