"""The graph on Gazebo."""

import os
import shutil
import uuid

import yaml

from steap_ros.errors import InputError
from steap_ros.files import validate
from steap_ros.nodes.launch.external_programs import (
    can_show,
    find_executable,
    ros_program,
    to_install,
    written,
)
from steap_ros.nodes.launch.parts import (
    Kind,
    NodeSpec,
    Parts,
    Program,
    flag,
    navigation,
    seed,
    serving,
)
from steap_ros.settings import Settings
from steap_ros.simulation.gazebo import robot_model, world_sdf
from steap_ros.simulation.scenario import Noise, Scenario, load_scenario

_ARGUMENTS = {
    "scenario": ("room", "A shipped scenario's name, or a scenario file"),
    "robot": ("", "A robot in place of the scenario's"),
    "map": ("", "A map in place of the exact one of the scenario's world"),
    "n_dyn": ("", "Noise on the base's velocity, m/s. If empty: the scenario's"),
    "n_cam": ("", "Noise on inverse depth and range, 1/m. If empty: the scenario's"),
    "seed": ("0", "For the noise"),
    "gui": ("true", "Open Gazebo's window, if there is a display"),
    "rviz": ("true", "Open rviz2"),
    "drivers": ("generic", "How commands reach the simulator: generic"),
}
_SENSOR_TYPES = {"depth": "Image", "laser": "LaserScan"}


def _parts(arguments: dict[str, str], settings: Settings) -> Parts:
    scenario = load_scenario(arguments["scenario"], arguments["robot"])
    if scenario.file.events:
        raise InputError(
            f"{scenario.path}: only the built-in simulator plays events; use the graph sim"
        )
    if arguments["drivers"] != "generic":
        raise InputError(
            f"unknown drivers '{arguments['drivers']}' for Gazebo; choose from generic"
        )
    if not flag("use_sim_time", arguments["use_sim_time"]):
        raise InputError(
            "Gazebo stamps its readings with its own clock, so use_sim_time must be true"
        )
    noise, gui, path = (
        _noise(scenario, arguments),
        flag("gui", arguments["gui"]),
        str(scenario.path.resolve()),
    )
    parameters = {
        "scenario": path,
        "seed": seed(arguments["seed"]),
        "n_dyn": noise.n_dyn,
        "n_cam": noise.n_cam,
    }
    world = written("world.sdf", world_sdf(scenario, written("robot.urdf", robot_model(scenario))))
    bridge = find_executable("ros_gz_bridge", "parameter_bridge")
    if not (bridge and shutil.which("gz")):
        missing = "ros_gz_bridge" if shutil.which("gz") else "Gazebo"
        raise InputError(
            f"{missing} is missing: {to_install('ros_gz')}. The graph sim needs neither"
        )
    gui = gui and can_show("Gazebo runs without its window")
    config = {"config_file": str(written("topics.yaml", yaml.safe_dump(_bridged(scenario))))}
    # Started together, the server and the window would be children of a script, and could outlive it.
    server = ["gz", "sim", "-s", "-r", *([] if gui else ["--headless-rendering"]), str(world)]
    programs = [
        Program("gz_server", server, essential=True),
        ros_program("gz_bridge", [str(bridge)], config, essential=True),
        *([Program("gz_gui", ["gz", "sim", "-g"], essential=False)] if gui else []),
    ]
    mapper = serving(arguments["map"] or path, scenario.robot_path)
    # Gazebo's own network is kept to this machine, and apart from any other Gazebo on it.
    network = {"GZ_IP": "127.0.0.1", "GZ_PARTITION": f"steap-{uuid.uuid4().hex[:8]}"}
    return Parts(
        scenario.robot_path,
        [*navigation(mapper), NodeSpec("gazebo", parameters, respawn=False)],
        programs=programs,
        environment={name: os.environ.get(name, value) for name, value in network.items()},
    )


def _noise(scenario: Scenario, arguments: dict[str, str]) -> Noise:
    values = scenario.file.noise.model_dump()
    for name in ("n_dyn", "n_cam"):
        try:
            values[name] = float(arguments[name] or values[name])
        except ValueError:
            raise InputError(f"{name}:={arguments[name]} is not a number") from None
    return validate(Noise, values, "arguments")


def _bridged(scenario: Scenario) -> list[dict[str, str]]:
    """The bridge's config: between the plugins of urdf/gazebo.xacro and the gazebo node, each one way."""
    topics = [
        ("cmd_vel", "geometry_msgs/msg/Twist", "Twist", "ROS_TO_GZ"),
        *(
            (f"joint_{i}", "std_msgs/msg/Float64", "Double", "ROS_TO_GZ")
            for i in range(scenario.robot.dof - 3)
        ),
        ("truth", "nav_msgs/msg/Odometry", "Odometry", "GZ_TO_ROS"),
        ("joint_states", "sensor_msgs/msg/JointState", "Model", "GZ_TO_ROS"),
    ]
    for kind in sorted({sensor.kind for sensor in scenario.robot.description.sensors}):
        topics.append(
            (kind, f"sensor_msgs/msg/{_SENSOR_TYPES[kind]}", _SENSOR_TYPES[kind], "GZ_TO_ROS")
        )
    rows = [
        (f"gazebo/{name}", f"/steap/{name}", ros, f"gz.msgs.{gz}", way)
        for name, ros, gz, way in topics
    ]
    rows.append(
        ("/clock", "/world/steap/clock", "rosgraph_msgs/msg/Clock", "gz.msgs.Clock", "GZ_TO_ROS")
    )
    keys = "ros_topic_name", "gz_topic_name", "ros_type_name", "gz_type_name", "direction"
    return [dict(zip(keys, row, strict=True)) for row in rows]


GAZEBO = Kind(_ARGUMENTS, _parts, simulated=True)
