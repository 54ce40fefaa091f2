"""Export a robot's URDF for programs that know nothing of the robot file, such as rviz2."""

from collections.abc import Collection, Mapping
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.robot.model import Robot
from steap_ros.robot.urdf.joints import Joint, Mimic
from steap_ros.robot.urdf.xml_files import parse_xml


def posed_urdf(
    robot: Robot, xml: str, zeros: Mapping[str, float], reported: Collection[str] = ()
) -> str:
    """Rewrite the URDF `xml` so that it describes the robot as the planner sees it.

    - The base is the root, and the robot file's extra frames are links.
    - Each joint that is not planned is fixed where it is held, unless it is among the `reported`.
    - Each planned joint in `zeros` has its zero moved to that position.
    - Meshes are named by the paths at which they were found.
    """
    root = parse_xml(xml, "the URDF")
    links_above_base = robot.urdf.links.keys() - robot.links.keys()
    for element in root.findall("link"):
        if element.attrib["name"] in links_above_base:
            root.remove(element)
    for element in root.findall("joint"):
        joint = robot.urdf.joints.get(element.attrib["name"])
        if joint and joint.parent not in robot.links:
            root.remove(element)
        elif joint and joint.kind != "fixed":
            mimic = robot.resolve_mimic(joint.name)
            if mimic.joint not in reported:
                _rewrite_joint(element, joint, mimic, zeros)
    for link in robot.description.frames:
        _add_fixed_link(root, robot.urdf.parent_joints[link])
    for mesh in root.iterfind("link/*/geometry/mesh"):
        if path := robot.urdf.packages.find_file(mesh.get("filename", "")):
            mesh.set("filename", f"file://{path}")
    return ElementTree.tostring(root, encoding="unicode")


def xyz_rpy(T: FloatArray) -> tuple[str, str]:
    """A (4, 4) pose as the `xyz` and `rpy` of URDF and SDF, also at a pitch of 90 degrees."""
    yaw = np.arctan2(T[1, 0], T[0, 0])
    cos, sin = np.cos(yaw), np.sin(yaw)
    pitch = np.arctan2(-T[2, 0], cos * T[0, 0] + sin * T[1, 0])
    roll = np.arctan2(sin * T[0, 2] - cos * T[1, 2], cos * T[1, 1] - sin * T[0, 1])
    xyz = " ".join(f"{value:.12g}" for value in T[:3, 3])
    return xyz, f"{roll:.12g} {pitch:.12g} {yaw:.12g}"


def _rewrite_joint(
    element: Element, joint: Joint, mimic: Mimic, zeros: Mapping[str, float]
) -> None:
    """Make a <joint> fixed or let it mimic a planned joint, with any offset in its origin."""
    for old_mimic in element.findall("mimic"):
        element.remove(old_mimic)
    if not mimic.multiplier:
        element.set("type", "fixed")
    elif mimic.joint != joint.name:
        multiplier = str(mimic.multiplier)
        ElementTree.SubElement(
            element, "mimic", joint=mimic.joint, multiplier=multiplier, offset="0"
        )
    zero = mimic.offset + mimic.multiplier * zeros.get(mimic.joint, 0.0)
    if not zero:
        return
    _set_origin(element, joint.T_parent_child(zero))
    if mimic.multiplier and joint.kind != "continuous":
        for limit in element.findall("limit"):
            limit.attrib |= {"lower": str(joint.lower - zero), "upper": str(joint.upper - zero)}


def _add_fixed_link(root: Element, joint: Joint) -> None:
    """Add a fixed joint and its child, which is an empty link."""
    ElementTree.SubElement(root, "link", name=joint.child)
    element = ElementTree.SubElement(root, "joint", name=joint.name, type="fixed")
    element.extend([Element("parent", link=joint.parent), Element("child", link=joint.child)])
    _set_origin(element, joint.T_parent_joint)


def _set_origin(joint: Element, T_parent_child: FloatArray) -> None:
    for origin in joint.findall("origin"):
        joint.remove(origin)
    xyz, rpy = xyz_rpy(T_parent_child)
    ElementTree.SubElement(joint, "origin", xyz=xyz, rpy=rpy)
