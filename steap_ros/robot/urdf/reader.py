"""The parts of a URDF or xacro file that navigation needs."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TypeVar
from xml.etree.ElementTree import Element

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.errors import InputError
from steap_ros.geometry import se3
from steap_ros.geometry.shapes import Shape
from steap_ros.robot.urdf.joints import Coupling, Joint, read_joint, read_origin
from steap_ros.robot.urdf.meshes import Mesh
from steap_ros.robot.urdf.misspellings import URDF, check_spelling
from steap_ros.robot.urdf.packages import Packages
from steap_ros.robot.urdf.xacro_expansion import read_expanded
from steap_ros.robot.urdf.xml_files import ElementError, attribute, child, numbers

MAX_LINKS = 500
_SMALLEST = 1e-4  # metres
_T = TypeVar("_T")


@dataclass(frozen=True, eq=False)
class Urdf:
    """Each link's collision geometry in its own frame, the joints by name, and the expanded XML."""

    links: dict[str, list[Shape | Mesh]]
    joints: dict[str, Joint]
    xml: str
    packages: Packages

    @cached_property
    def above(self) -> dict[str, Joint]:
        """The joint that carries each link but the root."""
        return {joint.child: joint for joint in self.joints.values()}

    def under(self, link: str) -> list[Joint]:
        """The joints that a link carries directly."""
        return [joint for joint in self.joints.values() if joint.parent == link]

    def below(self, link: str) -> list[Joint]:
        """All the joints that a link carries, depth first."""
        found, pending = [], self.under(link)[::-1]
        while pending:
            found.append(pending.pop())
            pending += self.under(found[-1].child)[::-1]
        return found

    def chain(self, link: str) -> list[Joint]:
        """The joints from a link up to the root."""
        joints: list[Joint] = []
        while (
            joint := self.above.get(joints[-1].parent if joints else link)
        ) and joint not in joints:
            joints.append(joint)
        return joints

    def coupling(
        self, name: str, planned: Collection[str], locked: Mapping[str, float]
    ) -> Coupling:
        """How a joint follows a planned one. If it follows none, the gain is 0 and the offset is where it is held."""
        joint, gain, offset = self.joints[name], 1.0, 0.0
        while joint.mimics and joint.name not in planned and joint.name not in locked:
            gain, offset = gain * joint.mimics.gain, offset + gain * joint.mimics.offset
            joint = self.joints[joint.mimics.leader]
        if joint.name in planned:
            return Coupling(joint.name, gain, offset)
        return Coupling(joint.name, 0.0, offset + gain * locked.get(joint.name, joint.rest))


def read_urdf(
    path: Path, package_path: Sequence[Path] = (), arguments: Mapping[str, str] | None = None
) -> Urdf:
    """Read a URDF, expanding xacro with its `arguments` where the file uses it. Meshes are found, but not read."""
    packages = Packages(path, package_path)
    text, root = read_expanded(path, packages, arguments or {})
    try:
        check_spelling(root, URDF)
        if root.tag != "robot" or not 0 < len(root.findall("link")) <= MAX_LINKS:
            found = f"<{root.tag}> with {len(root.findall('link'))}"
            raise ElementError(
                root, f"a URDF is a <robot> with 1 to {MAX_LINKS} links, but this is a {found}"
            )
        links = _by_name(root, "link", lambda link: _geometry(link, packages))
        urdf = Urdf(links, _by_name(root, "joint", read_joint), text, packages)
        for element, joint in zip(root.findall("joint"), urdf.joints.values(), strict=True):
            if fault := _fault(urdf, joint):
                raise ElementError(element, f"joint {joint.name} {fault}")
    except ElementError as error:
        raise InputError(f"{path}{error.place}: {error}") from None
    return urdf


def _by_name(root: Element, tag: str, read: Callable[[Element], _T]) -> dict[str, _T]:
    found: dict[str, _T] = {}
    for element in root.findall(tag):
        if (name := attribute(element, "name")) in found:
            raise ElementError(element, f"the {tag} name '{name}' is repeated")
        try:
            found[name] = read(element)
        except ElementError as error:
            raise ElementError(error.element, f"{tag} {name}: {error}") from None
    return found


def _fault(urdf: Urdf, joint: Joint) -> str | None:
    for link in (joint.parent, joint.child):
        if link not in urdf.links:
            return f"names the link {link}, which is not defined"
    if urdf.above[joint.child] is not joint:
        return f"and joint {urdf.above[joint.child].name} both have the child {joint.child}"
    if urdf.chain(joint.child)[-1].parent in urdf.above:
        return "is in or below a loop of links"
    for _ in urdf.joints:
        if joint.mimics is None:
            return None
        if joint.mimics.leader not in urdf.joints:
            return f"mimics the joint {joint.mimics.leader}, which is not defined"
        joint = urdf.joints[joint.mimics.leader]
    return "mimics a joint that mimics itself in the end"


def _geometry(link: Element, packages: Packages) -> list[Shape | Mesh]:
    return [part for collision in link.findall("collision") for part in _parts(collision, packages)]


def _parts(collision: Element, packages: Packages) -> list[Shape | Mesh]:
    solid, T_link_solid = child(collision, "geometry/*"), read_origin(collision)
    if others := collision.findall("geometry[1]/*")[1:]:
        raise ElementError(
            others[0], "a <geometry> has one shape; give each a <collision> of its own"
        )
    if solid.tag == "mesh":
        name, scale = attribute(solid, "filename"), numbers(solid, "scale", 3, 1.0)
        if not scale.all():
            raise ElementError(solid, "a <mesh> has a scale of zero")
        return [Mesh(name, packages.find(name), scale, T_link_solid)]
    if solid.tag == "box":
        return [Shape("box", _sizes(solid, "size", 3) / 2, T_link_solid)]
    if solid.tag not in ("sphere", "cylinder", "capsule"):
        raise ElementError(
            solid,
            f"<{solid.tag}> is not supported; use boxes, cylinders, capsules, spheres and meshes",
        )
    radii = np.repeat(_sizes(solid, "radius", 1), 3)
    if solid.tag == "sphere":
        return [Shape("sphere", radii, T_link_solid)]
    half = np.append(radii[:2], _sizes(solid, "length", 1) / 2)
    ends = [
        se3.from_rpy([0, 0, z], np.zeros(3)) for z in (-half[2], half[2]) if solid.tag == "capsule"
    ]
    return [
        Shape("cylinder", half, T_link_solid),
        *(Shape("sphere", radii, T_link_solid @ T) for T in ends),
    ]


def _sizes(solid: Element, name: str, count: int) -> FloatArray:
    """Zero, which stands for a sheet or a dummy, becomes very small."""
    if (sizes := numbers(solid, name, count)).min() < 0:
        raise ElementError(solid, f"a <{solid.tag}> has a negative {name}")
    return np.maximum(sizes, _SMALLEST)
