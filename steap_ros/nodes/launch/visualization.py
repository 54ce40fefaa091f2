"""The processes that show a graph: the viewer's web page, rviz2, and robot_state_publisher."""

import importlib.util
import os
import posixpath
import shutil
import socket
from pathlib import Path

import yaml

from steap_ros.errors import InputError
from steap_ros.nodes.launch.arguments import is_whole_number
from steap_ros.nodes.launch.external_programs import (
    find_executable,
    install_hint,
    ros_program,
    write_to_cache,
)
from steap_ros.nodes.launch.parts import NodeSpec, Program
from steap_ros.resources import install_command, share_dir
from steap_ros.robot.loading import load_robot
from steap_ros.robot.posed_urdf import posed_urdf
from steap_ros.robot.unplanned.openings import finger_joints
from steap_ros.settings.frames import FrameSettings

_MAX_PORT = 65535


def viewer(port: str, remappings: dict[str, str]) -> NodeSpec:
    """The node that serves the page. Raises `InputError` if viser is missing or the port taken."""
    if not is_whole_number(port, _MAX_PORT):
        raise InputError(f"viewer_port:={port} should be a whole number from 0 to {_MAX_PORT}")
    if importlib.util.find_spec("viser") is None:
        raise InputError(f"viewer:=true needs viser: {install_command('viewer')}")
    try:
        socket.create_server(("127.0.0.1", int(port))).close()
    except OSError as error:
        reason = os.strerror(error.errno or 0)
        raise InputError(f"viewer_port:={port}: {reason}; choose another, or 0 for any") from None
    return NodeSpec("viewer", {"port": int(port)}, remappings)


def rviz(
    robot_path: Path,
    namespace: str,
    remappings: dict[str, str],
    frames: FrameSettings,
    use_sim_time: bool,
) -> Program:
    """rviz2, with the shipped config adapted to the frames, the namespace and the remappings."""
    if not shutil.which("rviz2"):
        raise InputError(f"rviz2 is not on the PATH: {install_hint('rviz2')}, or pass rviz:=false")
    config = yaml.safe_load((share_dir() / "config" / "steap.rviz").read_text())
    manager = config["Visualization Manager"]
    manager["Global Options"]["Fixed Frame"] = frames.map
    # The view follows the robot, which may be anywhere on the map.
    base_link = load_robot(robot_path).description.base.link
    manager["Views"]["Current"]["Target Frame"] = frames.prefixed(base_link)
    for display in manager["Displays"]:
        if "TF Prefix" in display:
            display["TF Prefix"] = frames.prefix.rstrip("/")
        # A remapping is not enough here: rviz2 looks for camera_info beside this very name.
        if topic := display.get("Depth Map Topic"):
            display["Depth Map Topic"] = posixpath.join(namespace, remappings.get(topic, topic))
    config_path = write_to_cache("steap.rviz", yaml.safe_dump(config, sort_keys=False))
    command = ["rviz2", "-d", str(config_path)]
    return ros_program("rviz2", command, {"use_sim_time": use_sim_time}, required=False)


def state_publisher(
    robot_path: Path, frames: FrameSettings, use_sim_time: bool, reports_all_joints: bool
) -> Program:
    """robot_state_publisher, which lets rviz2 show the robot's model.

    Joints that are not planned are fixed in its URDF, because nothing has to report them.
    If the robot `reports_all_joints`, those that its file locks are not, apart from the fingers.
    """
    name = "robot_state_publisher"
    executable = find_executable(name, name)
    if not executable:
        raise InputError(f"{name} is missing: {install_hint(name)}, or pass state_publisher:=false")
    robot = load_robot(robot_path)
    reported = robot.description.locked.keys() - finger_joints(robot) if reports_all_joints else ()
    parameters = {
        "robot_description": posed_urdf(robot, robot.urdf.xml, {}, reported),
        "frame_prefix": frames.prefix,
        "use_sim_time": use_sim_time,
    }
    return ros_program(name, [str(executable)], parameters, required=False)
