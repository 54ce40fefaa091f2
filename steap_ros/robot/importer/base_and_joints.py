"""The `base`, `joints` and `locked` sections of a robot file, from a URDF and the user's wishes."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from steap_ros.arrays import FloatArray
from steap_ros.errors import InputError
from steap_ros.files import choices
from steap_ros.geometry import se3
from steap_ros.robot.importer import link_roles
from steap_ros.robot.robot_file import MAX_JOINTS, Base
from steap_ros.robot.tree_builder import build_tree
from steap_ros.robot.urdf.joints import MOVABLE, Joint
from steap_ros.robot.urdf.meshes import MAX_SIZE, surface
from steap_ros.robot.urdf.reader import Urdf

_SPEED = {"omni": [0.5, 0.5, 1.0], "diff": [0.5, 1.0], "fixed": []}  # m/s and rad/s
_SLIDING, _TURNING = 0.1, 1.0  # the speed of a joint whose URDF has none
_RAMP = 0.5  # seconds to full speed
_MAX_ACCELERATION = 4.0
_BOLTED = (
    0.15  # metres that a fixed arm may reach below its origin and still be taken to stand on that
)


def lay_out(
    urdf: Urdf,
    kind: str | None,
    lock: Mapping[str, float],
    plan: Sequence[str],
    passive: Collection[str],
    guesses: list[str],
) -> dict[str, Any]:
    """The three sections. What was guessed is added to `guesses`."""
    if kind is not None and kind not in _SPEED:
        raise InputError(f"unknown base '{kind}'; {choices(kind, _SPEED)}")
    link = link_roles.base_link(urdf, kind != "fixed")
    movable = {joint.name: joint for joint in urdf.below(link) if joint.kind in MOVABLE}
    _check_wishes(movable, lock, plan)
    T_base_link = {
        name: T
        for name, (_, T) in build_tree(urdf, Base(type="fixed", link=link), [], lock)[1].items()
    }
    left_out = link_roles.left_out(urdf, link, T_base_link, passive)
    base = _base(urdf, link, kind, T_base_link, left_out, guesses)
    left_out = {
        name: role for name, role in left_out.items() if name not in plan and name not in lock
    }
    for role in dict.fromkeys(left_out.values()):
        names = ", ".join(name for name in left_out if left_out[name] == role)
        how = "Not planned" if role == link_roles.WHEEL else "Locked as near zero as they go"
        guesses.append(
            f"{how}, as {role}: {names} ({'--plan' if role == link_roles.WHEEL else '--lock, --plan'})."
        )
    locked = {
        name: movable[name].rest for name, role in left_out.items() if role != link_roles.WHEEL
    } | dict(lock)
    planned = [
        j
        for name, j in movable.items()
        if not j.mimics and name not in left_out and name not in lock
    ]
    if len(planned) > MAX_JOINTS:
        raise InputError(
            f"{len(planned)} joints to plan, and the limit is {MAX_JOINTS}; hold some with --lock"
        )
    if slow := [joint.name for joint in planned if joint.speed <= 0]:
        guesses.append(
            f"Speeds of {_TURNING:g} rad/s or {_SLIDING:g} m/s, as the URDF has none: {', '.join(slow)}."
        )
    if planned:
        guesses.append(
            f"Joints reach full speed in {_RAMP:g} s, at up to {_MAX_ACCELERATION:g} rad/s^2 or m/s^2."
        )
    return {
        "base": base,
        "joints": {joint.name: _limits(joint) for joint in planned},
        "locked": locked,
    }


def _check_wishes(
    movable: dict[str, Joint], lock: Mapping[str, float], plan: Sequence[str]
) -> None:
    for name in (*lock, *plan):
        if name not in movable:
            raise InputError(f"unknown joint '{name}'; {choices(name, movable)}")
        if coupling := movable[name].mimics:
            raise InputError(
                f"joint '{name}' mimics '{coupling.leader}'; lock or plan that instead"
            )
        if name in lock and name in plan:
            raise InputError(f"joint '{name}' is both planned and locked")
        if name in lock and (refusal := movable[name].refusal(lock[name])):
            raise InputError(f"joint '{name}' is locked at {refusal}")


def _limits(joint: Joint) -> dict[str, float]:
    joint.check_limits()
    speed = joint.speed if joint.speed > 0 else _SLIDING if joint.kind == "prismatic" else _TURNING
    limits_given = {
        "home": joint.rest,
        "acceleration": round(min(speed / _RAMP, _MAX_ACCELERATION), 6),
    }
    return limits_given | ({} if joint.speed > 0 else {"speed": speed})


def _base(
    urdf: Urdf,
    link: str,
    kind: str | None,
    T_base_link: dict[str, FloatArray],
    left_out: dict[str, str],
    guesses: list[str],
) -> dict[str, Any]:
    points = {
        name: se3.apply(T, surface(urdf.links[name])).reshape(-1, 3)
        for name, T in T_base_link.items()
    }
    if not any(map(len, points.values())):
        raise InputError("no link has <collision> geometry to fit spheres to")
    for name, corners in points.items():
        if (far := abs(corners).max(initial=0)) > MAX_SIZE:
            raise InputError(
                f"link {name} reaches {far:.0f} m from the base; check the units, which are metres"
            )
    if link in urdf.above:
        guesses.append(
            f"The base is {link}. The joints above it only place the robot in its world."
        )
    wheels = link_roles.drive_wheels(urdf, T_base_link, left_out)
    if kind is None:
        kind = "diff" if wheels == 2 else "omni"
        why = {None: "no wheels were found, so it may be fixed", 2: "it has two driven wheels"}
        guesses.append(
            f"The base is of type {kind}: {why.get(wheels, 'check that it can move sideways')} (--base)."
        )
    arm = {
        name
        for name, joint in urdf.joints.items()
        if joint.kind in MOVABLE and left_out.get(name) != link_roles.WHEEL
    }
    chassis = [
        name
        for name in points
        if not any(j.name in arm and j.parent in points for j in urdf.chain(name))
    ]
    height = round(-min(float(points[name][:, 2].min(initial=0)) for name in chassis), 4)
    height = height if height > (_BOLTED if kind == "fixed" and wheels is None else 0.005) else 0.0
    if height:
        guesses.append(f"{link} is {height:g} m above the floor, where the base's lowest point is.")
    if kind != "fixed":
        guesses.append(
            "The base moves at 0.5 m/s and 1 rad/s, and accelerates at 1 m/s^2 and 1 rad/s^2."
        )
    speed = _SPEED[kind]
    return {
        "type": kind,
        "link": link,
        "height": height,
        "speed": speed,
        "acceleration": [1.0] * len(speed),
    }
