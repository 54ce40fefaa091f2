"""Build the kinematic tree, whose bodies the planner moves, from a URDF's links and joints."""

import hashlib
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from steap_ros.errors import InputError
from steap_ros.geometry import se3
from steap_ros.robot.kinematics import BASE_DOF, KinematicTree, LinkFrame
from steap_ros.robot.robot_file import Base
from steap_ros.robot.urdf.joints import Joint
from steap_ros.robot.urdf.meshes import format_fingerprint, rounded_bytes
from steap_ros.robot.urdf.reader import Urdf

_MAX_HASHED_LIMIT = 100  # radians or metres; stands for the infinite limits of a continuous joint


def build_tree(
    urdf: Urdf, base: Base, planned: Sequence[str], locked: Mapping[str, float]
) -> tuple[KinematicTree, dict[str, LinkFrame]]:
    """Merge the links that no moving joint separates into bodies.

    Returns the tree, and where each link is in it. Links above the base, such as `world`, are left
    out.
    """
    joints = urdf.descendant_joints(base.link)
    mimics = {joint.name: urdf.resolve_mimic(joint.name, planned, locked) for joint in joints}
    for name in planned:
        if name not in mimics:
            raise InputError(f"joint '{name}' is not carried by base.link '{base.link}'")
    followers = [name for name in mimics if mimics[name].multiplier and name not in planned]
    moving = [*planned, *followers]

    order = []
    parent = np.zeros(len(moving), dtype=np.int64)
    T_parent_joint = np.zeros((len(moving), 4, 4))
    links = {base.link: LinkFrame(0, se3.from_rpy([0, 0, base.height], np.zeros(3)))}
    for joint in joints:
        body, T_body_link = links[joint.parent]
        mimic = mimics[joint.name]
        T_body_child = T_body_link @ joint.T_parent_child(mimic.offset)
        if not mimic.multiplier:
            links[joint.child] = LinkFrame(body, T_body_child)
            continue
        _check_is_periodic(joint, urdf.joints[mimic.joint], mimic.multiplier)
        T_child_new_body = joint.T_child_aligned
        j = moving.index(joint.name)
        order.append(j)
        parent[j] = body
        T_parent_joint[j] = T_body_child @ T_child_new_body
        links[joint.child] = LinkFrame(j + 1, T_child_new_body.T)
    for link, geometry in urdf.links.items():
        if geometry and link not in links:
            raise InputError(f"link '{link}' is not connected to '{base.link}', or is above it")

    coordinates = [BASE_DOF + moving.index(mimics[name].joint) for name in moving]
    tree = KinematicTree(
        order=np.array(order, dtype=np.int64),
        parent=parent,
        T_parent_joint=T_parent_joint,
        prismatic=np.array([urdf.joints[name].kind == "prismatic" for name in moving], dtype=bool),
        coordinate=np.array(coordinates, dtype=np.int64),
        multiplier=np.array([mimics[name].multiplier for name in moving], dtype=float),
    )
    return tree, links


def _check_is_periodic(joint: Joint, leader: Joint, multiplier: float) -> None:
    """Refuse a mimic joint that a whole turn of a continuous leader does not bring back."""
    if leader.kind == "continuous" and (multiplier % 1 or joint.kind == "prismatic"):
        raise InputError(
            f"joint '{joint.name}' counts the turns of the continuous joint '{leader.name}'; "
            "lock that"
        )


def motion_fingerprint(urdf: Urdf, planned: Collection[str], locked: Mapping[str, float]) -> str:
    """A hash that changes with the poses that the links can take relative to each other."""
    digest = hashlib.sha256()
    for name, joint in sorted(urdf.joints.items()):
        mimic = urdf.resolve_mimic(name, planned, locked)
        limits = np.zeros(2)
        if name in planned:
            limits = np.clip([joint.lower, joint.upper], -_MAX_HASHED_LIMIT, _MAX_HASHED_LIMIT)
        origin = joint.T_parent_child(mimic.offset).ravel()
        digest.update(
            rounded_bytes(np.concatenate([origin, mimic.multiplier * joint.axis, limits]))
        )
    return format_fingerprint(digest.hexdigest())
