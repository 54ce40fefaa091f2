"""Guess from names and geometry which link is the base, which the tool, and what not to plan."""

import re
from collections.abc import Collection, Sequence

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.errors import InputError
from steap_ros.robot.urdf.joints import MULTI_DOF_KINDS, Joint
from steap_ros.robot.urdf.meshes import convex_shapes
from steap_ros.robot.urdf.reader import Urdf

# The roles of joints that are not planned, as the user reads them.
WHEEL = "wheels and casters"
_GRIPPER = "grippers"
_HEAD = "heads and sensor mounts"
_NO_RANGE = "without a range"
_PASSIVE = "passive"
_INHERITED_ROLES = (WHEEL, _GRIPPER, _HEAD)  # by the joints that such a joint carries

# Numbers of independent joints in a row.
_MAX_WHEEL_CHAIN = 3
_MAX_HEAD_CHAIN = 4
_MIN_ARM_CHAIN = 3

_MAX_AXLE_SLOPE = 0.1  # the sine of the angle between a wheel's axis and the floor
_MIN_ROUNDNESS = 0.9  # of a wheel's radius, that it has to reach both up and down

_WORLD_NAME = re.compile(r"world|map|odom|earth|ground", re.I)
_CASTER_NAME = re.compile(r"cast[eo]r|swivel|roller|steer", re.I)
_WHEEL_NAME = re.compile(rf"wheel|rocker|bogie|suspension|sprocket|{_CASTER_NAME.pattern}", re.I)
_SUSPENSION_NAME = re.compile(r"susp|rock|bog")
_FINGER_NAME = re.compile(r"finger|thumb|knuckle|jaw|claw|grip(?!.*(roll|pitch|yaw|rot))", re.I)
_PALM_NAME = re.compile(r"palm|(^|_)hand(_link)?$", re.I)
_HEAD_NAME = re.compile(
    r"head|neck|laser|lidar|camera|ptu|(^|_)eye|^(joint_)?(pan|tilt)(_joint)?$", re.I
)
_PASSIVE_NAME = re.compile(r"bellows|passive", re.I)
_RIGHT_ARM_NAME = re.compile(r"right|(^|_)r_", re.I)
_NOT_A_TOOL_NAME = re.compile(r"camera|optical|finger|aruco|inertia", re.I)
# The most telling pattern comes first.
_TOOL_NAMES = [
    r"tcp|grasp|tool_?(frame|point|center)",
    r"end_?eff|(^|_)ee?f?(_link)?$",
    r"tool0",
    r"tool",
    r"flange|hand",
]


def guess_base_link(urdf: Urdf, is_mobile: bool) -> str:
    """The root link, or the link below the virtual joints that only place the robot in a world."""
    roots = [link for link in urdf.links if link not in urdf.parent_joints]
    root = max(roots, key=lambda link: _count_links_with_geometry(urdf, link))
    stem = _joints_before_geometry(urdf, root)
    moving = [joint for joint in stem if joint.kind != "fixed"]
    if multi_dof := [joint for joint in moving if joint.kind in MULTI_DOF_KINDS]:
        return multi_dof[-1].child
    if not is_mobile:
        return root
    if len(moving) >= 3 and _are_x_y_yaw(moving[:3]):
        return moving[2].child
    if stem and stem[0].kind == "fixed" and _WORLD_NAME.match(root):
        is_upright = np.isclose(stem[0].T_parent_joint[2, 2], 1)
        return stem[0].child if is_upright else root
    return root


def _count_links_with_geometry(urdf: Urdf, root: str) -> int:
    """How many of the links that `root` carries have collision geometry."""
    return sum(bool(urdf.links[joint.child]) for joint in urdf.descendant_joints(root))


def _joints_before_geometry(urdf: Urdf, root: str) -> list[Joint]:
    """The joints from the root down to the first link with geometry, or to the first fork."""
    joints = []
    link = root
    while not urdf.links[link]:
        branches = [joint for joint in urdf.child_joints(link) if _carries_geometry(urdf, joint)]
        if len(branches) != 1:
            break
        joints.append(branches[0])
        link = branches[0].child
    return joints


