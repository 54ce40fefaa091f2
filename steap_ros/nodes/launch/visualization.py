"""Ways to watch: our own page, or rviz2 with robot_state_publisher for the robot's model."""

import importlib.util
import os
import posixpath
import shutil
import socket
from pathlib import Path

import yaml

from steap_ros.errors import InputError
from steap_ros.nodes.launch.external_programs import (
    find_executable,
    ros_program,
    to_install,
    written,
)
from steap_ros.nodes.launch.parts import NodeSpec, Program
from steap_ros.resources import install_command, share_dir
from steap_ros.robot.loading import load_robot
from steap_ros.robot.posed_urdf import posed_urdf
from steap_ros.settings.frames import FrameSettings


def viewer(port: str, topics: dict[str, str]) -> NodeSpec:
    """The node that serves the page, once it is clear that it can."""
    if not (port.isdecimal() and len(port) < 6 and int(port) < 2**16):
        raise InputError(f"viewer_port:={port} should be a whole number from 0 to 65535")
    if importlib.util.find_spec("viser") is None:
        raise InputError(f"viewer:=true needs viser: {install_command('viewer')}")
    try:
        socket.create_server(("127.0.0.1", int(port))).close()
    except OSError as error:
        raise InputError(
            f"viewer_port:={port}: {os.strerror(error.errno or 0)}; choose another, or 0 for any"
        ) from None
    return NodeSpec("viewer", {"port": int(port)}, topics)


def rviz(
    namespace: str, topics: dict[str, str], frames: FrameSettings, use_sim_time: bool
) -> Program:
    """With the shipped config fitted to the frames, the namespace and the remapped `topics`."""
    if not shutil.which("rviz2"):
        raise InputError(f"rviz2 is not on the PATH: {to_install('rviz2')}, or pass rviz:=false")
    config = yaml.safe_load((share_dir() / "config" / "steap.rviz").read_text())
    manager = config["Visualization Manager"]
    manager["Global Options"]["Fixed Frame"] = frames.map
    for display in manager["Displays"]:
        if "TF Prefix" in display:
            display["TF Prefix"] = frames.prefix.rstrip("/")
        if depth := display.get(
            "Depth Map Topic"
        ):  # rviz2 looks for camera_info beside this very name.
            display["Depth Map Topic"] = posixpath.join(namespace, topics.get(depth, depth))
    file = written("steap.rviz", yaml.safe_dump(config, sort_keys=False))
    return ros_program(
        "rviz2", ["rviz2", "-d", str(file)], {"use_sim_time": use_sim_time}, essential=False
    )


def state_publisher(robot_path: Path, frames: FrameSettings, use_sim_time: bool) -> Program:
    """Joints that are not planned are fixed in its URDF, because nothing has to report them."""
    name = "robot_state_publisher"
    if not (executable := find_executable(name, name)):
        raise InputError(f"{name} is missing: {to_install(name)}, or pass state_publisher:=false")
    robot = load_robot(robot_path)
    parameters = {
        "robot_description": posed_urdf(robot, robot.urdf.xml, {}),
        "frame_prefix": frames.prefix,
        "use_sim_time": use_sim_time,
    }
    return ros_program(name, [str(executable)], parameters, essential=False)
