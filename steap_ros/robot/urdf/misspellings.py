"""Catch misspelt tags and attributes in a URDF or an SRDF.

Other readers skip what they do not know, so that a typing error silently drops a part of the robot.
"""

import difflib
from collections.abc import Mapping, Sequence
from typing import NamedTuple
from xml.etree.ElementTree import Element

from steap_ros.files.validation import MIN_SIMILARITY
from steap_ros.robot.urdf.xml_files import ElementError


class KnownNames(NamedTuple):
    """The children and the attributes of an element whose spelling is checked."""

    children: Sequence[str] = ()
    attributes: Sequence[str] = ()


Vocabulary = Mapping[str, KnownNames]  # by tag

URDF_VOCABULARY: Vocabulary = {
    "robot": KnownNames(children=("link", "joint")),
    "link": KnownNames(children=("collision",)),
    "collision": KnownNames(children=("origin", "geometry")),
    "geometry": KnownNames(children=("mesh",)),
    "mesh": KnownNames(attributes=("scale",)),
    "joint": KnownNames(children=("parent", "child", "origin", "axis", "limit", "mimic")),
    "origin": KnownNames(attributes=("xyz", "rpy")),
    "axis": KnownNames(attributes=("xyz",)),
    "limit": KnownNames(attributes=("lower", "upper", "velocity")),
    "mimic": KnownNames(attributes=("multiplier", "offset")),
}
_COLLISION_TAGS = ("disable_collisions", "enable_collisions", "disable_default_collisions")
SRDF_VOCABULARY: Vocabulary = {
    "robot": KnownNames(children=(*_COLLISION_TAGS, "group_state", "passive_joint", "end_effector"))
}

# In any other element, only the first child of a kind would be read.
_TAGS_WITH_REPEATED_CHILDREN = ("robot", "link")


def check_spelling(element: Element, vocabulary: Vocabulary, prefix: str = "") -> None:
    """Refuse a name that is nearly a known one, and a second child that contradicts the first.

    `prefix` begins each message, and names the link or the joint that `element` is in.
    """
    known = vocabulary.get(element.tag, KnownNames())
    for name in element.attrib:
        intended = _intended_name(name, known.attributes)
        if intended and intended not in element.attrib:
            cause = f"<{element.tag}> has no attribute '{name}' (did you mean {intended}?)"
            raise ElementError(element, prefix + cause)
    may_repeat = element.tag in _TAGS_WITH_REPEATED_CHILDREN
    first_children: dict[str, Element] = {}
    for child in element:
        intended = _intended_name(child.tag, known.children)
        if intended and (may_repeat or element.find(intended) is None):
            cause = f"unknown element <{child.tag}> (did you mean {intended}?)"
            raise ElementError(child, prefix + cause)
        if child.tag not in known.children:
            continue
        first = first_children.setdefault(child.tag, child)
        if not may_repeat and _content(first) != _content(child):
            raise ElementError(child, f"{prefix}<{child.tag}> is repeated in one <{element.tag}>")
        check_spelling(child, vocabulary, prefix or f"{child.tag} {child.get('name')}: ")


def _intended_name(name: str, known: Sequence[str]) -> str | None:
    """The known name that has the same letters as an unknown one, or is a letter away from it."""
    if name in known:
        return None
    candidates = [other for other in known if abs(len(other) - len(name)) <= 1]
    for other in candidates:
        if sorted(other) == sorted(name.lower()):
            return other
    matches = difflib.get_close_matches(name.lower(), candidates, n=1, cutoff=MIN_SIMILARITY)
    return matches[0] if matches else None


def _content(element: Element) -> list[tuple[str, dict[str, str]]]:
    """The tags and attributes of an element and its descendants, for comparing two."""
    return [(part.tag, part.attrib) for part in element.iter()]