def _carries_geometry(urdf: Urdf, joint: Joint) -> bool:
    return any(
        urdf.links[carried.child] for carried in (joint, *urdf.descendant_joints(joint.child))
    )


def _are_x_y_yaw(joints: list[Joint]) -> bool:
    """Whether three joints are two level slides and then a rotation about the vertical."""
    is_prismatic = [joint.kind == "prismatic" for joint in joints]
    verticality = [abs(joint.T_parent_joint[2, :3] @ joint.axis) for joint in joints]
    return is_prismatic == [True, True, False] and np.allclose(verticality, [0, 0, 1], atol=1e-3)


def unplanned_joint_roles(
    urdf: Urdf, base_link: str, T_base_link: dict[str, FloatArray], passive: Collection[str]
) -> dict[str, str]:
    """The role of each movable joint that should not be planned. Mimic joints are not listed."""
    roles: dict[str, str] = {}
    for joint in urdf.descendant_joints(base_link):
        if joint.kind in MULTI_DOF_KINDS and _carries_geometry(urdf, joint):
            raise InputError(
                f"joint '{joint.name}' is {joint.kind}, which only the joint above the base may be"
            )
        if not _is_independent(joint):
            continue
        if role := _guess_role(urdf, joint, T_base_link, roles):
            roles[joint.name] = role
        elif joint.lower == joint.upper:
            roles[joint.name] = _NO_RANGE
        elif joint.name in passive or _PASSIVE_NAME.search(joint.name):
            roles[joint.name] = _PASSIVE
    return roles


def _guess_role(
    urdf: Urdf, joint: Joint, T_base_link: dict[str, FloatArray], roles: dict[str, str]
) -> str | None:
    """Whether a joint is of a wheel, a gripper or a head, given the `roles` of those above it."""
    ancestors = [
        ancestor
        for ancestor in urdf.chain_to_root(joint.parent)
        if ancestor.parent in T_base_link and _is_independent(ancestor)
    ]
    for ancestor in ancestors:
        if roles.get(ancestor.name) in _INHERITED_ROLES:
            return roles[ancestor.name]
    chain_length = _longest_chain_from(urdf, joint)
    is_on_chassis = all(ancestor.name in roles for ancestor in ancestors)
    may_be_wheel = is_on_chassis and chain_length <= _MAX_WHEEL_CHAIN
    if may_be_wheel and (_is_named(_WHEEL_NAME, joint) or _rolls(urdf, joint, T_base_link)):
        return WHEEL
    is_below_palm = any(_PALM_NAME.search(j.parent) for j in urdf.chain_to_root(joint.child))
    if (is_below_palm and len(ancestors) >= _MIN_ARM_CHAIN) or _is_finger(joint):
        return _GRIPPER
    if chain_length <= _MAX_HEAD_CHAIN and _HEAD_NAME.search(joint.name):
        return _HEAD
    return None


def _is_independent(joint: Joint) -> bool:
    return joint.is_movable and not joint.mimic


def _is_finger(joint: Joint) -> bool:
    if joint.kind == "fixed" or "wrist" in joint.name.lower():
        return False
    return bool(_FINGER_NAME.search(joint.name))


def _is_named(pattern: re.Pattern[str], joint: Joint) -> bool:
    """Whether the name of a joint or of its child link matches."""
    return bool(pattern.search(f"{joint.name} {joint.child}"))


def _longest_chain_from(urdf: Urdf, joint: Joint) -> int:
    """The greatest number of independent joints in a row, from this one down."""

    def count_above(link: str) -> int:
        return sum(map(_is_independent, urdf.chain_to_root(link)))

    deepest = max(
        count_above(carried.child) for carried in (joint, *urdf.descendant_joints(joint.child))
    )
    return deepest - count_above(joint.parent)


def _rolls(urdf: Urdf, joint: Joint, T_base_link: dict[str, FloatArray]) -> bool:
    """Whether a joint is continuous about a level axis, and turns a round link and no joint."""
    return joint.kind == "continuous" and _rolling_radius(urdf, joint, T_base_link) > 0


