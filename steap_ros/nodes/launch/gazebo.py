"""The graph `gazebo`: the navigation nodes, Gazebo, and the ros_gz bridge between them."""

import os
import shutil
import uuid
from typing import NamedTuple

import yaml

from steap_ros.errors import InputError
from steap_ros.files import validate
from steap_ros.nodes.launch.arguments import Argument, parse_bool, parse_seed
from steap_ros.nodes.launch.external_programs import (
    check_display,
    find_executable,
    install_hint,
    ros_program,
    write_to_cache,
)
from steap_ros.nodes.launch.other_nodes import LOCALIZATION_ARGUMENT
from steap_ros.nodes.launch.parts import (
    GraphDefinition,
    GraphParts,
    NodeSpec,
    Program,
    map_server,
    navigation_nodes,
)
from steap_ros.settings import Settings
from steap_ros.simulation.flaws.noise import Noise
from steap_ros.simulation.gazebo import robot_model, world_sdf
from steap_ros.simulation.scenario import Scenario, load_scenario

_ARGUMENTS = {
    "scenario": Argument("room", "A shipped scenario's name, or a scenario file"),
    "robot": Argument("", "A robot in place of the scenario's"),
    "map": Argument("", "A map in place of the scenario's exact one, or the word topic"),
    **LOCALIZATION_ARGUMENT,
    "site": Argument("", "A file of named places and zones, in place of the scenario's"),
    "n_dyn": Argument("", "Noise on the base's velocity, m/s. If empty: the scenario's"),
    "n_cam": Argument("", "Noise on inverse depth and range, 1/m. If empty: the scenario's"),
    "seed": Argument("0", "For the noise"),
    "gui": Argument("true", "Open Gazebo's window, if there is a display"),
    "rviz": Argument("true", "Open rviz2"),
    "drivers": Argument("generic", "How commands reach the simulator: generic"),
}
_SENSOR_MESSAGE_TYPES = {"depth": "Image", "laser": "LaserScan"}  # the same in ROS and in Gazebo


class _BridgedTopic(NamedTuple):
    """One entry in the config file of ros_gz_bridge. The fields are the file's keys."""

    ros_topic_name: str
    gz_topic_name: str
    ros_type_name: str
    gz_type_name: str
    direction: str


def _build(arguments: dict[str, str], _: Settings) -> GraphParts:
    scenario = load_scenario(arguments["scenario"], arguments["robot"])
    _check_supported(scenario, arguments)
    noise = _noise(scenario, arguments)
    gui = parse_bool("gui", arguments["gui"])
    scenario_path = str(scenario.path.resolve())
    parameters = {
        "scenario": scenario_path,
        "seed": parse_seed(arguments["seed"]),
        "n_dyn": noise.n_dyn,
        "n_cam": noise.n_cam,
    }
    programs = _programs(scenario, gui)
    mapper = map_server(arguments["map"] or scenario_path, scenario.robot_path)
    nodes = navigation_nodes(mapper, arguments["site"] or scenario.site_path)
    nodes.append(NodeSpec("gazebo", parameters, respawn=False))
    return GraphParts(scenario.robot_path, nodes, programs=programs, environment=_environment())


def _check_supported(scenario: Scenario, arguments: dict[str, str]) -> None:
    """Raise `InputError` for anything that this graph cannot do."""
    if scenario.file.events:
        raise InputError(
            f"{scenario.path}: only the built-in simulator plays events; use the graph sim"
        )
    if scenario.file.zones:
        raise InputError(f"{scenario.path}: for Gazebo, move its zones into a site file")
    if arguments["drivers"] != "generic":
        raise InputError(
            f"unknown drivers '{arguments['drivers']}' for Gazebo; choose from generic"
        )
    if not parse_bool("use_sim_time", arguments["use_sim_time"]):
        raise InputError(
            "Gazebo stamps its readings with its own clock, so use_sim_time must be true"
        )


def _noise(scenario: Scenario, arguments: dict[str, str]) -> Noise:
    """The scenario's noise, with the values that the arguments replace."""
    values = scenario.file.noise.model_dump()
    for name in ("n_dyn", "n_cam"):
        try:
            values[name] = float(arguments[name] or values[name])
        except ValueError:
            raise InputError(f"{name}:={arguments[name]} is not a number") from None
    return validate(Noise, values, "arguments")


def _programs(scenario: Scenario, gui: bool) -> list[Program]:
    """Gazebo's server, the bridge, and Gazebo's window if that is wanted and can be shown."""
    urdf_path = write_to_cache("robot.urdf", robot_model(scenario))
    world_path = write_to_cache("world.sdf", world_sdf(scenario, urdf_path))
    bridge = find_executable("ros_gz_bridge", "parameter_bridge")
    if not (bridge and shutil.which("gz")):
        missing = "ros_gz_bridge" if shutil.which("gz") else "Gazebo"
        raise InputError(
            f"{missing} is missing: {install_hint('ros_gz')}. The graph sim needs neither"
        )
    gui = gui and check_display(otherwise="Gazebo runs without its window")
    bridge_config = [topic._asdict() for topic in _bridged_topics(scenario)]
    config_path = write_to_cache("topics.yaml", yaml.safe_dump(bridge_config))
    # The server and the window are started apart. Started together, they would be the children of
    # a script, and could outlive it.
    rendering = [] if gui else ["--headless-rendering"]
    programs = [
        Program("gz_server", ["gz", "sim", "-s", "-r", *rendering, str(world_path)], required=True),
        ros_program("gz_bridge", [str(bridge)], {"config_file": str(config_path)}, required=True),
    ]
    if gui:
        programs.append(Program("gz_gui", ["gz", "sim", "-g"], required=False))
    return programs


def _bridged_topics(scenario: Scenario) -> list[_BridgedTopic]:
    """The topics between the plugins of urdf/gazebo.xacro and the gazebo node, each one way."""

    def topic(name: str, ros_type: str, gz_type: str, direction: str) -> _BridgedTopic:
        return _BridgedTopic(
            f"gazebo/{name}", f"/steap/{name}", ros_type, f"gz.msgs.{gz_type}", direction
        )

    topics = [topic("cmd_vel", "geometry_msgs/msg/Twist", "Twist", "ROS_TO_GZ")]
    for joint in range(scenario.robot.dof - 3):
        topics.append(topic(f"joint_{joint}", "std_msgs/msg/Float64", "Double", "ROS_TO_GZ"))
    topics.append(topic("truth", "nav_msgs/msg/Odometry", "Odometry", "GZ_TO_ROS"))
    topics.append(topic("joint_states", "sensor_msgs/msg/JointState", "Model", "GZ_TO_ROS"))
    for kind in sorted({sensor.kind for sensor in scenario.robot.description.sensors}):
        message_type = _SENSOR_MESSAGE_TYPES[kind]
        topics.append(topic(kind, f"sensor_msgs/msg/{message_type}", message_type, "GZ_TO_ROS"))
    clock = _BridgedTopic(
        "/clock", "/world/steap/clock", "rosgraph_msgs/msg/Clock", "gz.msgs.Clock", "GZ_TO_ROS"
    )
    return [*topics, clock]


def _environment() -> dict[str, str]:
    """By default, keep Gazebo's network to this machine, and apart from any other Gazebo on it."""
    defaults = {"GZ_IP": "127.0.0.1", "GZ_PARTITION": f"steap-{uuid.uuid4().hex[:8]}"}
    return {name: os.environ.get(name, default) for name, default in defaults.items()}


GAZEBO = GraphDefinition(_ARGUMENTS, _build, simulated=True)
