"""The parts of a URDF or xacro file that navigation needs."""

import math
from dataclasses import dataclass
from pathlib import Path
from xml.dom import minidom
from xml.etree import ElementTree
from xml.etree.ElementTree import Element
from xml.parsers.expat import ExpatError

import numpy as np
import xacro
from scipy.spatial.transform import Rotation

from steap_ros.compiled import Array
from steap_ros.errors import InputError
from steap_ros.files import read_text
from steap_ros.geometry import se3
from steap_ros.geometry.shapes import Shape

MAX_URDF_BYTES = 10_000_000
MOVABLE = ("revolute", "continuous", "prismatic")


@dataclass(frozen=True, eq=False)
class Joint:
    """Positions are radians, or metres for a prismatic joint."""

    name: str
    kind: str
    parent: str
    child: str
    T_parent_joint: Array
    axis: Array
    lower: float
    upper: float
    speed: float
    mimics: str | None

    def held_at(self, locked: dict[str, float]) -> float:
        """Where the joint is if it is not planned: as locked, or else as near zero as it goes."""
        return locked.get(self.name, min(max(0.0, self.lower), self.upper))

    def T_parent_child(self, position: float) -> Array:
        """The child link's (4, 4) pose at a joint position."""
        if self.kind == "prismatic":
            return self.T_parent_joint @ se3.pose(position * self.axis, Rotation.identity())
        return self.T_parent_joint @ se3.pose(np.zeros(3), Rotation.from_rotvec(position * self.axis))


@dataclass(frozen=True, eq=False)
class Urdf:
    """Each link's collision shapes in its own frame, the joints by name, and the expanded XML."""

    links: dict[str, list[Shape]]
    joints: dict[str, Joint]
    xml: str


def read_urdf(path: Path) -> Urdf:
    """Read a URDF, expanding xacro where the file uses it."""
    text = read_text(path, MAX_URDF_BYTES).lstrip()
    try:
        if "xmlns:xacro" in text:
            document = minidom.parseString(text)
            xacro.init_stacks(str(path))
            xacro.process_doc(document)
            text = document.toxml()
        root = ElementTree.fromstring(text)
        links = {_attribute(link, "name"): _shapes(link) for link in root.findall("link")}
        joints = {joint.name: joint for joint in map(_joint, root.findall("joint"))}
        _check_tree(root, links, joints)
    except (ValueError, ExpatError, ElementTree.ParseError, xacro.XacroException, RecursionError) as error:
        raise InputError(f"{path}: {error}") from None
    return Urdf(links, joints, text)


def _check_tree(root: Element, links: dict[str, list[Shape]], joints: dict[str, Joint]) -> None:
    if len(links) + len(joints) != len(root.findall("link") + root.findall("joint")):
        raise ValueError("two links or two joints have the same name")
    children = set()
    for joint in joints.values():
        for link in (joint.parent, joint.child):
            if link not in links:
                raise ValueError(f"joint {joint.name} names the link {link}, which is not defined")
        if joint.child in children:
            raise ValueError(f"link {joint.child} is the child of two joints")
        children.add(joint.child)


def _attribute(element: Element | None, name: str) -> str:
    if element is None or name not in element.attrib:
        raise ValueError(f"the attribute '{name}' is missing" + ("" if element is None else f" in <{element.tag}>"))
    return element.attrib[name]


def _numbers(element: Element | None, name: str, count: int, default: str | None = None) -> Array:
    given = element is not None and name in element.attrib
    text = _attribute(element, name) if given or default is None else default
    try:
        values = np.array([float(word) for word in text.split()])
    except ValueError:
        values = np.array([math.nan])
    if len(values) != count or not np.isfinite(values).all():
        raise ValueError(f'{name}="{text}" should be {count} finite number(s), with decimal points')
    return values


def _origin(element: Element) -> Array:
    origin = element.find("origin")
    return se3.from_rpy(_numbers(origin, "xyz", 3, "0 0 0"), _numbers(origin, "rpy", 3, "0 0 0"))


def _shapes(link: Element) -> list[Shape]:
    try:
        return [_shape(collision) for collision in link.findall("collision")]
    except ValueError as error:
        raise ValueError(f"link {link.get('name')}: {error}") from None


def _shape(collision: Element) -> Shape:
    solid = collision.find("geometry/*")
    if solid is None:
        raise ValueError("a <collision> has no geometry")
    if solid.tag == "box":
        shape = Shape("box", _numbers(solid, "size", 3) / 2, _origin(collision))
    elif solid.tag == "cylinder":
        radius, length = _numbers(solid, "radius", 1)[0], _numbers(solid, "length", 1)[0]
        shape = Shape("cylinder", np.array([radius, radius, length / 2]), _origin(collision))
    elif solid.tag == "sphere":
        shape = Shape("sphere", np.repeat(_numbers(solid, "radius", 1), 3), _origin(collision))
    else:
        raise ValueError(f"collision geometry <{solid.tag}> is not supported; use boxes, cylinders and spheres")
    if shape.half.min() <= 0:
        raise ValueError(f"a <{solid.tag}> has a size that is not positive")
    return shape


def _joint(element: Element) -> Joint:
    name = _attribute(element, "name")
    try:
        kind, limit, mimic = _attribute(element, "type"), element.find("limit"), element.find("mimic")
        axis = _numbers(element.find("axis"), "xyz", 3, "1 0 0") if kind in MOVABLE else np.array([1.0, 0, 0])
        if not axis.any():
            raise ValueError("its axis is zero")
        lower, upper = (_numbers(limit, end, 1, "0")[0] for end in ("lower", "upper"))
        return Joint(
            name,
            kind,
            _attribute(element.find("parent"), "link"),
            _attribute(element.find("child"), "link"),
            _origin(element),
            axis / np.linalg.norm(axis),
            -math.inf if kind == "continuous" else lower,
            math.inf if kind == "continuous" else upper,
            _numbers(limit, "velocity", 1, "0")[0],
            None if mimic is None else _attribute(mimic, "joint"),
        )
    except ValueError as error:
        raise ValueError(f"joint {name}: {error}") from None
