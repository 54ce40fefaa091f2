"""Read the parts of a MoveIt SRDF that navigation needs."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element

from steap_ros.errors import InputError
from steap_ros.files import MAX_RADIANS
from steap_ros.robot.urdf.misspellings import SRDF_VOCABULARY, check_spelling
from steap_ros.robot.urdf.reader import Urdf
from steap_ros.robot.urdf.xacro_expansion import read_expanded
from steap_ros.robot.urdf.xml_files import ElementError, read_number, required_attribute


@dataclass(frozen=True)
class Srdf:
    """A parsed SRDF."""

    disabled_collisions: set[frozenset[str]]  # pairs of links that are not checked
    group_states: dict[str, dict[str, float]]  # named poses, as positions of joints
    passive_joints: set[str]  # joints that nothing drives
    end_effector_links: list[str]  # the parent link of each end effector
    unknown_links: list[str]  # links in disabled pairs that the URDF lacks


def read_srdf(path: Path, urdf: Urdf, xacro_args: Mapping[str, str]) -> Srdf:
    """Read the SRDF of a URDF, expanding xacro where the file uses it."""
    _, root = read_expanded(path, urdf.packages, xacro_args)
    try:
        return _read_robot(root, urdf)
    except ElementError as error:
        raise InputError(f"{path}{error.location}: {error}") from None


def _read_robot(root: Element, urdf: Urdf) -> Srdf:
    if root.tag != "robot" or root.find("link") is not None:
        raise ElementError(root, "not an SRDF, which is a <robot> with groups and pairs of links")
    check_spelling(root, SRDF_VOCABULARY)
    disabled = _read_disabled_collisions(root, urdf)
    group_states = {
        required_attribute(state, "name"): _read_group_state(state, urdf)
        for state in root.findall("group_state")
    }
    passive_joints = {required_attribute(joint, "name") for joint in root.iter("passive_joint")}
    end_effector_links = _read_attributes(root, "end_effector", "parent_link")
    disabled_in_urdf = {pair for pair in disabled if pair <= urdf.links.keys()}
    if disabled and not disabled_in_urdf:
        cause = "none of its pairs of links is in the URDF; is it another robot's?"
        raise ElementError(root, cause)
    return Srdf(
        disabled_collisions=disabled_in_urdf,
        group_states=group_states,
        passive_joints=passive_joints,
        end_effector_links=[link for link in end_effector_links if link in urdf.links],
        unknown_links=sorted({link for pair in disabled for link in pair} - urdf.links.keys()),
    )


def _read_disabled_collisions(root: Element, urdf: Urdf) -> set[frozenset[str]]:
    """The pairs that are disabled by default and not enabled again, and those disabled by name."""
    links = _read_attributes(root, "disable_default_collisions", "link")
    by_default = {frozenset(pair) for pair in itertools.product(links, urdf.links)}
    enabled = _read_link_pairs(root, "enable_collisions")
    return (by_default - enabled) | _read_link_pairs(root, "disable_collisions")


def _read_attributes(root: Element, tag: str, name: str) -> list[str]:
    return [required_attribute(element, name) for element in root.findall(tag)]


def _read_link_pairs(root: Element, tag: str) -> set[frozenset[str]]:
    return {
        frozenset((required_attribute(element, "link1"), required_attribute(element, "link2")))
        for element in root.findall(tag)
    }


def _read_group_state(state: Element, urdf: Urdf) -> dict[str, float]:
    """The position of each joint. Joints with several values, such as planar ones, are left out."""
    positions = {}
    for joint in state.findall("joint"):
        name = required_attribute(joint, "name")
        if name not in urdf.joints or len(required_attribute(joint, "value").split()) != 1:
            continue
        position = read_number(joint, "value")
        violation = urdf.joints[name].limit_violation(position)
        # Only a position that looks like degrees is an error.
        if violation and abs(position) > MAX_RADIANS:
            raise ElementError(joint, f"joint '{name}' is {violation}")
        positions[name] = position if violation else urdf.joints[name].clamped(position)
    return positions
