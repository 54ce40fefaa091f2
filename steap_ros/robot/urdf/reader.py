"""Read the parts of a URDF or xacro file that navigation needs: joints and collision geometry."""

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
from steap_ros.robot.urdf.joints import Joint, Mimic, read_joint, read_origin
from steap_ros.robot.urdf.meshes import Mesh
from steap_ros.robot.urdf.misspellings import URDF_VOCABULARY, check_spelling
from steap_ros.robot.urdf.packages import PackageResolver
from steap_ros.robot.urdf.xacro_expansion import read_expanded
from steap_ros.robot.urdf.xml_files import (
    ElementError,
    read_numbers,
    required_attribute,
    required_child,
)

MAX_LINKS = 500
MAX_COLLISIONS = 2000
_MIN_SIZE = 1e-4  # metres

_T = TypeVar("_T")


@dataclass(frozen=True, eq=False)
class Urdf:
    """A parsed URDF."""

    links: dict[str, list[Shape | Mesh]]  # each link's collision geometry, in its own frame
    joints: dict[str, Joint]
    xml: str  # the text, with xacro expanded
    packages: PackageResolver

    @cached_property
    def parent_joints(self) -> dict[str, Joint]:
        """The joint that carries each link. A root has none."""
        return {joint.child: joint for joint in self.joints.values()}

    def child_joints(self, link: str) -> list[Joint]:
        """The joints that a link carries directly."""
        return list(self._joints_by_parent.get(link, []))

    @cached_property
    def _joints_by_parent(self) -> dict[str, list[Joint]]:
        by_parent: dict[str, list[Joint]] = {}
        for joint in self.joints.values():
            by_parent.setdefault(joint.parent, []).append(joint)
        return by_parent

    def descendant_joints(self, link: str) -> list[Joint]:
        """All the joints that a link carries, directly or not, depth first."""
        joints = []
        stack = self.child_joints(link)[::-1]
        while stack:
            joint = stack.pop()
            joints.append(joint)
            stack += self.child_joints(joint.child)[::-1]
        return joints

    def chain_to_root(self, link: str) -> list[Joint]:
        """The joints from a link up to the root. In a loop, it stops before a joint repeats."""
        joints: list[Joint] = []
        joint = self.parent_joints.get(link)
        while joint and joint not in joints:
            joints.append(joint)
            joint = self.parent_joints.get(joint.parent)
        return joints

    def resolve_mimic(
        self, name: str, planned: Collection[str], locked: Mapping[str, float]
    ) -> Mimic:
        """How a joint's position follows from that of a planned joint, through any mimic joints.

        A planned joint follows itself. For a joint that follows none, the multiplier is zero and
        the offset is the position at which it is held.
        """
        joint = self.joints[name]
        multiplier = 1.0
        offset = 0.0
        while joint.mimic and joint.name not in planned and joint.name not in locked:
            offset += multiplier * joint.mimic.offset
            multiplier *= joint.mimic.multiplier
            joint = self.joints[joint.mimic.joint]
        if joint.name in planned:
            return Mimic(joint.name, multiplier, offset)
        held_at = locked.get(joint.name, joint.default_position)
        return Mimic(joint.name, 0.0, offset + multiplier * held_at)

    def missing_meshes(self) -> dict[str, str]:
        """The name of each collision mesh that is not found, and a link that has it."""
        return {
            part.name: link
            for link, geometry in self.links.items()
            for part in geometry
            if isinstance(part, Mesh) and part.path is None
        }


def read_urdf(
    path: Path, package_path: Sequence[Path] = (), xacro_args: Mapping[str, str] | None = None
) -> Urdf:
    """Read a URDF, expanding xacro where the file uses it. Meshes are found, but not yet read."""
    packages = PackageResolver(path, package_path)
    text, root = read_expanded(path, packages, xacro_args or {})
    try:
        check_spelling(root, URDF_VOCABULARY)
        link_count = len(root.findall("link"))
        if root.tag != "robot" or not 0 < link_count <= MAX_LINKS:
            found = f"<{root.tag}> with {link_count}"
            raise ElementError(
                root, f"a URDF is a <robot> with 1 to {MAX_LINKS} links, but this is a {found}"
            )
        if (count := len(root.findall("link/collision"))) > MAX_COLLISIONS:
            raise ElementError(
                root, f"{count} <collision> elements, and the limit is {MAX_COLLISIONS}"
            )
        links = _read_by_name(root, "link", lambda link: _read_link(link, packages))
        joints = _read_by_name(root, "joint", read_joint)
        urdf = Urdf(links, joints, text, packages)
        for element, joint in zip(root.findall("joint"), joints.values(), strict=True):
            if problem := _tree_problem(urdf, joint) or _mimic_problem(urdf, joint):
                raise ElementError(element, f"joint {joint.name} {problem}")
    except ElementError as error:
        raise InputError(f"{path}{error.location}: {error}") from None
    return urdf


