"""The one description of the ROS graph, which both `steap launch` and `ros2 launch` start."""

import os
import re
import shutil
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from steap_ros.errors import InputError
from steap_ros.files import choices
from steap_ros.mapping.grid import HEADROOM
from steap_ros.mapping.loading import load_map
from steap_ros.resources import share_dir, user_path
from steap_ros.robot.loading import find_robot, load_robot
from steap_ros.settings import Settings, read_parameters
from steap_ros.simulation.scenario import load_scenario
from steap_ros.simulation.survey import survey_bounds

# Each argument's default and meaning.
_SHARED = {
    "drivers": ("generic", "How commands reach the robot: generic"),
    "namespace": ("", "A namespace for all nodes and their topics"),
    "params_file": ("", "Settings on top of config/steap.yaml"),
    "rviz": ("false", "Open rviz2"),
    "use_sim_time": ("", "Follow /clock. If empty: as params_file says, or else only in simulation"),
}
ARGUMENTS = {
    "sim": {
        "scenario": ("room", "A shipped scenario's name, or a scenario file"),
        "robot": ("", "A robot in place of the scenario's"),
        "map": ("", "A map in place of the scenario's own"),
        "seed": ("0", "For the simulated noise"),
        "out": ("", "If set: drive to the scenario's goal, write the results to this folder, and end"),
        **_SHARED,
    },
    "robot": {
        "robot": ("vector", "A shipped robot's name, or a robot file"),
        "map": ("", "A ROS map's YAML file, or a scenario whose world is the map. Required"),
        **_SHARED,
    },
}


@dataclass(frozen=True)
class NodeSpec:
    name: str
    parameters: dict[str, Any]
    remappings: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Graph:
    """When any of the nodes ends, all do."""

    namespace: str
    nodes: list[NodeSpec]
    environment: dict[str, str]
    rviz: list[str]  # its command line, if it is wanted


def describe(name: str, given: dict[str, str]) -> Graph:
    """The graph `sim` or `robot`. Every file is read here first, so bad input starts no process."""
    for key in given.keys() - ARGUMENTS[name].keys():
        raise InputError(f"unknown argument '{key}'; {choices(key, ARGUMENTS[name])}")
    arguments = {key: given.get(key, default) for key, (default, _) in ARGUMENTS[name].items()}
    if arguments["drivers"] != "generic":
        raise InputError(f"unknown drivers '{arguments['drivers']}'; choose from generic")
    if not re.fullmatch(r"/?([A-Za-z_]\w*(/[A-Za-z_]\w*)*/?)?", arguments["namespace"], re.ASCII):
        raise InputError(f"namespace:={arguments['namespace']} should be words of letters, digits and _, joined by /")
    params_file = user_path(arguments["params_file"]) if arguments["params_file"] else None
    parameters = read_parameters(params_file)
    shared = Settings.from_parameters(parameters, params_file).to_parameters(*Settings.model_fields)
    default_time = str(parameters.get("use_sim_time", name == "sim"))
    shared["use_sim_time"] = _flag("use_sim_time", arguments["use_sim_time"] or default_time)

    robot_path, mapper, others = (_simulation if name == "sim" else _real_robot)(arguments)
    if arguments["map"]:
        load_map(arguments["map"], load_robot(robot_path).height + HEADROOM)
        mapper = NodeSpec("mapper", {"map": str(user_path(arguments["map"]).resolve())})
    shared["robot"] = str(robot_path.resolve())
    hardware = NodeSpec("hardware", {"drivers": arguments["drivers"]})
    nodes = [hardware, NodeSpec("planner", {}), NodeSpec("localizer", {}), mapper, *others]
    namespace = "/" + arguments["namespace"].strip("/")
    # A simulation's commands must not reach a real robot on the network.
    discovery = {"ROS_AUTOMATIC_DISCOVERY_RANGE": os.environ.get("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST")}
    return Graph(
        namespace,
        [NodeSpec(node.name, shared | node.parameters, node.remappings) for node in nodes],
        discovery if name == "sim" else {},
        _rviz(namespace, shared) if _flag("rviz", arguments["rviz"]) else [],
    )


def _real_robot(arguments: dict[str, str]) -> tuple[Path, NodeSpec, list[NodeSpec]]:
    robot_path = find_robot(arguments["robot"])
    if not arguments["map"]:
        raise InputError("the robot needs a map: add map:=MAP.yaml")
    return robot_path, NodeSpec("mapper", {}), []


def _simulation(arguments: dict[str, str]) -> tuple[Path, NodeSpec, list[NodeSpec]]:
    scenario = load_scenario(arguments["scenario"], arguments["robot"])
    if not (arguments["seed"].isdecimal() and int(arguments["seed"]) < 2**63):
        raise InputError(f"seed:={arguments['seed']} is not a whole number from 0 up")
    path, survey = str(scenario.path.resolve()), scenario.file.mapping == "survey" and not arguments["map"]
    mapper = NodeSpec("mapper", {"map": path})
    if survey:
        # One field, when the survey is over: a goal on half a map would only fail.
        parameters = {
            "mapper.bounds": list(survey_bounds(scenario)),
            "mapper.publish_period": 600.0,
            "mapper.planar": False,
        }
        topics = ("depth/image_raw", "depth/camera_info", "scan", "points", "joint_states")
        mapper = NodeSpec("mapper", parameters, {topic: f"survey/{topic}" for topic in topics})
    elif not arguments["map"]:
        scenario.known_map()
    out = str(user_path(arguments["out"]).resolve()) if arguments["out"] else ""
    simulator = NodeSpec("simulator", {"scenario": path, "seed": int(arguments["seed"]), "survey": survey, "out": out})
    return scenario.robot_path, mapper, [simulator]


def _flag(name: str, text: str) -> bool:
    if text.lower() not in ("true", "false", "1", "0"):
        raise InputError(f"{name}:={text} should be true or false")
    return text.lower() in ("true", "1")


def _rviz(namespace: str, shared: dict[str, Any]) -> list[str]:
    if not shutil.which("rviz2"):
        raise InputError("rviz2 is not on the PATH: install ros-<distro>-rviz2 and source ROS, or pass rviz:=false")
    view = ["-d", str(share_dir() / "config" / "steap.rviz"), "-f", shared["frames.map"]]
    clock = f"use_sim_time:={str(shared['use_sim_time']).lower()}"
    return ["rviz2", *view, "--ros-args", "-r", f"__ns:={namespace}", "-p", clock]
