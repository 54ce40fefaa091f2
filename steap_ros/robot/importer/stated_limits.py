"""Every limit that a URDF states for a joint, beyond the positions and the speed in its <limit>.

Each one is either kept, by an entry in the robot file, or reported.
"""

import math
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

from steap_ros.errors import InputError
from steap_ros.robot.coupling import leader_limits
from steap_ros.robot.urdf.joints import ROUNDING, Joint
from steap_ros.robot.urdf.reader import Urdf
from steap_ros.robot.urdf.xml_files import ElementError, parse_xml, read_number

_UNUSED_ATTRIBUTES = ("effort", "jerk")  # of <limit>
_DECIMALS = 6


class _Limit(NamedTuple):
    """What one part of a URDF allows a planned joint. It is infinite where that says nothing."""

    source: str
    lower: float = -math.inf
    upper: float = math.inf
    speed: float = math.inf
    acceleration: float = math.inf


def keep_stated_limits(
    urdf: Urdf, entries: dict[str, dict[str, Any]], guesses: list[str], warnings: list[str]
) -> None:
    """Tighten the `entries` of the planned joints, and say what was kept and what was not."""
    root = parse_xml(urdf.xml, "the URDF")
    elements = {element.attrib["name"].strip(): element for element in root.findall("joint")}
    for name, entry in entries.items():
        try:
            limits = [
                *_own_limits(elements[name]),
                *_control_limits(root, name),
                *_follower_limits(urdf, name, entries),
            ]
        except ElementError as error:
            raise InputError(f"joint {name}: {error}") from None
        for limit in limits:
            _keep(urdf.joints[name], entry, limit, guesses, warnings)
    for attribute in _UNUSED_ATTRIBUTES:
        if any(elements[name].find(f"limit[@{attribute}]") is not None for name in entries):
            guesses.append(f"The URDF's {attribute} limits are left to the joints' controllers.")


def _own_limits(joint: Element) -> Iterator[_Limit]:
    limit = joint.find("limit")
    if joint.get("type") == "continuous":
        lower, upper = (read_number(limit, end, default=0.0) for end in ("lower", "upper"))
        if lower < upper:
            yield _Limit("its <limit>", lower, upper)
    for attribute in ("acceleration", "deceleration"):
        if (acceleration := read_number(limit, attribute, default=0.0)) > 0:
            yield _Limit("its <limit>", acceleration=acceleration)
    safety = joint.find("safety_controller")
    lower = read_number(safety, "soft_lower_limit", default=-math.inf)
    upper = read_number(safety, "soft_upper_limit", default=math.inf)
    if lower or upper:  # Two zeros are what exporters write for none.
        yield _Limit("its <safety_controller>", lower, upper)


def _control_limits(root: Element, name: str) -> Iterator[_Limit]:
    """The `min` and `max` of a joint's command interfaces for ros2_control."""
    joints = [joint for joint in root.findall("ros2_control/joint") if joint.get("name") == name]
    for interface in (one for joint in joints for one in joint.findall("command_interface")):
        stated = {param.get("name", ""): param.text or "" for param in interface.findall("param")}
        parameters = Element("param", stated)
        lower = read_number(parameters, "min", default=-math.inf)
        upper = read_number(parameters, "max", default=math.inf)
        magnitude = min((abs(end) for end in (lower, upper) if end), default=math.inf)
        if interface.get("name") == "position":
            yield _Limit("<ros2_control>", lower, upper)
        elif interface.get("name") == "velocity":
            yield _Limit("<ros2_control>", speed=magnitude)
        elif interface.get("name") == "acceleration":
            yield _Limit("<ros2_control>", acceleration=magnitude)


def _follower_limits(urdf: Urdf, name: str, planned: Collection[str]) -> Iterator[_Limit]:
    """The limits of the joints that mimic a planned one, as limits on that."""
    for follower in urdf.joints.values():
        mimic = urdf.resolve_mimic(follower.name, planned, {})
        if follower.name != name and mimic.joint == name and mimic.multiplier:
            lower, upper, speed = leader_limits(follower, mimic)
            if lower < upper:
                yield _Limit(f"its mimic joint {follower.name}", lower, upper)
            yield _Limit(f"its mimic joint {follower.name}", speed=speed)


def _keep(
    joint: Joint, entry: dict[str, Any], limit: _Limit, guesses: list[str], warnings: list[str]
) -> None:
    """Apply one limit to a joint's entry, if it is tighter than what that has."""
    if limit.speed < entry.get("speed", joint.max_speed):
        entry["speed"] = limit.speed
        guesses.append(f"{joint.name} keeps to the speed {limit.speed:g} of {limit.source}.")
    if limit.acceleration < entry["acceleration"]:
        entry["acceleration"] = limit.acceleration
        guesses.append(
            f"{joint.name} keeps to the acceleration {limit.acceleration:g} of {limit.source}."
        )
    lower, upper = entry.get("limits", (joint.lower, joint.upper))
    if limit.lower <= lower + ROUNDING and limit.upper >= upper - ROUNDING:
        return
    lower, upper = max(lower, limit.lower), min(upper, limit.upper)
    stated = f"{joint.name} does not keep to {limit.lower:g} to {limit.upper:g} of {limit.source}"
    if joint.kind == "continuous":
        warnings.append(f"{stated}: it is continuous. Make it revolute if it cannot turn on.")
    elif lower >= upper:
        warnings.append(f"{stated}, which would leave it no range.")
    else:
        entry["limits"] = (round(lower, _DECIMALS), round(upper, _DECIMALS))
        guesses.append(f"{joint.name} keeps within {lower:g} to {upper:g}, for {limit.source}.")
