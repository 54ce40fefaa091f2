"""The graph that builds a map at poses from motion capture or from /tf. It never commands the robot."""

from dataclasses import replace

from steap_ros.errors import InputError
from steap_ros.nodes.launch.parts import Kind, NodeSpec, Parts, serving
from steap_ros.nodes.launch.robot import HARDWARE_ARGUMENTS, hardware_settings, on_hardware
from steap_ros.robot.loading import find_robot
from steap_ros.settings import Settings
from steap_ros.settings.drivers import TOPIC

_ARGUMENTS = HARDWARE_ARGUMENTS | {
    "map": ("", "A map to go on from"),
    "frame": ("", "The fixed frame on /tf that becomes the map's. If empty: frames.map"),
    "pose": ("", "A PoseStamped topic from motion capture. If empty, poses come from /tf"),
    "body": ("", "The frame whose pose that is. If empty: the robot's base link"),
}


def _parts(arguments: dict[str, str], _: Settings) -> Parts:
    robot, settings, pose = (
        find_robot(arguments["robot"]),
        hardware_settings(arguments),
        arguments["pose"],
    )
    nodes = [serving(arguments["map"], robot) if arguments["map"] else NodeSpec("mapper")]
    if pose:
        if not TOPIC.fullmatch(pose):
            raise InputError(f"pose:={pose} should be words of letters, digits and _, joined by /")
        apart = {"/tf": "steap/mocap_tf"}  # On /tf, the odometry is the base's parent already.
        mocap = NodeSpec("mocap", {"body": arguments["body"]}, {"pose": pose} | apart)
        nodes = [replace(nodes[0], remappings=apart), mocap]
    elif arguments["body"]:
        raise InputError("body:= names what a topic's poses are of: add pose:=TOPIC")
    if settings.drivers != Settings().drivers:
        nodes.append(NodeSpec("hardware"))  # Drivers may have feedback to pass on.
    return on_hardware(
        Parts(robot, nodes, {"drivers.dry_run": True, "mapper.extend": True}), settings
    )


MAPPING = Kind(_ARGUMENTS, _parts, simulated=False)