def _read_by_name(root: Element, tag: str, read: Callable[[Element], _T]) -> dict[str, _T]:
    """Read each child with a tag. An error in one gets its name in front."""
    by_name: dict[str, _T] = {}
    for element in root.findall(tag):
        name = required_attribute(element, "name")
        if name in by_name:
            raise ElementError(element, f"the {tag} name '{name}' is repeated")
        try:
            by_name[name] = read(element)
        except ElementError as error:
            raise ElementError(error.element, f"{tag} {name}: {error}") from None
    return by_name


def _tree_problem(urdf: Urdf, joint: Joint) -> str | None:
    """Why a joint is not part of a tree of links, in words that follow its name."""
    for link in (joint.parent, joint.child):
        if link not in urdf.links:
            return f"names the link {link}, which is not defined"
    parent_joint = urdf.parent_joints[joint.child]
    if parent_joint is not joint:
        return f"and joint {parent_joint.name} both have the child {joint.child}"
    topmost_link = urdf.chain_to_root(joint.child)[-1].parent
    if topmost_link in urdf.parent_joints:
        return "is in or below a loop of links"
    return None


def _mimic_problem(urdf: Urdf, joint: Joint) -> str | None:
    """Why a joint's chain of <mimic> elements has no end, in words that follow its name."""
    for _ in urdf.joints:
        if joint.mimic is None:
            return None
        if joint.mimic.joint not in urdf.joints:
            return f"mimics the joint {joint.mimic.joint}, which is not defined"
        joint = urdf.joints[joint.mimic.joint]
    return "mimics a joint that mimics itself in the end"


def _read_link(link: Element, packages: PackageResolver) -> list[Shape | Mesh]:
    collisions = link.findall("collision")
    return [part for collision in collisions for part in _read_collision(collision, packages)]


def _read_collision(collision: Element, packages: PackageResolver) -> list[Shape | Mesh]:
    """The shape or mesh of a <collision>. A capsule becomes a cylinder and two spheres."""
    element = required_child(collision, "geometry/*")
    T_link_shape = read_origin(collision)
    if others := collision.findall("geometry[1]/*")[1:]:
        raise ElementError(
            others[0], "a <geometry> has one shape; give each a <collision> of its own"
        )
    if element.tag == "mesh":
        name = required_attribute(element, "filename")
        scale = read_numbers(element, "scale", 3, default=1.0)
        if not scale.all():
            raise ElementError(element, "a <mesh> has a scale of zero")
        return [Mesh(name, packages.find_file(name), scale, T_link_shape)]
    if element.tag == "box":
        return [Shape("box", _read_sizes(element, "size", 3) / 2, T_link_shape)]
    if element.tag not in ("sphere", "cylinder", "capsule"):
        advice = "use boxes, cylinders, capsules, spheres and meshes"
        raise ElementError(element, f"<{element.tag}> is not supported; {advice}")
    radii = np.repeat(_read_sizes(element, "radius", 1), 3)
    if element.tag == "sphere":
        return [Shape("sphere", radii, T_link_shape)]
    half = np.append(radii[:2], _read_sizes(element, "length", 1) / 2)
    parts: list[Shape | Mesh] = [Shape("cylinder", half, T_link_shape)]
    if element.tag == "capsule":
        for z in (-half[2], half[2]):
            T_shape_end = se3.from_rpy([0, 0, z], np.zeros(3))
            parts.append(Shape("sphere", radii, T_link_shape @ T_shape_end))
    return parts


def _read_sizes(element: Element, name: str, count: int) -> FloatArray:
    """(count,) lengths in metres. Zero, which stands for a sheet or a dummy, becomes very small."""
    sizes = read_numbers(element, name, count)
    if sizes.min() < 0:
        raise ElementError(element, f"a <{element.tag}> has a negative {name}")
    return np.maximum(sizes, _MIN_SIZE)
