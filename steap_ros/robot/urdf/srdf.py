"""The parts of a MoveIt SRDF that navigation needs."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element

from steap_ros.errors import InputError
from steap_ros.files import MAX_RADIANS
from steap_ros.robot.urdf.misspellings import SRDF, check_spelling
from steap_ros.robot.urdf.reader import Urdf
from steap_ros.robot.urdf.xacro_expansion import read_expanded
from steap_ros.robot.urdf.xml_files import ElementError, attribute, numbers

Pair = frozenset[str]


@dataclass(frozen=True)
class Srdf:
    disabled: set[Pair]  # links that are not checked against each other
    states: dict[str, dict[str, float]]  # named poses
    passive: set[str]  # joints that nothing drives
    hands: list[str]  # the links that end effectors are on
    strangers: list[str]  # links that it names and the URDF lacks


def read_srdf(path: Path, urdf: Urdf, arguments: Mapping[str, str]) -> Srdf:
    """Read an SRDF, which may use xacro, for a URDF."""
    root = read_expanded(path, urdf.packages, arguments)[1]
    try:
        if root.tag != "robot" or root.find("link") is not None:
            raise ElementError(
                root, "not an SRDF, which is a <robot> with groups and pairs of links"
            )
        check_spelling(root, SRDF)
        alone = [
            attribute(element, "link") for element in root.findall("disable_default_collisions")
        ]
        disabled = {*map(frozenset, itertools.product(alone, urdf.links))} - _pairs(
            root, "enable_collisions"
        )
        disabled |= _pairs(root, "disable_collisions")
        states = {
            attribute(state, "name"): _state(state, urdf) for state in root.findall("group_state")
        }
        passive = {attribute(element, "name") for element in root.iter("passive_joint")}
        hands = [attribute(element, "parent_link") for element in root.findall("end_effector")]
        known = {pair for pair in disabled if pair <= urdf.links.keys()}
        if disabled and not known:
            raise ElementError(
                root, "none of its pairs of links is in the URDF; is it another robot's?"
            )
    except ElementError as error:
        raise InputError(f"{path}{error.place}: {error}") from None
    strangers = sorted({link for pair in disabled for link in pair} - urdf.links.keys())
    return Srdf(known, states, passive, [link for link in hands if link in urdf.links], strangers)


def _pairs(root: Element, tag: str) -> set[Pair]:
    return {
        frozenset((attribute(element, "link1"), attribute(element, "link2")))
        for element in root.findall(tag)
    }


def _state(state: Element, urdf: Urdf) -> dict[str, float]:
    """Joints with several values, such as a planar one, are left out."""
    values = {}
    for joint in state.findall("joint"):
        name = attribute(joint, "name")
        if name in urdf.joints and len(attribute(joint, "value").split()) == 1:
            values[name] = value = float(numbers(joint, "value", 1)[0])
            if abs(value) > MAX_RADIANS and (refusal := urdf.joints[name].refusal(value)):
                raise ElementError(joint, f"joint '{name}' is {refusal}")
    return values
