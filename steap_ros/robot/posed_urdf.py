"""A robot's URDF for other programs, which know nothing of the robot file."""

from collections.abc import Mapping
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from steap_ros.compiled import Array
from steap_ros.robot.model import Robot
from steap_ros.robot.urdf import MOVABLE


def posed_urdf(robot: Robot, xml: str, zeros: Mapping[str, float]) -> str:
    """`xml` with each joint that is not planned fixed where it is held, and the zeros of planned joints moved."""
    root = ElementTree.fromstring(xml)
    for element in root.findall("joint"):
        joint = robot.urdf.joints.get(element.attrib["name"])
        if joint is None or joint.kind not in MOVABLE:
            continue
        if joint.name not in robot.joint_names:
            element.set("type", "fixed")
            _set_origin(element, joint.T_parent_child(joint.held_at(robot.description.locked)))
        elif zero := zeros.get(joint.name):
            _set_origin(element, joint.T_parent_child(zero))
            for limit in element.findall("limit") if joint.kind != "continuous" else ():
                limit.attrib |= {"lower": str(joint.lower - zero), "upper": str(joint.upper - zero)}
    return ElementTree.tostring(root, encoding="unicode")


def xyz_rpy(T: Array) -> tuple[str, str]:
    """A (4, 4) pose as URDF and SDF write it. It holds at a pitch of 90 degrees too."""
    yaw = np.arctan2(T[1, 0], T[0, 0])
    cos, sin = np.cos(yaw), np.sin(yaw)
    pitch = np.arctan2(-T[2, 0], cos * T[0, 0] + sin * T[1, 0])
    roll = np.arctan2(sin * T[0, 2] - cos * T[1, 2], cos * T[1, 1] - sin * T[0, 1])
    return " ".join(f"{value:.12g}" for value in T[:3, 3]), f"{roll:.12g} {pitch:.12g} {yaw:.12g}"


def _set_origin(joint: Element, T_parent_child: Array) -> None:
    for origin in joint.findall("origin"):
        joint.remove(origin)
    xyz, rpy = xyz_rpy(T_parent_child)
    ElementTree.SubElement(joint, "origin", xyz=xyz, rpy=rpy)
