"""Attached objects: shapes that the tool holds, and that become part of the collision model."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from steap_ros.arrays import BoolArray, FloatArray
from steap_ros.geometry import se3
from steap_ros.geometry.shapes import Shape
from steap_ros.robot.kinematics import KinematicTree, body_poses
from steap_ros.robot.model import Robot
from steap_ros.robot.primitive_spheres import cover_primitive
from steap_ros.robot.spheres import CollisionSpheres, LinkSpheres, append_spheres, group_spheres

_MIN_TOLERANCE = 0.01  # metres
_TOLERANCE_FRACTION = 0.06  # of an object's longest side
_TOUCH_DISTANCE = 0.02  # metres; spheres of the hand that are this near to an object grip it
_WRIST_JOINTS = 2  # how many joints before the tool's body still count as the hand
_POINTS_PER_EDGE = 9
_ROUND_AXES = {"cylinder": 2, "sphere": 3}  # how many of x, y and z a shape is round in


def held_name(name: str) -> str:
    """What stands for a link's name in the spheres of an attached object."""
    return f"the held '{name}'"


def attached_sphere_tolerance(shape: Shape) -> float:
    """How far the spheres of an attached object may protrude from it, in metres."""
    return max(_MIN_TOLERANCE, _TOLERANCE_FRACTION * 2 * float(shape.half_extents.max()))


def attached_surface_points(robot: Robot) -> FloatArray:
    """(N, 3) points all over the attached objects' surfaces, in the frame of the tool's body."""
    grid = np.indices((_POINTS_PER_EDGE,) * 3).reshape(3, -1).T / (_POINTS_PER_EDGE // 2) - 1
    on_cube = grid[np.abs(grid).max(axis=1) == 1]
    points = []
    for shape in robot.attached_objects.values():
        # Pull the cube's points in, onto the unit cylinder or the unit sphere. A box's stay.
        on_unit_shape = on_cube.copy()
        round_part = on_unit_shape[:, : _ROUND_AXES.get(shape.kind, 1)]
        lengths = np.maximum(np.linalg.norm(round_part, axis=1, keepdims=True), 1e-9)
        round_part *= np.abs(round_part).max(axis=1, keepdims=True) / lengths
        T_body_shape = robot.links[robot.tool].T_body_link @ shape.T_parent_shape
        points.append(se3.apply(T_body_shape, on_unit_shape * shape.half_extents))
    return np.vstack(points)


def with_attached_objects(
    robot: Robot, objects_tool: Mapping[str, Shape], configuration: FloatArray
) -> Robot:
    """A copy of `robot`, which must hold nothing yet, with objects attached to its tool's link.

    The shapes are in the tool's frame, and were grasped at `configuration`. Spheres of the hand
    that touch them there are not checked against them, like MoveIt's touch links.
    """
    if not objects_tool:
        return robot
    tool = robot.tool
    tool_body, T_body_tool = robot.links[tool]
    covers = {
        name: LinkSpheres(
            tool_body,
            cover_primitive(shape.transformed(T_body_tool), attached_sphere_tolerance(shape)),
        )
        for name, shape in objects_tool.items()
    }
    T_map_body = body_poses(robot.tree, configuration)
    attached, group_objects = group_spheres(covers, lambda a, b: False, T_map_body)
    checked = _checked_against_robot(robot, attached, tool_body, T_map_body)
    tool_geometry = [*robot.urdf.links[tool], *objects_tool.values()]
    return replace(
        robot,
        urdf=replace(robot.urdf, links=robot.urdf.links | {tool: tool_geometry}),
        spheres=append_spheres(robot.spheres, attached, checked),
        group_links=[*robot.group_links, *map(held_name, group_objects)],
        attached_objects=objects_tool,
        attached_group_count=len(group_objects),
    )


def _checked_against_robot(
    robot: Robot, attached: CollisionSpheres, tool_body: int, T_map_body: FloatArray
) -> BoolArray:
    """(S, A) whether each of the robot's S spheres is checked against each of A attached ones."""
    own_map = robot.spheres.in_map_frame(T_map_body)
    attached_map = attached.in_map_frame(T_map_body)
    distances = np.linalg.norm(own_map[:, None, :3] - attached_map[:, :3], axis=2)
    gaps = distances - own_map[:, None, 3] - attached_map[:, 3]
    bodies = robot.spheres.sphere_body[:, None]
    grips = np.isin(bodies, hand_bodies(robot.tree, tool_body)) & (gaps < _TOUCH_DISTANCE)
    return (bodies != tool_body) & ~grips


def hand_bodies(tree: KinematicTree, tool_body: int) -> list[int]:
    """The wrist, which is a few joints before the tool's body, and all that it carries."""
    wrist = tool_body
    for _ in range(_WRIST_JOINTS):
        # The base is no wrist, unless the tool is on it.
        if wrist > 0 and tree.parent[wrist - 1] > 0:
            wrist = int(tree.parent[wrist - 1])
    bodies = [wrist]
    for joint in tree.order:
        if tree.parent[joint] in bodies:
            bodies.append(joint + 1)
    return bodies
