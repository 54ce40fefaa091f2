"""The one description of each ROS graph, which both `steap launch` and `ros2 launch` start."""

import os
import re
from dataclasses import replace

from steap_ros.errors import InputError
from steap_ros.files import choices
from steap_ros.nodes.launch import visualization
from steap_ros.nodes.launch.external_programs import can_show, remapped
from steap_ros.nodes.launch.gazebo import GAZEBO
from steap_ros.nodes.launch.mapping import MAPPING
from steap_ros.nodes.launch.parts import Graph, flag
from steap_ros.nodes.launch.robot import ROBOT
from steap_ros.nodes.launch.simulation import SIMULATION
from steap_ros.resources import user_path
from steap_ros.settings import Settings, read_parameters

_KINDS = {"sim": SIMULATION, "gazebo": GAZEBO, "robot": ROBOT, "mapping": MAPPING}
_SHARED = {
    "namespace": ("", "A namespace for all nodes and their topics"),
    "params_file": ("", "Settings on top of config/steap.yaml"),
    "rviz": ("false", "Open rviz2"),
    "state_publisher": (
        "",
        "Start robot_state_publisher, for the robot's model in rviz2. If empty: as rviz",
    ),
    "viewer": ("false", "Serve a live 3D page on localhost"),
    "viewer_port": ("8080", "That page's port; 0 for any that is free"),
    "use_sim_time": (
        "",
        "Follow /clock. If empty: as params_file says, or else only in simulation",
    ),
}
ARGUMENTS = {name: kind.arguments | _SHARED | kind.arguments for name, kind in _KINDS.items()}


def describe(name: str, given: dict[str, str]) -> Graph:
    """The graph of that name. Every file is read here first, so bad input starts no process."""
    kind = _KINDS[name]
    for key in given.keys() - ARGUMENTS[name].keys():
        raise InputError(f"unknown argument '{key}'; {choices(key, ARGUMENTS[name])}")
    arguments = {key: given.get(key, default) for key, (default, _) in ARGUMENTS[name].items()}
    if not re.fullmatch(r"/?([A-Za-z_]\w*(/[A-Za-z_]\w*)*/?)?", arguments["namespace"], re.ASCII):
        raise InputError(
            f"namespace:={arguments['namespace']} should be words of letters, digits and _, joined by /"
        )
    params_file = user_path(arguments["params_file"]) if arguments["params_file"] else None
    parameters = read_parameters(params_file)
    settings = Settings.from_parameters(parameters, params_file)
    arguments["use_sim_time"] = arguments["use_sim_time"] or str(
        parameters.get("use_sim_time", kind.simulated)
    )
    use_sim_time = flag("use_sim_time", arguments["use_sim_time"])

    parts = kind.parts(arguments, settings)
    shared = settings.to_parameters(*Settings.model_fields) | parts.parameters
    shared |= {"use_sim_time": use_sim_time, "robot": str(parts.robot.resolve())}
    namespace = "/" + arguments["namespace"].strip("/")
    frames = Settings.from_parameters(
        {k: v for k, v in shared.items() if "." in k}, params_file
    ).frames
    # What all nodes remap is the robot's own topics, which the viewers read too.
    topics = {
        k: v
        for k, v in parts.nodes[0].remappings.items()
        if all(k in n.remappings for n in parts.nodes)
    }
    nodes, programs = [*parts.nodes], [*parts.programs]
    if flag("viewer", arguments["viewer"]):
        nodes.append(visualization.viewer(arguments["viewer_port"], topics))
    if flag("rviz", arguments["rviz"]):
        rviz = visualization.rviz(namespace, topics, frames.within(namespace), use_sim_time)
        programs += [rviz] if can_show("rviz2 is not started") else []
    if flag("state_publisher", arguments["state_publisher"] or arguments["rviz"]):
        programs.append(
            visualization.state_publisher(parts.robot, frames.within(namespace), use_sim_time)
        )
    # Each simulation has its own clock, and its commands must not reach a real robot on the network.
    clock = {"/clock": "clock"} if kind.simulated and namespace != "/" else {}
    discovery = {
        "ROS_AUTOMATIC_DISCOVERY_RANGE": os.environ.get(
            "ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST"
        )
    }
    return Graph(
        namespace,
        [
            replace(n, parameters=shared | n.parameters, remappings=clock | n.remappings)
            for n in nodes
        ],
        parts.environment | (discovery if kind.simulated else {}),
        [remapped(program, {"__ns": namespace} | clock | topics) for program in programs],
    )
