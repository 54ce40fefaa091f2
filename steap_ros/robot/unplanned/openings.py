"""Spheres that cover every opening of a hand, so that a plan holds whatever the fingers do.

The space between the open fingers stays free where it can, because an object is grasped there.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from steap_ros.arrays import FloatArray, IntArray
from steap_ros.robot.kinematics import body_poses
from steap_ros.robot.model import Robot
from steap_ros.robot.spheres import LinkSpheres, append_spheres, group_spheres
from steap_ros.robot.unplanned.posing import (
    unplanned_joints,
    unplanned_joints_above,
    with_unplanned_joints,
)

OPENINGS = "an opening of the hand"  # stands for a link's name
_MAX_FINGER_LENGTH = 0.2  # metres from a joint to the farthest sphere's centre that it moves
_MAX_PROTRUSION = 0.015  # metres that a finger's spheres may leave the hull of the hand's
_EVEN_OPENINGS = 7  # with all joints at the same share of their ranges
_MIXED_OPENINGS = 24  # for each hand with several joints
_DIRECTIONS = np.random.default_rng(0).normal(size=(300, 3))
_DIRECTIONS /= np.linalg.norm(_DIRECTIONS, axis=1, keepdims=True)


def finger_joints(robot: Robot) -> list[str]:
    """The unplanned joints at an arm's end that move something small, and no tool or sensor."""
    description = robot.description
    frames = filter(None, (description.tool, *(sensor.frame for sensor in description.sensors)))
    excluded = set().union(*(unplanned_joints_above(robot, frame) for frame in frames))
    fingers = []
    for name in unplanned_joints(robot):
        joint = robot.urdf.joints[name]
        body, T_body_child = robot.links[joint.child]
        is_at_end = body > 0 and body not in robot.tree.parent
        if is_at_end and name not in excluded and math.isfinite(joint.lower):
            centres = robot.spheres.spheres_body[_spheres_moved_by(robot, {name}), :3]
            lengths = np.linalg.norm(centres - T_body_child[:3, 3], axis=1)
            if len(lengths) and lengths.max() < _MAX_FINGER_LENGTH:
                fingers.append(name)
    return fingers


def with_hand_openings(robot: Robot) -> Robot:
    """A copy of a freshly loaded robot, with further spheres for each hand that can open."""
    hands: dict[int, list[str]] = {}
    for name in finger_joints(robot):
        hands.setdefault(robot.links[robot.urdf.joints[name].child].body, []).append(name)
    for body, joints in hands.items():
        robot = _with_spheres(robot, body, *_cover_openings(robot, body, joints))
    return robot


def _spheres_moved_by(robot: Robot, joints: set[str]) -> IntArray:
    """The indices of the spheres that any of these unplanned joints moves."""
    is_moved = [
        link in robot.links and not joints.isdisjoint(unplanned_joints_above(robot, link))
        for link in robot.group_links
    ]
    return np.flatnonzero(np.array(is_moved)[robot.spheres.sphere_group])


def _cover_openings(robot: Robot, body: int, joints: list[str]) -> tuple[FloatArray, IntArray]:
    """(N, 4) spheres in the body's frame, and (N,) which of the robot's spheres each is a copy of.

    They are those of the widest opening, and any that reach out of its hull in another opening.
    """
    fingers = _spheres_moved_by(robot, set(joints))
    openings = np.array(
        [
            with_unplanned_joints(robot, positions).spheres.spheres_body[fingers]
            for positions in _sample_openings(robot, joints)
        ]
    )
    widest = int(openings[..., :3].var(axis=1).sum(axis=1).argmax())
    chosen = list(range(widest * len(fingers), (widest + 1) * len(fingers)))
    candidates = openings.reshape(-1, 4)
    extents = _extents(candidates)
    on_palm = np.setdiff1d(np.flatnonzero(robot.spheres.sphere_body == body), fingers)
    hull = np.vstack([extents[chosen], _extents(robot.spheres.spheres_body[on_palm])]).max(axis=0)
    while (protrusions := (extents - hull).max(axis=1)).max() > _MAX_PROTRUSION:
        chosen.append(int(protrusions.argmax()))
        hull = np.maximum(hull, extents[chosen[-1]])
    return candidates[chosen], fingers[np.array(chosen) % len(fingers)]


def _sample_openings(robot: Robot, joints: list[str]) -> list[dict[str, float]]:
    """Positions of a hand's joints. Two fingers may open towards opposite ends of their ranges."""
    shares = np.tile(np.linspace(0, 1, _EVEN_OPENINGS)[:, None], len(joints))
    if len(joints) > 1:
        mixed = np.random.default_rng(0).uniform(-1, 2, (_MIXED_OPENINGS, len(joints)))
        shares = np.vstack([shares, mixed.clip(0, 1)])
    lower = np.array([robot.urdf.joints[name].lower for name in joints])
    upper = np.array([robot.urdf.joints[name].upper for name in joints])
    rows = (lower + shares * (upper - lower)).tolist()
    return [dict(zip(joints, row, strict=True)) for row in rows]


def _extents(spheres: FloatArray) -> FloatArray:
    """(N, D) how far each of (N, 4) spheres reaches in each of the `_DIRECTIONS`."""
    return spheres[:, :3] @ _DIRECTIONS.T + spheres[:, 3:]


def _with_spheres(robot: Robot, body: int, spheres_body: FloatArray, originals: IntArray) -> Robot:
    """Add copies of some spheres, which are checked against whatever their originals are.

    A pair that overlaps in the file's home or travel pose is not, so that those poses stay valid.
    """
    cover = {OPENINGS: LinkSpheres(body, spheres_body)}
    added, names = group_spheres(cover, lambda a, b: False, None)
    order = cdist(added.spheres_body, spheres_body).argmin(axis=1)  # Grouping has reordered them.
    checked = robot.spheres.checked[:, originals[order]]
    joints = robot.description.joints.values()
    travel = [joint.home if joint.travel is None else joint.travel for joint in joints]
    for pose in (robot.home, np.append(robot.home[:3], travel)):
        T_map_body = body_poses(robot.tree, pose)
        own, new = robot.spheres.in_map_frame(T_map_body), added.in_map_frame(T_map_body)
        checked &= cdist(own[:, :3], new[:, :3]) > own[:, 3:] + new[:, 3]
    spheres = append_spheres(robot.spheres, added, checked)
    return replace(robot, spheres=spheres, group_links=[*robot.group_links, *names])
