"""Guess the `base`, `joints`, `coupled` and `locked` sections of a robot file."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from steap_ros.arrays import FloatArray
from steap_ros.errors import InputError
from steap_ros.files import MAX_RADIANS, format_choices
from steap_ros.geometry import se3
from steap_ros.robot.importer import link_roles
from steap_ros.robot.importer.stated_limits import stated_speed
from steap_ros.robot.importer.telescopes import find_telescopes
from steap_ros.robot.robot_file import MAX_JOINTS, Base
from steap_ros.robot.tree_builder import build_tree
from steap_ros.robot.urdf.joints import Joint
from steap_ros.robot.urdf.meshes import MAX_SIZE, surface_triangles
from steap_ros.robot.urdf.reader import Urdf

_BASE_SPEEDS = {"omni": [0.5, 0.5, 1.0], "diff": [0.5, 1.0], "fixed": []}  # m/s and rad/s
_DEFAULT_PRISMATIC_SPEED = 0.1  # m/s
_DEFAULT_REVOLUTE_SPEED = 1.0  # rad/s
_RAMP_TIME = 0.5  # seconds from rest to full speed
_MAX_ACCELERATION = 4.0  # rad/s^2 or m/s^2
_MIN_BASE_HEIGHT = 0.005  # metres; a base's link that is lower is taken to be on the floor
# The same for a fixed arm, which may reach a little below the flange that it is bolted on by.
_MIN_FIXED_BASE_HEIGHT = 0.15  # metres


def guess_base_and_joints(
    urdf: Urdf,
    base_type: str | None,
    lock: Mapping[str, float],
    plan: Sequence[str],
    passive: Collection[str],
    guesses: list[str],
) -> dict[str, Any]:
    """The four sections, by key. A sentence about each guess is appended to `guesses`.

    `base_type`, `lock` and `plan` are what the user asked for, and `passive` comes from the SRDF.
    """
    if base_type is not None and base_type not in _BASE_SPEEDS:
        raise InputError(f"unknown base '{base_type}'; {format_choices(base_type, _BASE_SPEEDS)}")
    base_link = link_roles.guess_base_link(urdf, is_mobile=base_type != "fixed")
    movable = {joint.name: joint for joint in urdf.descendant_joints(base_link) if joint.is_movable}
    _check_requested_joints(movable, lock, plan)
    # With no joint planned, all links are part of the base's body.
    _, links = build_tree(urdf, Base(type="fixed", link=base_link), [], lock)
    T_base_link = {name: frame.T_body_link for name, frame in links.items()}
    roles = link_roles.unplanned_joint_roles(urdf, base_link, T_base_link, passive)
    base = _base_section(urdf, base_link, base_type, T_base_link, roles, guesses)

    unplanned = {
        name: role for name, role in roles.items() if name not in plan and name not in lock
    }
    guesses += _unplanned_notes(unplanned)
    locked = {
        name: movable[name].default_position
        for name, role in unplanned.items()
        if role != link_roles.WHEEL
    }
    planned = [
        joint
        for name, joint in movable.items()
        if not joint.mimic and name not in unplanned and name not in lock
    ]
    may_be_coupled = [joint for joint in planned if joint.name not in plan]
    leaders = find_telescopes(urdf, may_be_coupled, T_base_link)
    for leader in dict.fromkeys(leaders.values()):
        names = ", ".join(name for name in leaders if leaders[name] == leader)
        guesses.append(f"Coupled to {leader}, as one motor drives a telescope: {names} (--plan).")
    return {
        "base": base,
        "joints": _joints_section([one for one in planned if one.name not in leaders], guesses),
        "coupled": {name: {"follows": leader} for name, leader in leaders.items()},
        "locked": locked | dict(lock),
    }


def _check_requested_joints(
    movable: dict[str, Joint], lock: Mapping[str, float], plan: Sequence[str]
) -> None:
    for name in (*lock, *plan):
        if name not in movable:
            raise InputError(f"unknown joint '{name}'; {format_choices(name, movable)}")
        if mimic := movable[name].mimic:
            raise InputError(f"joint '{name}' mimics '{mimic.joint}'; lock or plan that instead")
        if name not in lock:
            continue
        if name in plan:
            raise InputError(f"joint '{name}' is both planned and locked")
        if violation := movable[name].limit_violation(lock[name]):
            raise InputError(f"joint '{name}' is locked at {violation}")


def _unplanned_notes(roles: Mapping[str, str]) -> list[str]:
    """A sentence for each role, which names its joints and the flags that overrule the guess."""
    notes = []
    for role in dict.fromkeys(roles.values()):
        names = ", ".join(name for name in roles if roles[name] == role)
        if role == link_roles.WHEEL:
            notes.append(f"Not planned, as {role}: {names} (--plan).")
        else:
            notes.append(f"Locked as near zero as they go, as {role}: {names} (--lock, --plan).")
    return notes


def _joints_section(planned: list[Joint], guesses: list[str]) -> dict[str, dict[str, float]]:
    if len(planned) > MAX_JOINTS:
        raise InputError(
            f"{len(planned)} joints to plan, and the limit is {MAX_JOINTS}; hold some with --lock"
        )
    if without_speed := [joint.name for joint in planned if joint.max_speed <= 0]:
        guesses.append(
            f"Speeds of {_DEFAULT_REVOLUTE_SPEED:g} rad/s or {_DEFAULT_PRISMATIC_SPEED:g} m/s, "
            f"as the URDF has none: {', '.join(without_speed)}."
        )
    for joint in planned:
        if joint.max_speed > MAX_RADIANS:
            guesses.append(
                f"A speed of {_joint_entry(joint)['speed']:g} for {joint.name}, as the URDF's "
                f"{joint.max_speed:g} cannot be in radians or metres a second."
            )
    if planned:
        guesses.append(
            f"Joints reach full speed in {_RAMP_TIME:g} s, "
            f"at up to {_MAX_ACCELERATION:g} rad/s^2 or m/s^2."
        )
    return {joint.name: _joint_entry(joint) for joint in planned}


def _joint_entry(joint: Joint) -> dict[str, float]:
    """A planned joint's entry in the robot file. It has a speed only if the URDF's is no use."""
    joint.check_limits_are_radians()
    entry = {"home": joint.default_position}
    speed = joint.max_speed
    if not 0 < speed <= MAX_RADIANS:
        speed = _DEFAULT_PRISMATIC_SPEED if joint.kind == "prismatic" else _DEFAULT_REVOLUTE_SPEED
        entry["speed"] = speed
    entry["acceleration"] = round(min(speed / _RAMP_TIME, _MAX_ACCELERATION), 6)
    return entry


def _base_section(
    urdf: Urdf,
    base_link: str,
    base_type: str | None,
    T_base_link: dict[str, FloatArray],
    roles: dict[str, str],
    guesses: list[str],
) -> dict[str, Any]:
    vertices_base = _link_vertices(urdf, T_base_link)
    if base_link in urdf.parent_joints:
        guesses.append(
            f"The base is {base_link}. The joints above it only place the robot in its world."
        )
    wheel_count = link_roles.count_drive_wheels(urdf, T_base_link, roles)
    if base_type is None:
        base_type, reason = _guess_base_type(wheel_count)
        guesses.append(f"The base is of type {base_type}: {reason} (--base).")
    height = _chassis_depth(urdf, vertices_base, roles)
    is_bolted = base_type == "fixed" and wheel_count is None
    min_height = _MIN_FIXED_BASE_HEIGHT if is_bolted else _MIN_BASE_HEIGHT
    if height > min_height:
        guesses.append(
            f"{base_link} is {height:g} m above the floor, where the base's lowest point is."
        )
    else:
        height = 0.0
    speed = _BASE_SPEEDS[base_type]
    if speed:
        stated = _stated_base_speeds(urdf, base_link, T_base_link, roles, guesses)
        linear, angular = min(speed[0], stated[0]), min(speed[-1], stated[1])
        speed = [linear] * (len(speed) - 1) + [angular]
        guesses.append(
            f"The base moves at {linear:g} m/s and {angular:g} rad/s, "
            "and accelerates at 1 m/s^2 and 1 rad/s^2."
        )
    return {
        "type": base_type,
        "link": base_link,
        "height": height,
        "speed": speed,
        "acceleration": [1.0] * len(speed),
    }


def _stated_base_speeds(
    urdf: Urdf,
    base_link: str,
    T_base_link: dict[str, FloatArray],
    roles: dict[str, str],
    guesses: list[str],
) -> tuple[float, float]:
    """The m/s and rad/s that the base's virtual joints and its wheels allow, or infinity."""
    linear = angular = math.inf
    for joint in urdf.chain_to_root(base_link):
        if joint.kind == "prismatic":
            linear = min(linear, stated_speed(urdf, joint.name))
        elif joint.is_movable:
            angular = min(angular, stated_speed(urdf, joint.name))
        if 0 < joint.upper - joint.lower < math.inf:
            guesses.append(
                f"The limits {joint.lower:g} to {joint.upper:g} of {joint.name} are not kept: "
                "the map bounds the base."
            )
    for wheel, radius in link_roles.drive_wheel_radii(urdf, T_base_link, roles).items():
        rim_speed = radius * stated_speed(urdf, wheel)
        lever = math.hypot(*T_base_link[urdf.joints[wheel].child][:2, 3])
        linear = min(linear, rim_speed)
        angular = min(angular, rim_speed / lever if lever else math.inf)
    return float(f"{linear:.4g}"), float(f"{angular:.4g}")


