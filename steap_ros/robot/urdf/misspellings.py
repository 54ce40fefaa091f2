"""Slips of the pen in XML. Other readers pass over what they do not know, and a part of the robot goes with it."""

import difflib
from collections.abc import Mapping, Sequence
from xml.etree.ElementTree import Element

from steap_ros.robot.urdf.xml_files import ElementError

# For each tag, the children and the attributes that we read.
Vocabulary = Mapping[str, tuple[Sequence[str], Sequence[str]]]

URDF: Vocabulary = {
    "robot": (("link", "joint"), ()),
    "link": (("collision",), ()),
    "collision": (("origin", "geometry"), ()),
    "geometry": (("mesh",), ()),
    "mesh": ((), ("scale",)),
    "joint": (("parent", "child", "origin", "axis", "limit", "mimic"), ()),
    "origin": ((), ("xyz", "rpy")),
    "axis": ((), ("xyz",)),
    "limit": ((), ("lower", "upper", "velocity")),
    "mimic": ((), ("multiplier", "offset")),
}
_PAIRS = ("disable_collisions", "enable_collisions", "disable_default_collisions")
SRDF: Vocabulary = {"robot": ((*_PAIRS, "group_state", "passive_joint", "end_effector"), ())}

_LISTS = ("robot", "link")  # In any other element, only the first child of a kind would count.


def check_spelling(element: Element, vocabulary: Vocabulary, owner: str = "") -> None:
    """Refuse a name that is nearly one of ours, and a second child that contradicts the first."""
    tags, attributes = vocabulary.get(element.tag, ((), ()))
    for name in element.attrib:
        if (meant := _meant(name, attributes)) and meant not in element.attrib:
            raise ElementError(
                element, f"{owner}<{element.tag}> has no attribute '{name}' (did you mean {meant}?)"
            )
    first: dict[str, Element] = {}
    for child in element:
        if (meant := _meant(child.tag, tags)) and (
            element.tag in _LISTS or element.find(meant) is None
        ):
            raise ElementError(
                child, f"{owner}unknown element <{child.tag}> (did you mean {meant}?)"
            )
        if child.tag not in tags:
            continue
        if element.tag not in _LISTS and _content(first.setdefault(child.tag, child)) != _content(
            child
        ):
            raise ElementError(child, f"{owner}<{child.tag}> is repeated in one <{element.tag}>")
        check_spelling(child, vocabulary, owner or f"{child.tag} {child.get('name')}: ")


def _meant(name: str, known: Sequence[str]) -> str | None:
    """The known name that is a letter away from an unknown one, or that has the same letters."""
    if name in known:
        return None
    alike = [other for other in known if abs(len(other) - len(name)) <= 1]
    shuffled = [other for other in alike if sorted(other) == sorted(name.lower())]
    return next(iter(shuffled or difflib.get_close_matches(name.lower(), alike, 1, 0.75)), None)


def _content(element: Element) -> list[tuple[str, dict[str, str]]]:
    return [(part.tag, part.attrib) for part in element.iter()]
