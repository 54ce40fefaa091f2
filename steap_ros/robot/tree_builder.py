"""From a URDF's links and joints to the bodies that the planner moves."""

import hashlib
from collections.abc import Collection, Mapping, Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from steap_ros.arrays import FloatArray
from steap_ros.errors import InputError
from steap_ros.geometry import se3
from steap_ros.robot.kinematics import KinematicTree
from steap_ros.robot.robot_file import Base
from steap_ros.robot.urdf.meshes import rounded
from steap_ros.robot.urdf.reader import Urdf

Links = dict[str, tuple[int, FloatArray]]  # each link's body, and T_body_link


def motion_fingerprint(urdf: Urdf, planned: Collection[str], locked: Mapping[str, float]) -> str:
    """Changes with the poses that links can take relative to each other."""
    digest = hashlib.sha256()
    for name, joint in sorted(urdf.joints.items()):
        _, gain, offset = urdf.coupling(name, planned, locked)
        span = np.clip([joint.lower, joint.upper], -100, 100) * (name in planned)
        digest.update(
            rounded(np.concatenate([joint.T_parent_child(offset).ravel(), gain * joint.axis, span]))
        )
    return f"sha256:{digest.hexdigest()[:12]}"


def build_tree(
    urdf: Urdf, base: Base, planned: Sequence[str], locked: Mapping[str, float]
) -> tuple[KinematicTree, Links]:
    """Merge the links that no moving joint separates. What is above the base, such as `world`, is left out."""
    joints = urdf.below(base.link)
    couplings = {joint.name: urdf.coupling(joint.name, planned, locked) for joint in joints}
    if outside := [name for name in planned if name not in couplings]:
        raise InputError(f"joint '{outside[0]}' is not carried by base.link '{base.link}'")
    names = [
        *planned,
        *(name for name, coupling in couplings.items() if coupling.gain and name not in planned),
    ]
    order, parent, T_parent_joint = (
        [],
        np.zeros(len(names), dtype=np.int64),
        np.zeros((len(names), 4, 4)),
    )
    links = {base.link: (0, se3.from_rpy([0, 0, base.height], np.zeros(3)))}
    for joint in joints:
        (body, T_body_link), (leader, gain, offset) = links[joint.parent], couplings[joint.name]
        T_body_child = T_body_link @ joint.T_parent_child(offset)
        if not gain:
            links[joint.child] = (body, T_body_child)
            continue
        if urdf.joints[leader].kind == "continuous" and (gain % 1 or joint.kind == "prismatic"):
            raise InputError(
                f"joint '{joint.name}' counts the turns of the continuous joint '{leader}'; lock that"
            )
        j = names.index(joint.name)
        T_joint_body = se3.pose(np.zeros(3), Rotation.align_vectors([joint.axis], [[0, 0, 1]])[0])
        order.append(j)
        parent[j], T_parent_joint[j] = body, T_body_child @ T_joint_body
        links[joint.child] = (j + 1, T_joint_body.T)
    if loose := [link for link, geometry in urdf.links.items() if geometry and link not in links]:
        raise InputError(f"link '{loose[0]}' is not connected to '{base.link}', or is above it")
    tree = KinematicTree(
        np.array(order, dtype=np.int64),
        parent,
        T_parent_joint,
        np.array([urdf.joints[name].kind == "prismatic" for name in names], dtype=bool),
        np.array([3 + names.index(couplings[name].leader) for name in names], dtype=np.int64),
        np.array([couplings[name].gain for name in names], dtype=float),
    )
    return tree, links
