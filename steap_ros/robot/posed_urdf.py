"""A robot's URDF for other programs, which know nothing of the robot file."""

from collections.abc import Mapping
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.robot.model import Robot
from steap_ros.robot.urdf.joints import Coupling, Joint
from steap_ros.robot.urdf.xml_files import parse_xml


def posed_urdf(robot: Robot, xml: str, zeros: Mapping[str, float]) -> str:
    """`xml` with each joint that does not move fixed where it is held, and the zeros of planned joints moved.

    The base is its root, it has the robot file's frames, and its meshes are named by where they were found.
    """
    root, base = parse_xml(xml, "the URDF"), robot.description.base.link
    for element in root.findall("link"):
        if element.attrib["name"] in robot.urdf.links.keys() - robot.links.keys():
            root.remove(element)
    for element in root.findall("joint"):
        joint = robot.urdf.joints.get(element.attrib["name"])
        if joint and joint.parent not in robot.links:
            root.remove(element)
        elif joint and joint.kind != "fixed":
            _pose(element, joint, robot.coupling(joint.name), zeros)
    for name in robot.description.frames:
        ElementTree.SubElement(root, "link", name=name)
        element = ElementTree.SubElement(
            root, "joint", name=robot.urdf.above[name].name, type="fixed"
        )
        element.extend([Element("parent", link=base), Element("child", link=name)])
        _set_origin(element, robot.urdf.above[name].T_parent_joint)
    for mesh in root.iterfind("link/*/geometry/mesh"):
        if path := robot.urdf.packages.find(mesh.get("filename", "")):
            mesh.set("filename", f"file://{path}")
    return ElementTree.tostring(root, encoding="unicode")


def _pose(element: Element, joint: Joint, coupling: Coupling, zeros: Mapping[str, float]) -> None:
    leader, gain, offset = coupling
    for mimic in element.findall("mimic"):
        element.remove(mimic)
    if not gain:
        element.set("type", "fixed")
    elif leader != joint.name:
        ElementTree.SubElement(element, "mimic", joint=leader, multiplier=str(gain), offset="0")
    if zero := offset + gain * zeros.get(leader, 0.0):
        _set_origin(element, joint.T_parent_child(zero))
        for limit in element.findall("limit") if gain and joint.kind != "continuous" else ():
            limit.attrib |= {"lower": str(joint.lower - zero), "upper": str(joint.upper - zero)}


def xyz_rpy(T: FloatArray) -> tuple[str, str]:
    """A (4, 4) pose as URDF and SDF write it. It holds at a pitch of 90 degrees too."""
    yaw = np.arctan2(T[1, 0], T[0, 0])
    cos, sin = np.cos(yaw), np.sin(yaw)
    pitch = np.arctan2(-T[2, 0], cos * T[0, 0] + sin * T[1, 0])
    roll = np.arctan2(sin * T[0, 2] - cos * T[1, 2], cos * T[1, 1] - sin * T[0, 1])
    return " ".join(f"{value:.12g}" for value in T[:3, 3]), f"{roll:.12g} {pitch:.12g} {yaw:.12g}"


def _set_origin(joint: Element, T_parent_child: FloatArray) -> None:
    for origin in joint.findall("origin"):
        joint.remove(origin)
    xyz, rpy = xyz_rpy(T_parent_child)
    ElementTree.SubElement(joint, "origin", xyz=xyz, rpy=rpy)
