"""Guess from names and places which link is the base, and which joints a planner should move."""

import re
from collections.abc import Collection, Sequence

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.errors import InputError
from steap_ros.robot.urdf.joints import MOVABLE, Joint
from steap_ros.robot.urdf.meshes import solids
from steap_ros.robot.urdf.reader import Urdf

WHEEL, GRIPPER, HEAD = "wheels and casters", "grippers", "heads and sensor mounts"
STILL, PASSIVE = "without a range", "passive in the SRDF"

_WORLD = re.compile(r"world|map|odom|earth|ground", re.I)
_CASTER = re.compile(r"cast[eo]r|swivel|roller|steer", re.I)
_WHEEL = re.compile(rf"wheel|rocker|bogie|suspension|sprocket|{_CASTER.pattern}", re.I)
_FINGER = re.compile(r"finger|thumb|knuckle|jaw|claw|grip(?!.*(roll|pitch|yaw|rot))", re.I)
_PALM = re.compile(r"palm|(^|_)hand(_link)?$", re.I)
_HEAD = re.compile(
    r"head|neck|laser|lidar|camera|ptu|(^|_)eye|^(joint_)?(pan|tilt)(_joint)?$", re.I
)
_TOOLS = [
    r"tcp|grasp|tool_?(frame|point|center)",
    r"end_?eff|(^|_)ee?f?(_link)?$",
    r"tool0",
    r"tool",
    r"flange|hand",
]
_NOT_A_TOOL = re.compile(r"camera|optical|finger|aruco|inertia", re.I)


def base_link(urdf: Urdf, mobile: bool) -> str:
    """The root, or the link below the joints that only place the robot in its world."""
    roots = [link for link in urdf.links if link not in urdf.above]
    link = root = max(
        roots, key=lambda root: sum(bool(urdf.links[j.child]) for j in urdf.below(root))
    )
    passed: list[Joint] = []
    while (
        not urdf.links[link]
        and len(joints := [j for j in urdf.under(link) if _carries_geometry(urdf, j)]) == 1
    ):
        passed.append(joints[0])
        link = joints[0].child
    moving = [joint for joint in passed if joint.kind != "fixed"]
    if free := [joint for joint in moving if joint.kind in ("planar", "floating")]:
        return free[-1].child
    if mobile and len(moving) >= 3 and _span_the_floor(moving[:3]):
        return moving[2].child
    if mobile and passed and passed[0].kind == "fixed" and _WORLD.match(root):
        return passed[0].child if np.isclose(passed[0].T_parent_joint[2, 2], 1) else root
    return root


def _carries_geometry(urdf: Urdf, joint: Joint) -> bool:
    return any(urdf.links[j.child] for j in (joint, *urdf.below(joint.child)))


def _span_the_floor(joints: list[Joint]) -> bool:
    slides, upright = (
        [j.kind == "prismatic" for j in joints],
        [abs(j.T_parent_joint[2, :3] @ j.axis) for j in joints],
    )
    return slides == [True, True, False] and np.allclose(upright, [0, 0, 1], atol=1e-3)


def left_out(
    urdf: Urdf, base: str, T_base_link: dict[str, FloatArray], passive: Collection[str]
) -> dict[str, str]:
    """Each movable joint that should not be planned, and why. Mimic joints are not listed."""
    roles: dict[str, str] = {}
    for joint in urdf.below(base):
        if joint.kind in ("planar", "floating") and _carries_geometry(urdf, joint):
            raise InputError(
                f"joint '{joint.name}' is {joint.kind}, which only the joint above the base may be"
            )
        if not _is_driven(joint):
            continue
        above = [j for j in urdf.chain(joint.parent) if j.parent in T_base_link and _is_driven(j)]
        on_base, depth = all(j.name in roles for j in above), _depth(urdf, joint)
        inherited = next(
            (roles[j.name] for j in above if roles.get(j.name) in (WHEEL, GRIPPER, HEAD)), None
        )
        in_hand = len(above) >= 3 and any(_PALM.search(j.parent) for j in urdf.chain(joint.child))
        if inherited:
            roles[joint.name] = inherited
        elif depth <= 3 and on_base and (_named(_WHEEL, joint) or _rolls(urdf, joint, T_base_link)):
            roles[joint.name] = WHEEL
        elif in_hand or _is_finger(joint):
            roles[joint.name] = GRIPPER
        elif depth <= 4 and _HEAD.search(joint.name):
            roles[joint.name] = HEAD
        elif joint.lower == joint.upper:
            roles[joint.name] = STILL
        elif joint.name in passive:
            roles[joint.name] = PASSIVE
    return roles