def _rolling_radius(urdf: Urdf, joint: Joint, T_base_link: dict[str, FloatArray]) -> float:
    """The radius in metres of a round link that turns about a level axis, and else zero."""
    T = T_base_link[joint.child]
    shapes = convex_shapes(urdf.links[joint.child])
    if joint.kind == "prismatic" or not shapes:
        return 0.0
    if abs(T[2, :3] @ joint.axis) > _MAX_AXLE_SLOPE or _longest_chain_from(urdf, joint) > 1:
        return 0.0
    from_hub = np.vstack([shape.transformed(T).hull_points() for shape in shapes]) - T[:3, 3]
    radius = np.linalg.norm(np.cross(from_hub, T[:3, :3] @ joint.axis), axis=1).max()
    vertical_reach = min(from_hub[:, 2].max(), -from_hub[:, 2].min())
    return float(radius) if vertical_reach > _MIN_ROUNDNESS * radius else 0.0


def drive_wheel_radii(
    urdf: Urdf, T_base_link: dict[str, FloatArray], roles: dict[str, str]
) -> dict[str, float]:
    """The radius in metres of each round wheel that is no caster's, by its joint."""
    wheels = [urdf.joints[name] for name, role in roles.items() if role == WHEEL]
    radii = {
        wheel.name: _rolling_radius(urdf, wheel, T_base_link)
        for wheel in wheels
        if not _is_on_caster(urdf, wheel)
    }
    return {name: radius for name, radius in radii.items() if radius}


def _is_on_caster(urdf: Urdf, wheel: Joint) -> bool:
    return any(_is_named(_CASTER_NAME, joint) for joint in urdf.chain_to_root(wheel.child))


def count_drive_wheels(
    urdf: Urdf, T_base_link: dict[str, FloatArray], roles: dict[str, str]
) -> int | None:
    """At how many places the base has a wheel that is no caster. None if it has no wheel at all."""
    wheels = [
        joint
        for joint in urdf.joints.values()
        if roles.get(joint.name) == WHEEL or "wheel" in joint.child.lower()
    ]
    if not wheels:
        return None
    hubs = set()
    for wheel in wheels:
        is_caster = _is_on_caster(urdf, wheel)
        if wheel.child in T_base_link and not is_caster and not _SUSPENSION_NAME.search(wheel.name):
            # Rounding to 0.1 m makes one hub of a wheel's several links.
            hubs.add(tuple(T_base_link[wheel.child][:2, 3].round(1)))
    return len(hubs)


def guess_tool_link(
    urdf: Urdf, planned: Sequence[str], end_effector_links: Sequence[str]
) -> str | None:
    """A link that the last joint of the longest arm carries, or None if no joint is planned.

    It is one that is named like a tool, or else an end effector of the SRDF, or else the farthest.
    """
    if not planned:
        return None
    candidates = _tool_candidates(urdf, _wrist_link(urdf, planned))
    named = [
        link for pattern in _TOOL_NAMES for link in candidates if re.search(pattern, link, re.I)
    ]
    in_srdf = [link for link in end_effector_links if link in candidates]
    farthest = max(candidates, key=lambda link: len(urdf.chain_to_root(link)))
    return [*named, *in_srdf, farthest][0]


def _wrist_link(urdf: Urdf, planned: Sequence[str]) -> str:
    """The child of the last joint of the longest arm. Of two such arms, the right one wins."""
    links = [urdf.joints[name].child for name in planned]
    depths = {
        link: sum(joint.name in planned for joint in urdf.chain_to_root(link)) for link in links
    }
    deepest = [link for link in links if depths[link] == max(depths.values())]
    return max(deepest, key=lambda link: bool(_RIGHT_ARM_NAME.search(link)))


def _tool_candidates(urdf: Urdf, wrist: str) -> list[str]:
    """The wrist and the links that it carries, without fingers, cameras and the like."""
    links = [wrist]
    for joint in urdf.descendant_joints(wrist):
        moves_on_palm = joint.kind != "fixed" and _PALM_NAME.search(joint.parent)
        if joint.parent in links and not (_is_finger(joint) or moves_on_palm):
            links.append(joint.child)
    return [link for link in links if link == wrist or not _NOT_A_TOOL_NAME.search(link)]
