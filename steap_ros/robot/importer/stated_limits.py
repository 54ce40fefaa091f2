"""Every limit that a URDF states for a joint, beyond the positions and the speed in its <limit>.

Each one is either kept, by an entry in the robot file, or reported.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

from steap_ros.robot.coupling import leader_range
from steap_ros.robot.urdf.joints import ROUNDING, Joint, Mimic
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
    for name, joint in urdf.joints.items():
        mimic = urdf.resolve_mimic(name, entries, {})
        if not mimic.multiplier:
            continue
        limits = list(_stated_limits(root, name, warnings))
        if name not in entries:
            ends = (joint.lower, joint.upper) if joint.lower < joint.upper else ()
            limits.append(_Limit("its <limit>", *ends)._replace(speed=joint.max_speed or math.inf))
            limits = [_for_leader(limit, name, mimic) for limit in limits]
        for limit in limits:
            _keep(urdf.joints[mimic.joint], entries[mimic.joint], limit, guesses, warnings)
    for attribute in _UNUSED_ATTRIBUTES:
        if root.find(f"joint/limit[@{attribute}]") is not None:
            guesses.append(f"The URDF's {attribute} limits are left to the joints' controllers.")


def stated_speed(urdf: Urdf, name: str) -> float:
    """The lowest speed that the URDF states for a joint; infinite if it states none."""
    limits = _stated_limits(parse_xml(urdf.xml, "the URDF"), name, warnings=[])
    return min([urdf.joints[name].max_speed or math.inf, *(limit.speed for limit in limits)])


def _stated_limits(root: Element, name: str, warnings: list[str]) -> Iterator[_Limit]:
    """Those of one joint. A part of the URDF that holds something else than numbers is reported."""
    joints = [one for one in root.findall("joint") if one.attrib["name"].strip() == name]
    interfaces = [
        interface
        for joint in root.findall("ros2_control/joint")
        if joint.get("name") == name
        for interface in joint.findall("command_interface")
    ]
    for limits in (*map(_own_limits, joints), *map(_control_limits, interfaces)):
        try:
            yield from limits
        except ElementError as error:
            warnings.append(f"A limit of {name} cannot be read, and is not kept: {error}.")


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


def _control_limits(interface: Element) -> Iterator[_Limit]:
    """The `min` and `max` of a command interface for ros2_control."""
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


def _for_leader(limit: _Limit, follower: str, mimic: Mimic) -> _Limit:
    """A limit of a mimic or coupled joint, as a limit on the planned joint that it follows."""
    lower, upper = leader_range(limit.lower, limit.upper, mimic)
    gain = abs(mimic.multiplier)
    source = f"{follower}, which follows it"
    return _Limit(source, lower, upper, limit.speed / gain, limit.acceleration / gain)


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