def _is_driven(joint: Joint) -> bool:
    return joint.kind in MOVABLE and not joint.mimics


def _is_finger(joint: Joint) -> bool:
    return (
        joint.kind != "fixed"
        and bool(_FINGER.search(joint.name))
        and "wrist" not in joint.name.lower()
    )


def _named(pattern: re.Pattern[str], joint: Joint) -> bool:
    return bool(pattern.search(f"{joint.name} {joint.child}"))


def _depth(urdf: Urdf, joint: Joint) -> int:
    """The most driven joints in a row, from this one down."""
    deepest = max(
        sum(map(_is_driven, urdf.chain(j.child))) for j in (joint, *urdf.below(joint.child))
    )
    return deepest - sum(map(_is_driven, urdf.chain(joint.parent)))


def _rolls(urdf: Urdf, joint: Joint, T_base_link: dict[str, FloatArray]) -> bool:
    """Whether it turns for ever about a level axis, carries no other joint, and is round."""
    T, shapes = T_base_link[joint.child], solids(urdf.links[joint.child])
    if (
        joint.kind != "continuous"
        or abs(T[2, :3] @ joint.axis) > 0.1
        or _depth(urdf, joint) > 1
        or not shapes
    ):
        return False
    points = np.vstack([shape.moved(T).hull() for shape in shapes]) - T[:3, 3]
    radius = np.linalg.norm(np.cross(points, T[:3, :3] @ joint.axis), axis=1).max()
    return bool(min(points[:, 2].max(), -points[:, 2].min()) > 0.9 * radius)


def drive_wheels(
    urdf: Urdf, T_base_link: dict[str, FloatArray], roles: dict[str, str]
) -> int | None:
    """On how many sides of the base there is a wheel that is no caster. None if there are no wheels at all."""
    wheels = [
        j for j in urdf.joints.values() if roles.get(j.name) == WHEEL or "wheel" in j.child.lower()
    ]
    driven = [
        j
        for j in wheels
        if j.child in T_base_link and not any(_named(_CASTER, k) for k in urdf.chain(j.child))
    ]
    hubs = {
        tuple(T_base_link[j.child][:2, 3].round(1))
        for j in driven
        if not re.search("susp|rock|bog", j.name)
    }
    return len(hubs) if wheels else None


def tool_link(urdf: Urdf, planned: Sequence[str], hands: Sequence[str]) -> str | None:
    """A link that the last joint of the longest arm carries: by its name, from the SRDF, or else the farthest."""
    if not planned:
        return None
    chains = {
        name: [j.child for j in urdf.chain(urdf.joints[name].child) if j.name in planned]
        for name in planned
    }
    longest = [
        chain[0] for chain in chains.values() if len(chain) == max(map(len, chains.values()))
    ]
    wrist = max(longest, key=lambda link: bool(re.search(r"right|(^|_)r_", link, re.I)))
    carried = [wrist]
    for joint in urdf.below(wrist):
        in_hand = _is_finger(joint) or (joint.kind != "fixed" and _PALM.search(joint.parent))
        if joint.parent in carried and not in_hand:
            carried.append(joint.child)
    carried = [link for link in carried if link == wrist or not _NOT_A_TOOL.search(link)]
    named = [link for pattern in _TOOLS for link in carried if re.search(pattern, link, re.I)]
    farthest = max(carried, key=lambda link: len(urdf.chain(link)))
    return next(iter(named or [link for link in hands if link in carried]), farthest)
