"""Turns a graph's name and launch arguments into the processes to start."""

from dataclasses import replace

from steap_ros.errors import InputError
from steap_ros.files import format_choices
from steap_ros.nodes.launch import visualization
from steap_ros.nodes.launch.arguments import Argument, parse_bool
from steap_ros.nodes.launch.external_programs import check_display, with_remappings
from steap_ros.nodes.launch.gazebo import GAZEBO
from steap_ros.nodes.launch.mapping import MAPPING
from steap_ros.nodes.launch.other_nodes import source_parameters
from steap_ros.nodes.launch.parts import Graph, GraphParts, NodeSpec
from steap_ros.nodes.launch.robot import ROBOT
from steap_ros.nodes.launch.simulation import SIMULATION
from steap_ros.nodes.namespaces import parse_namespace
from steap_ros.nodes.standalone.distribution import local_discovery
from steap_ros.resources import user_path
from steap_ros.settings import Settings, read_parameters
from steap_ros.settings.drivers import default_range_topics

_DEFINITIONS = {"sim": SIMULATION, "gazebo": GAZEBO, "robot": ROBOT, "mapping": MAPPING}
_SHARED_ARGUMENTS = {
    "namespace": Argument("", "A namespace for all nodes and their topics"),
    "params_file": Argument("", "Settings on top of config/steap.yaml"),
    "nav2": Argument("true", "Serve Nav2's actions, topics and services"),
    "autostart": Argument("true", "If false, the lifecycle nodes stay unconfigured"),
    "rviz": Argument("false", "Open rviz2"),
    "state_publisher": Argument(
        "", "Start robot_state_publisher, for the robot's model in rviz2. If empty: as rviz"
    ),
    "markers": Argument(
        "", "Serve the hand's handle, the ghost and the status text to rviz2. If empty: as rviz"
    ),
    "viewer": Argument("false", "Serve a live 3D page on localhost"),
    "viewer_port": Argument("8080", "That page's port; 0 for any that is free"),
    "black_box": Argument(
        "", "Save the last inputs when a goal fails. If empty: as params_file says, or else true"
    ),
    "use_sim_time": Argument(
        "", "Follow /clock. If empty: as params_file says, or else only in simulation"
    ),
}

# The arguments of each graph. Its own are listed first, and also override shared ones.
LAUNCH_ARGUMENTS = {
    name: definition.arguments | _SHARED_ARGUMENTS | definition.arguments
    for name, definition in _DEFINITIONS.items()
}


def describe_graph(name: str, given: dict[str, str]) -> Graph:
    """Describe the graph `name`, with the launch arguments that the user has `given`.

    Every file is read here, so that bad input raises `InputError` before any process starts.
    """
    definition = _DEFINITIONS[name]
    arguments = _with_defaults(given, LAUNCH_ARGUMENTS[name])
    namespace = parse_namespace(arguments["namespace"], "namespace:=")
    params_file = user_path(arguments["params_file"]) if arguments["params_file"] else None
    file_parameters = read_parameters(params_file, namespace=namespace)
    settings = Settings.from_parameters(file_parameters, params_file)
    if not arguments["use_sim_time"]:
        arguments["use_sim_time"] = str(file_parameters.get("use_sim_time", definition.simulated))
    use_sim_time = parse_bool("use_sim_time", arguments["use_sim_time"])

    parts = definition.build(arguments, settings)
    parameters = settings.to_parameters(*Settings.model_fields) | parts.parameters
    if definition.simulated:  # The same file may name the real robot's sensors.
        parameters |= default_range_topics()
    parameters |= {"use_sim_time": use_sim_time, "robot": str(parts.robot_path.resolve())}
    parameters["nav2"] = parse_bool("nav2", arguments["nav2"])
    parameters["autostart"] = parse_bool("autostart", arguments["autostart"])
    parameters |= source_parameters(arguments, parameters, definition.simulated)
    if arguments["black_box"]:
        parameters["black_box.enabled"] = parse_bool("black_box", arguments["black_box"])
    # The graph may have changed the settings, which are the parameters with a dot in their names.
    final_settings = {key: value for key, value in parameters.items() if "." in key}
    settings = Settings.from_parameters(final_settings, params_file)
    robot_topics = _common_remappings(parts.nodes)
    if settings.black_box.enabled and any(node.name == "planner" for node in parts.nodes):
        black_box = NodeSpec("black_box", remappings=robot_topics, required=False)
        parts = replace(parts, nodes=[black_box, *parts.nodes])
    parts = _with_visualization(parts, arguments, namespace, robot_topics, settings, use_sim_time)

    # Each simulation in a namespace has a clock of its own.
    clock_topic = {"/clock": "clock"} if definition.simulated and namespace != "/" else {}
    nodes = [
        replace(
            node, parameters=parameters | node.parameters, remappings=clock_topic | node.remappings
        )
        for node in parts.nodes
    ]
    program_remappings = {"__ns": namespace} | clock_topic | robot_topics
    programs = [with_remappings(program, program_remappings) for program in parts.programs]
    environment = parts.environment | (local_discovery() if definition.simulated else {})
    return Graph(namespace, nodes, environment, programs)


def _with_defaults(given: dict[str, str], declared: dict[str, Argument]) -> dict[str, str]:
    """A value for each declared argument. Raises `InputError` if another one is given."""
    if unknown := given.keys() - declared.keys():
        name = unknown.pop()
        raise InputError(f"unknown argument '{name}'; {format_choices(name, declared)}")
    return {name: given.get(name, argument.default) for name, argument in declared.items()}


def _common_remappings(nodes: list[NodeSpec]) -> dict[str, str]:
    """The remappings that all nodes have. These are the robot's own topics."""
    return {
        old: new
        for old, new in nodes[0].remappings.items()
        if all(old in node.remappings for node in nodes)
    }


def _with_visualization(
    parts: GraphParts,
    arguments: dict[str, str],
    namespace: str,
    robot_topics: dict[str, str],
    settings: Settings,
    use_sim_time: bool,
) -> GraphParts:
    """Add the viewer, and rviz2 with what feeds it, where the arguments ask for them."""
    frames = settings.frames.within(namespace)
    nodes = list(parts.nodes)
    programs = list(parts.programs)
    if parse_bool("viewer", arguments["viewer"]):
        nodes.append(visualization.viewer(arguments["viewer_port"], robot_topics))
    if parse_bool("rviz", arguments["rviz"]):
        rviz = visualization.rviz(parts.robot_path, namespace, robot_topics, frames, use_sim_time)
        if check_display(otherwise="rviz2 is not started"):
            programs.append(rviz)
    has_planner = any(node.name == "planner" for node in nodes)
    if parse_bool("markers", arguments["markers"] or arguments["rviz"]) and has_planner:
        nodes.append(NodeSpec("markers", remappings=robot_topics))
    if parse_bool("state_publisher", arguments["state_publisher"] or arguments["rviz"]):
        reports_all = settings.drivers.reports_all_joints
        programs.append(
            visualization.state_publisher(parts.robot_path, frames, use_sim_time, reports_all)
        )
    return replace(parts, nodes=nodes, programs=programs)
