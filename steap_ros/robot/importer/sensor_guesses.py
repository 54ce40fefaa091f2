"""Guess a robot's sensors, from its URDF's Gazebo tags or from the names of its links."""

import math
import re
from collections.abc import Iterator
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

from steap_ros.robot.model import Robot
from steap_ros.robot.robot_file import Sensor
from steap_ros.robot.urdf.xml_files import parse_xml

_DEFAULT_MIN_RANGE = 0.05  # metres, of a laser
DEFAULT_LASER: dict[str, Any] = {
    "kind": "laser",
    "range": (_DEFAULT_MIN_RANGE, 10.0),
    "fov": 2 * math.pi,
    "width": 360,
}
DEFAULT_LASER_HEIGHT = 0.2  # metres above the floor, for a robot that has no laser
_DEFAULT_DEPTH_CAMERA: dict[str, Any] = {
    "kind": "depth",
    "range": (0.4, 5.0),
    "fov": 1.0,
    "width": 160,
    "height": 120,
}
_LASER_NAME = re.compile(r"laser|lidar|scan|hokuyo|(^|_)(lms|sick)", re.I)
_DEPTH_CAMERA_NAME = re.compile(r"(depth|(^|_)ir)_optical", re.I)
_MIN_TILT_COSINE = 0.999  # for a laser to be level
_MIN_LASER_HEIGHT = 0.02  # metres above the floor
_LASER_CLEARANCE = 0.05  # metres between an added laser and the arm


class FoundSensor(NamedTuple):
    """A sensor, and whether its figures are those of a <gazebo> tag and not the defaults."""

    sensor: Sensor
    is_from_gazebo: bool


def find_sensors(robot: Robot) -> list[FoundSensor]:
    """At most one level laser on the base, and one depth camera that is not on an arm."""
    return [found for found in (_find_laser(robot), _find_depth_camera(robot)) if found]


def default_laser_position(robot: Robot) -> tuple[float, float, float]:
    """Where to add a laser, in the base's link: at the centre, or in front of an arm there."""
    x, y, z, radius = robot.spheres_in_map(robot.home)[robot.spheres.on_moving_link].T
    in_the_way = (abs(z - DEFAULT_LASER_HEIGHT) < radius) & (abs(y) < radius + _LASER_CLEARANCE)
    forward = float((x + radius + _LASER_CLEARANCE)[in_the_way].max(initial=0.0))
    return round(forward, 3), 0.0, round(DEFAULT_LASER_HEIGHT - robot.description.base.height, 4)


def _find_laser(robot: Robot) -> FoundSensor | None:
    """The foremost laser that is described for Gazebo, or else a link that is named like one."""
    on_base = [link for link, frame in robot.links.items() if frame.body == 0]
    poses = {link: robot.T_map_link(link, robot.home) for link in on_base}
    mounts = [
        link
        for link, T in poses.items()
        if abs(T[2, 2]) > _MIN_TILT_COSINE and T[2, 3] > _MIN_LASER_HEIGHT
    ]
    root = parse_xml(robot.urdf.xml, "the URDF")
    if lasers := [laser for laser in _gazebo_lasers(root) if laser.frame in mounts]:
        foremost = max(lasers, key=lambda laser: poses[laser.frame][0, 3])
        return FoundSensor(foremost, is_from_gazebo=True)

    def preference(link: str) -> tuple[bool, bool, float]:
        """A leaf of the tree is better than its bracket, the front than the rear, low than high."""
        return not robot.urdf.child_joints(link), "rear" not in link, -poses[link][2, 3]

    if named := [link for link in mounts if _LASER_NAME.search(link)]:
        laser = Sensor(frame=max(named, key=preference), **DEFAULT_LASER)
        return FoundSensor(laser, is_from_gazebo=False)
    return None


def _find_depth_camera(robot: Robot) -> FoundSensor | None:
    """The first link that is named like a depth camera, and that no planned joint rotates."""
    for link in filter(_DEPTH_CAMERA_NAME.search, robot.links):
        is_on_arm = any(
            joint.name in robot.joint_names and joint.kind != "prismatic"
            for joint in robot.urdf.chain_to_root(link)
        )
        if not is_on_arm:
            return FoundSensor(Sensor(frame=link, **_DEFAULT_DEPTH_CAMERA), is_from_gazebo=False)
    return None


def _gazebo_lasers(root: Element) -> Iterator[Sensor]:
    for gazebo in root.findall("gazebo[@reference]"):
        for sensor in gazebo.findall("sensor"):
            try:
                yield _read_gazebo_laser(sensor, gazebo.attrib["reference"])
            except ValueError:
                continue  # Another kind of sensor, or a sonar with one beam.


def _read_gazebo_laser(sensor: Element, frame: str) -> Sensor:
    """Raises `ValueError` if the <sensor> is no laser."""

    def number(path: str) -> float:
        return float(sensor.findtext(f".//{path}", ""))

    fov = number("horizontal/max_angle") - number("horizontal/min_angle")
    figures = {
        "frame": frame,
        "range": (number("range/min") or _DEFAULT_MIN_RANGE, number("range/max")),
        "fov": min(fov, 2 * math.pi),
        "width": number("horizontal/samples"),
    }
    return Sensor.model_validate(DEFAULT_LASER | figures)