def _link_vertices(urdf: Urdf, T_base_link: dict[str, FloatArray]) -> dict[str, FloatArray]:
    """Each link's (N, 3) collision vertices in the base's frame, checked for plausible sizes."""
    vertices_base = {
        name: se3.apply(T, surface_triangles(urdf.links[name])).reshape(-1, 3)
        for name, T in T_base_link.items()
    }
    if not any(map(len, vertices_base.values())):
        raise InputError("no link has <collision> geometry to fit spheres to")
    for name, vertices in vertices_base.items():
        reach = abs(vertices).max(initial=0)
        if reach > MAX_SIZE:
            advice = "check the units, which are metres"
            raise InputError(f"link {name} reaches {reach:.0f} m from the base; {advice}")
    return vertices_base


def _guess_base_type(wheel_count: int | None) -> tuple[str, str]:
    """The type, and the reason to give the user."""
    if wheel_count == 2:
        return "diff", "it has two driven wheels"
    if wheel_count is None:
        return "omni", "no wheels were found, so it may be fixed"
    return "omni", "check that it can move sideways"


def _chassis_depth(
    urdf: Urdf, vertices_base: dict[str, FloatArray], roles: dict[str, str]
) -> float:
    """How many metres the chassis and its wheels reach below the origin of the base's link."""

    def is_arm_joint(joint: Joint) -> bool:
        is_below_base = joint.parent in vertices_base
        return is_below_base and joint.is_movable and roles.get(joint.name) != link_roles.WHEEL

    lowest = min(
        float(vertices[:, 2].min(initial=0))
        for link, vertices in vertices_base.items()
        if not any(map(is_arm_joint, urdf.chain_to_root(link)))
    )
    return round(-lowest, 4)
