"""The one description of each ROS graph, which both `steap launch` and `ros2 launch` start."""

import os
import re
import shutil
from dataclasses import replace
from typing import Any

from steap_ros.errors import InputError
from steap_ros.files import choices
from steap_ros.nodes.graphs.mapping import MAPPING
from steap_ros.nodes.graphs.parts import Graph, Program, flag
from steap_ros.nodes.graphs.robot import ROBOT
from steap_ros.nodes.graphs.simulation import SIMULATION
from steap_ros.resources import share_dir, user_path
from steap_ros.settings import Settings, read_parameters

_KINDS = {"sim": SIMULATION, "robot": ROBOT, "mapping": MAPPING}
_SHARED = {
    "namespace": ("", "A namespace for all nodes and their topics"),
    "params_file": ("", "Settings on top of config/steap.yaml"),
    "rviz": ("false", "Open rviz2"),
    "use_sim_time": ("", "Follow /clock. If empty: as params_file says, or else only in simulation"),
}
ARGUMENTS = {name: kind.arguments | _SHARED for name, kind in _KINDS.items()}


def describe(name: str, given: dict[str, str]) -> Graph:
    """The graph of that name. Every file is read here first, so bad input starts no process."""
    kind = _KINDS[name]
    for key in given.keys() - ARGUMENTS[name].keys():
        raise InputError(f"unknown argument '{key}'; {choices(key, ARGUMENTS[name])}")
    arguments = {key: given.get(key, default) for key, (default, _) in ARGUMENTS[name].items()}
    if not re.fullmatch(r"/?([A-Za-z_]\w*(/[A-Za-z_]\w*)*/?)?", arguments["namespace"], re.ASCII):
        raise InputError(f"namespace:={arguments['namespace']} should be words of letters, digits and _, joined by /")
    params_file = user_path(arguments["params_file"]) if arguments["params_file"] else None
    parameters = read_parameters(params_file)
    settings = Settings.from_parameters(parameters, params_file)
    default_time = str(parameters.get("use_sim_time", kind.simulated))
    use_sim_time = flag("use_sim_time", arguments["use_sim_time"] or default_time)

    parts = kind.parts(arguments, settings)
    shared = settings.to_parameters(*Settings.model_fields) | parts.parameters
    shared |= {"use_sim_time": use_sim_time, "robot": str(parts.robot.resolve())}
    namespace = "/" + arguments["namespace"].strip("/")
    # A simulation's commands must not reach a real robot on the network.
    discovery = {"ROS_AUTOMATIC_DISCOVERY_RANGE": os.environ.get("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST")}
    return Graph(
        namespace,
        [replace(node, parameters=shared | node.parameters) for node in parts.nodes],
        parts.environment | (discovery if kind.simulated else {}),
        parts.programs
        + ([Program("rviz2", _rviz(namespace, shared), False)] if flag("rviz", arguments["rviz"]) else []),
    )


def _rviz(namespace: str, shared: dict[str, Any]) -> list[str]:
    if not shutil.which("rviz2"):
        raise InputError("rviz2 is not on the PATH: install ros-<distro>-rviz2 and source ROS, or pass rviz:=false")
    view = ["-d", str(share_dir() / "config" / "steap.rviz"), "-f", shared["frames.map"]]
    clock = f"use_sim_time:={str(shared['use_sim_time']).lower()}"
    return ["rviz2", *view, "--ros-args", "-r", f"__ns:={namespace}", "-p", clock]
