"""Build a robot from its YAML file and its URDF."""

import math
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from steap_ros import resources
from steap_ros.compiled import Array
from steap_ros.errors import InputError
from steap_ros.files import choices, read_yaml, validate
from steap_ros.geometry import se3
from steap_ros.robot.description import Description
from steap_ros.robot.kinematics import Tree, body_poses
from steap_ros.robot.model import Robot
from steap_ros.robot.spheres import cover, gather
from steap_ros.robot.urdf import MOVABLE, Urdf, read_urdf


def find_robot(name: str | Path, relative_to: Path = Path()) -> Path:
    """The YAML file of a shipped robot, or the given path."""
    return resources.find("robot", name, "config/robots", relative_to)


def load_robot(name: str | Path, relative_to: Path = Path()) -> Robot:
    """Load a shipped robot by name, or a robot file by path."""
    path = find_robot(name, relative_to)
    description = validate(Description, read_yaml(path), path)
    urdf = read_urdf(path.parent / description.urdf)
    try:
        _check_names(description, urdf)
        return _assemble(description, urdf)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _check_names(description: Description, urdf: Urdf) -> None:
    movable = [name for name, joint in urdf.joints.items() if joint.kind in MOVABLE]
    for name in (*description.joints, *description.locked):
        if name not in movable:
            raise InputError(f"unknown joint '{name}'; {choices(name, movable)}")
    for name, value in description.locked.items():
        if name in description.joints:
            raise InputError(f"joint '{name}' is both planned and locked")
        if not urdf.joints[name].lower <= value <= urdf.joints[name].upper:
            raise InputError(f"joint '{name}' is locked at {value:g}, outside its limits")
    for name, planned in description.joints.items():
        if (planned.speed or urdf.joints[name].speed) <= 0:
            raise InputError(f"joint '{name}' has no velocity limit in the URDF; give it a speed")
    for joint in urdf.joints.values():
        if joint.mimics in description.joints:
            raise InputError(f"joint '{joint.name}' mimics the planned joint '{joint.mimics}': not supported")
    ignored = [link for pair in description.ignore_collisions for link in pair]
    frames = [description.base.link, description.tool or description.base.link]
    for link in (*frames, *(sensor.frame for sensor in description.sensors), *ignored):
        if link not in urdf.links:
            raise InputError(f"unknown link '{link}'; {choices(link, urdf.links)}")
    if any(joint.child == description.base.link for joint in urdf.joints.values()):
        raise InputError(f"base.link '{description.base.link}' should be the URDF's root, at floor level")


def _tree(description: Description, urdf: Urdf) -> tuple[Tree, dict[str, tuple[int, Array]]]:
    """Merge the links that no planned joint separates."""
    names = list(description.joints)
    order, parent, T_parent_joint = [], np.zeros(len(names), dtype=np.int64), np.zeros((len(names), 4, 4))
    links = {description.base.link: (0, np.eye(4))}
    pending = [description.base.link]
    while pending:
        link = pending.pop()
        body, T_body_link = links[link]
        for joint in (joint for joint in urdf.joints.values() if joint.parent == link):
            if joint.name in names:
                j = names.index(joint.name)
                T_joint_body = se3.pose(np.zeros(3), Rotation.align_vectors([joint.axis], [[0, 0, 1]])[0])
                order.append(j)
                parent[j], T_parent_joint[j] = body, T_body_link @ joint.T_parent_joint @ T_joint_body
                links[joint.child] = (j + 1, T_joint_body.T)
            else:
                position = joint.held_at(description.locked)
                links[joint.child] = (body, T_body_link @ joint.T_parent_child(position))
            pending.append(joint.child)
    if loose := [link for link in urdf.links if link not in links]:
        raise InputError(f"link '{loose[0]}' is not connected to '{description.base.link}'")
    prismatic = np.array([urdf.joints[name].kind == "prismatic" for name in names], dtype=bool)
    return Tree(np.array(order, dtype=np.int64), parent, T_parent_joint, prismatic), links


def _assemble(description: Description, urdf: Urdf) -> Robot:
    tree, links = _tree(description, urdf)
    planned = [(urdf.joints[name], extra) for name, extra in description.joints.items()]
    home = np.array([0.0, 0.0, 0.0, *(extra.home for _, extra in planned)])
    covers = {
        link: (body, np.vstack([cover(s.moved(T), description.sphere_tolerance) for s in urdf.links[link]]))
        for link, (body, T) in links.items()
        if urdf.links[link]
    }
    if not any(body == 0 for body, _ in covers.values()):
        raise InputError("the URDF gives the base no <collision> geometry")
    ignored = {frozenset(pair) for pair in description.ignore_collisions}

    def may_collide(a: str, b: str) -> bool:
        bodies = {links[a][0], links[b][0]}
        adjacent = len(bodies) == 1 or any(body and tree.parent[body - 1] in bodies for body in bodies)
        return not adjacent and frozenset((a, b)) not in ignored

    base = description.base
    robot = Robot(
        description,
        urdf,
        tree,
        links,
        *gather(covers, may_collide, body_poses(tree, home)),
        lower=np.array([-math.inf] * 3 + [joint.lower for joint, _ in planned]),
        upper=np.array([math.inf] * 3 + [joint.upper for joint, _ in planned]),
        speed=np.array([*base.on_all_axes(base.speed), *(extra.speed or joint.speed for joint, extra in planned)]),
        acceleration=np.array([*base.on_all_axes(base.acceleration), *(extra.acceleration for _, extra in planned)]),
        angular=np.array([False, False, True, *(joint.kind == "continuous" for joint, _ in planned)]),
        home=home,
    )
    robot.with_joints(home, dict(zip(robot.joint_names, home[3:], strict=True)))  # Home is within limits.
    return robot
