"""The graph `mapping`, which builds a map at poses from motion capture or from /tf.

It never commands the robot.
"""

from dataclasses import replace

from steap_ros.errors import InputError
from steap_ros.nodes.launch.arguments import Argument
from steap_ros.nodes.launch.other_nodes import MAP_FROM_TOPIC
from steap_ros.nodes.launch.parts import GraphDefinition, GraphParts, NodeSpec, map_server
from steap_ros.nodes.launch.robot import HARDWARE_ARGUMENTS, hardware_settings, on_hardware
from steap_ros.nodes.launch.robot_description import robot_file_for
from steap_ros.settings import Settings
from steap_ros.settings.drivers import TOPIC

_ARGUMENTS = HARDWARE_ARGUMENTS | {
    "map": Argument("", "A map to go on from"),
    "frame": Argument("", "The fixed frame on /tf that becomes the map's. If empty: frames.map"),
    "pose": Argument("", "A PoseStamped topic from motion capture. If empty, poses come from /tf"),
    "body": Argument("", "The frame whose pose that is. If empty: the robot's base link"),
}


def _build(arguments: dict[str, str], _: Settings) -> GraphParts:
    if arguments["map"] == MAP_FROM_TOPIC:
        raise InputError("the graph mapping goes on only from a map's file, and not from a topic")
    robot_path = robot_file_for(arguments)
    settings = hardware_settings(arguments)
    mapper = map_server(arguments["map"], robot_path) if arguments["map"] else NodeSpec("mapper")
    if arguments["pose"]:
        nodes = _with_motion_capture(mapper, arguments["pose"], arguments["body"])
    elif arguments["body"]:
        raise InputError("body:= names what a topic's poses are of: add pose:=TOPIC")
    else:
        nodes = [mapper]
    if settings.drivers != Settings().drivers:
        nodes.append(NodeSpec("hardware"))  # Drivers may have feedback to pass on.
    parameters = {"drivers.dry_run": True, "mapper.extend": True}
    return on_hardware(GraphParts(robot_path, nodes, parameters), settings)


def _with_motion_capture(mapper: NodeSpec, pose_topic: str, body_frame: str) -> list[NodeSpec]:
    """The mapper, and the node that turns the poses on a topic into transforms for it."""
    if not TOPIC.fullmatch(pose_topic):
        raise InputError(
            f"pose:={pose_topic} should be words of letters, digits and _, joined by /"
        )
    # On /tf itself, the odometry's frame is the base's parent already.
    private_tf = {"/tf": "steap/mocap_tf"}
    mocap = NodeSpec("mocap", {"body": body_frame}, {"pose": pose_topic} | private_tf)
    return [replace(mapper, remappings=private_tf), mocap]


MAPPING = GraphDefinition(_ARGUMENTS, _build, simulated=False)
