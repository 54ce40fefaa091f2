"""The sensors that a URDF describes for Gazebo, or that its links are named after."""

import math
import re
from collections.abc import Iterator
from typing import Any
from xml.etree.ElementTree import Element

from steap_ros.robot.model import Robot
from steap_ros.robot.robot_file import Sensor
from steap_ros.robot.urdf.xml_files import parse_xml

LASER: dict[str, Any] = {"kind": "laser", "range": (0.05, 10.0), "fov": 2 * math.pi, "width": 360}
LASER_HEIGHT = 0.2  # metres above the floor, for one that is made up
_DEPTH: dict[str, Any] = {
    "kind": "depth",
    "range": (0.4, 5.0),
    "fov": 1.0,
    "width": 160,
    "height": 120,
}
_LASER_LINK = re.compile(r"laser|lidar|scan|hokuyo|(^|_)(lms|sick)", re.I)
_DEPTH_LINK = re.compile(r"(depth|(^|_)ir)_optical", re.I)
_LEVEL = 0.999  # the cosine of a laser's tilt
_LOWEST = 0.02  # metres above the floor


def find_sensors(robot: Robot) -> Iterator[tuple[Sensor, bool]]:
    """At most one level laser on the base and one depth camera off the arm, and whether the URDF gave its figures."""
    poses = {link: robot.T_map_link(link, robot.home) for link in robot.links}
    level = [
        link for link, T in poses.items() if not robot.links[link][0] and abs(T[2, 2]) > _LEVEL
    ]
    level = [link for link in level if poses[link][2, 3] > _LOWEST]
    described = [
        laser
        for laser in _gazebo_lasers(parse_xml(robot.urdf.xml, "the URDF"))
        if laser.frame in level
    ]
    named = [link for link in level if _LASER_LINK.search(link)]
    if described:
        yield max(described, key=lambda laser: poses[laser.frame][0, 3]), True
    elif named:
        best = max(
            named,
            key=lambda link: (not robot.urdf.under(link), "rear" not in link, -poses[link][2, 3]),
        )
        yield Sensor(frame=best, **LASER), False
    for link in filter(_DEPTH_LINK.search, robot.links):
        turned = [
            j
            for j in robot.urdf.chain(link)
            if j.name in robot.joint_names and j.kind != "prismatic"
        ]
        if not turned:
            yield Sensor(frame=link, **_DEPTH), False
            break


def laser_position(robot: Robot) -> tuple[float, float, float]:
    """In the base's link, for a robot that has no laser: at the centre, or in front of an arm that stands there."""
    x, y, z, radius = robot.balls(robot.home)[robot.spheres.body[robot.spheres.owner] > 0].T
    in_the_way = (abs(z - LASER_HEIGHT) < radius) & (abs(y) < radius + 0.05)
    ahead = float((x + radius + 0.05)[in_the_way].max(initial=0.0))
    return round(ahead, 3), 0.0, round(LASER_HEIGHT - robot.description.base.height, 4)


def _gazebo_lasers(root: Element) -> Iterator[Sensor]:
    for gazebo in root.findall("gazebo[@reference]"):
        for sensor in gazebo.findall("sensor"):
            keys = (
                "range/min",
                "range/max",
                "horizontal/min_angle",
                "horizontal/max_angle",
                "horizontal/samples",
            )
            try:
                near, far, right, left, beams = (
                    float(sensor.findtext(f".//{key}", "")) for key in keys
                )
                figures = {
                    "range": (near or 0.05, far),
                    "fov": min(left - right, 2 * math.pi),
                    "width": int(beams),
                }
                yield Sensor.model_validate(LASER | figures | {"frame": gazebo.attrib["reference"]})
            except ValueError:
                continue  # Another kind of sensor, or a sonar with one beam.
