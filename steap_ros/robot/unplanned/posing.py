"""The robot model with its unplanned joints at other positions than its file's."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.robot.model import Robot
from steap_ros.robot.spheres import CollisionSpheres
from steap_ros.robot.tree_builder import build_tree

_MAX_RANGE = 20.0  # radians or metres. Some URDFs give a wheel huge limits in place of none.


def unplanned_joints(robot: Robot) -> dict[str, float]:
    """The joints that move on their own and are not planned, with their positions in the model.

    A mimic joint follows its leader, and is not among them.
    Nor is one of many turns, which is taken to be a wheel or a caster unless the file locks it.
    """
    description = robot.description
    positions = {}
    for joint in robot.urdf.descendant_joints(description.base.link):
        has_range = joint.is_movable and 0 < joint.upper - joint.lower < _MAX_RANGE
        if joint.name in description.locked:
            positions[joint.name] = description.locked[joint.name]
        elif has_range and not joint.mimic and joint.name not in description.joints:
            positions[joint.name] = joint.default_position
    return positions


def unplanned_joints_above(robot: Robot, link: str) -> set[str]:
    """The names of the joints that move a link without a plan, through mimic joints too."""
    chain = (joint for joint in robot.urdf.chain_to_root(link) if joint.is_movable)
    leaders = {robot.resolve_mimic(joint.name).joint for joint in chain}
    return leaders.difference(robot.description.joints)


def with_unplanned_joints(robot: Robot, positions: Mapping[str, float]) -> Robot:
    """A copy with some unplanned joints elsewhere. Their links, and the spheres on those, move."""
    if not positions:
        return robot
    locked = robot.description.locked | dict(positions)
    description = robot.description.model_copy(update={"locked": locked})
    tree, links = build_tree(robot.urdf, description.base, robot.joint_names, locked)
    tool = description.tool
    motions = np.tile(np.eye(4), (len(robot.group_links), 1, 1))
    for group, link in enumerate(robot.group_links):
        # Attached objects and the openings of a hand are no links. They stay with the tool.
        is_with_tool = tool and links[tool].body == robot.spheres.group_body[group]
        if carrier := link if link in links else tool if is_with_tool else None:
            T_link_body = np.linalg.inv(robot.links[carrier].T_body_link)
            motions[group] = links[carrier].T_body_link @ T_link_body
    spheres = _moved_groups(robot.spheres, motions)
    return replace(robot, description=description, tree=tree, links=links, spheres=spheres)


def moves_the_arm(before: Robot, after: Robot) -> bool:
    """Whether the same configuration puts a planned joint or the tool elsewhere in two models."""
    if not np.allclose(before.tree.T_parent_joint, after.tree.T_parent_joint):
        return True
    tool = before.description.tool
    return tool is not None and not np.allclose(
        before.links[tool].T_body_link, after.links[tool].T_body_link
    )


def _moved_groups(spheres: CollisionSpheres, motions: FloatArray) -> CollisionSpheres:
    """The spheres after each group has moved within its body, by its (G, 4, 4) transform."""

    def moved(rows: FloatArray, T: FloatArray) -> FloatArray:
        centres = np.einsum("nij,nj->ni", T[:, :3, :3], rows[:, :3]) + T[:, :3, 3]
        return np.ascontiguousarray(np.column_stack([centres, rows[:, 3]]))

    return spheres._replace(
        spheres_body=moved(spheres.spheres_body, motions[spheres.sphere_group]),
        group_bounds=moved(spheres.group_bounds, motions),
    )
