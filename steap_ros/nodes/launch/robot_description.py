"""Take the URDF from a `robot_description` topic, in place of the one that the robot file names.

It is read once, before any node starts, so a node that restarts does not depend on the topic.
The reader is a program of its own, because the launcher must not start DDS before it forks.
"""

import re
import subprocess
import sys
import time
from pathlib import Path

import yaml

from steap_ros.errors import InputError
from steap_ros.files import read_yaml, validate
from steap_ros.nodes.launch.external_programs import write_to_cache
from steap_ros.nodes.standalone.interfaces import ensure_interfaces
from steap_ros.robot.loading import find_robot, load_robot
from steap_ros.robot.robot_file import RobotFile
from steap_ros.robot.urdf.packages import PackageResolver
from steap_ros.robot.urdf.xacro_expansion import uses_xacro
from steap_ros.robot.urdf.xml_files import parse_xml
from steap_ros.settings.drivers import TOPIC

_TIMEOUT = 15.0  # seconds
_SPIN_TIMEOUT = 0.1  # seconds


def robot_file_for(arguments: dict[str, str]) -> Path:
    """The robot file that the launch arguments `robot` and `robot_description` stand for."""
    robot_path = find_robot(arguments["robot"])
    topic = arguments["robot_description"]
    if not topic:
        return robot_path
    if not TOPIC.fullmatch(topic):
        raise InputError(
            f"robot_description:={topic} should be a topic: "
            "words of letters, digits and _, joined by /"
        )
    try:
        return with_urdf(robot_path, _receive(topic, arguments["namespace"]))
    except InputError as error:
        raise InputError(f"robot_description:={topic}: {error}") from None


def with_urdf(robot_path: Path, urdf_text: str) -> Path:
    """Write a copy of a robot file that has this URDF. Raises `InputError` if they do not fit."""
    if uses_xacro(parse_xml(urdf_text, "the URDF"), urdf_text):
        raise InputError("it holds xacro, which could run code; publish the expanded URDF")
    content = read_yaml(robot_path)
    description = validate(RobotFile, content, robot_path)
    folder = robot_path.resolve().parent
    # Meshes are still searched for around the URDF that the file names.
    old_urdf = folder / description.urdf
    folders = [folder / one for one in description.package_path]
    resolver = PackageResolver(old_urdf, folders)
    packages = sorted(set(re.findall(r"package://([\w-]+)/", urdf_text)))
    found = [one for package in packages for one in resolver.package_folders(package)]
    content |= {
        "urdf": str(write_to_cache("robot_description.urdf", urdf_text)),
        "xacro_args": {},
        "package_path": list(map(str, dict.fromkeys([*folders, *found, old_urdf.parent]))),
    }
    path = write_to_cache(robot_path.name, yaml.safe_dump(content, sort_keys=False))
    load_robot(path)
    return path


def _receive(topic: str, namespace: str) -> str:
    command = [sys.executable, "-m", __name__, topic, "/" + namespace.strip("/")]
    result = subprocess.run(command, capture_output=True, check=False)
    if result.returncode:
        last_line = result.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise InputError(f"the topic cannot be read: {last_line}")
    _, separator, text = result.stdout.partition(b"\0")
    if not separator:
        raise InputError(
            f"nothing has arrived in {_TIMEOUT:g} s; start robot_state_publisher first"
        )
    return text.decode()


def _print_description(topic: str, namespace: str) -> None:
    """Write a zero byte and then the URDF to standard output, which ROS may have written to."""
    ensure_interfaces()
    import rclpy
    from std_msgs.msg import String

    from steap_ros.nodes.common.node import TRANSIENT_LOCAL_QOS

    rclpy.init(args=[])
    node = rclpy.create_node("description_reader", namespace=namespace)
    messages: list[String] = []
    node.create_subscription(String, topic, messages.append, TRANSIENT_LOCAL_QOS)
    deadline = time.monotonic() + _TIMEOUT
    while not messages and time.monotonic() < deadline:
        rclpy.spin_once(node, timeout_sec=_SPIN_TIMEOUT)
    node.destroy_node()
    rclpy.shutdown()
    if messages:
        sys.stdout.buffer.write(b"\0" + messages[0].data.encode())


if __name__ == "__main__":
    _print_description(*sys.argv[1:])
