"""Markers that draw the robot in one colour, at any configuration."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np
from geometry_msgs.msg import Vector3
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker

from steap_ros.arrays import FloatArray
from steap_ros.nodes.common.conversions import write_pose_3d
from steap_ros.nodes.markers.shapes import sphere_markers
from steap_ros.robot.kinematics import body_poses
from steap_ros.robot.model import Robot
from steap_ros.robot.urdf.joints import read_origin
from steap_ros.robot.urdf.packages import PackageResolver
from steap_ros.robot.urdf.xml_files import (
    ElementError,
    parse_xml,
    read_number,
    read_numbers,
    required_child,
)


class _Visual(NamedTuple):
    """A <visual> of the URDF."""

    body: int
    T_body_visual: FloatArray
    marker: Marker  # complete but for its header and its pose


class LinkMarkers:
    """The URDF's visuals, or the collision spheres if none of them can be drawn."""

    def __init__(self, robot: Robot, namespace: str, color: ColorRGBA) -> None:
        self._robot = robot
        self._namespace = namespace
        self._color = color
        self._visuals = list(_read_visuals(robot))
        for index, (_, _, marker) in enumerate(self._visuals):
            marker.ns = namespace
            marker.id = index
            marker.color = color

    def at(self, header: Header, configuration: FloatArray) -> list[Marker]:
        """The markers for a (d,) configuration in the header's frame. The next call reuses them."""
        if not self._visuals:
            spheres = self._robot.spheres_in_map(configuration)
            return sphere_markers(header, self._namespace, spheres, self._color)
        T_map_body = body_poses(self._robot.tree, configuration)
        for body, T_body_visual, marker in self._visuals:
            marker.header = header
            marker.pose = write_pose_3d(T_map_body[body] @ T_body_visual)
        return [visual.marker for visual in self._visuals]


def _read_visuals(robot: Robot) -> Iterator[_Visual]:
    """Navigation never reads the visuals, so one that is faulty is only left out."""
    for link in parse_xml(robot.urdf.xml, "the URDF").findall("link"):
        if link.attrib["name"] not in robot.links:
            continue
        body, T_body_link = robot.links[link.attrib["name"]]
        for visual in link.findall("visual"):
            with suppress(ElementError):
                marker = _geometry_marker(required_child(visual, "geometry/*"), robot.urdf.packages)
                yield _Visual(body, T_body_link @ read_origin(visual), marker)


def _geometry_marker(geometry: Element, packages: PackageResolver) -> Marker:
    """A marker of the same type and size. Raises `ElementError` if there is none."""
    marker = Marker()
    if geometry.tag == "box":
        marker.type = Marker.CUBE
        scale = read_numbers(geometry, "size", 3)
    elif geometry.tag == "sphere":
        marker.type = Marker.SPHERE
        scale = np.full(3, 2 * read_number(geometry, "radius"))
    elif geometry.tag in ("cylinder", "capsule"):
        marker.type = Marker.CYLINDER
        diameter = 2 * read_number(geometry, "radius")
        scale = np.array([diameter, diameter, read_number(geometry, "length")])
    elif geometry.tag == "mesh" and (path := packages.find_file(geometry.get("filename", ""))):
        marker.type = Marker.MESH_RESOURCE
        marker.mesh_resource = f"file://{path}"
        scale = read_numbers(geometry, "scale", 3, default=1.0)
    else:
        raise ElementError(geometry, f"this <{geometry.tag}> cannot be drawn")
    x, y, z = scale.tolist()
    marker.scale = Vector3(x=x, y=y, z=z)
    return marker
