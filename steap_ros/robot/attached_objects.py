"""A robot with objects in its hand."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.geometry import se3
from steap_ros.geometry.shapes import Shape
from steap_ros.robot.kinematics import body_poses
from steap_ros.robot.model import Robot
from steap_ros.robot.spheres import cover, gather

_MIN_TOLERANCE, _TOLERANCE_SHARE = 0.01, 0.06  # metres, and of an object's longest side
_IN_THE_GRIP = 0.02  # Spheres of the hand that are this near to an object, in metres, hold it.
_ACROSS = 9  # points of a surface


def overshoot(shape: Shape) -> float:
    """How far the spheres of a held object may stand out of it, in metres."""
    return max(_MIN_TOLERANCE, _TOLERANCE_SHARE * 2 * float(shape.half.max()))


def surface_points(robot: Robot) -> FloatArray:
    """(N, 3) all over the objects in the hand, in the frame of the tool's body."""
    cube = np.indices((_ACROSS,) * 3).reshape(3, -1).T / (_ACROSS // 2) - 1
    cube, points = cube[np.abs(cube).max(axis=1) == 1], []
    for shape in robot.held.values():
        unit, round_axes = cube.copy(), {"cylinder": 2, "sphere": 3}.get(shape.kind, 1)
        part = unit[:, :round_axes]
        part *= np.abs(part).max(axis=1, keepdims=True) / np.maximum(
            np.linalg.norm(part, axis=1, keepdims=True), 1e-9
        )
        points.append(
            se3.apply(robot.links[robot.tool][1] @ shape.T_parent_shape, unit * shape.half)
        )
    return np.vstack(points)


def _hand(robot: Robot, body: int) -> list[int]:
    """The wrist's bodies, up to two joints before the tool's, and all that they carry."""
    parent, wrist = robot.tree.parent, body
    for _ in range(2):
        wrist = int(parent[wrist - 1]) or wrist if wrist else 0
    bodies = [wrist]
    for joint in robot.tree.order:
        bodies += [joint + 1] if parent[joint] in bodies else []
    return bodies


def with_attached_objects(
    robot: Robot, objects_tool: Mapping[str, Shape], configuration: FloatArray
) -> Robot:
    """A bare `robot`, with shapes in its tool's frame as part of that link. They were grasped at `configuration`."""
    if not objects_tool:
        return robot
    tool, own = robot.tool, robot.spheres
    body, T_body_tool = robot.links[tool]
    covers = {
        name: (body, cover(shape.moved(T_body_tool), overshoot(shape)))
        for name, shape in objects_tool.items()
    }
    T_map_body = body_poses(robot.tree, configuration)
    held, names = gather(covers, lambda a, b: False, T_map_body)

    mine, theirs = own.placed(T_map_body), held.placed(T_map_body)
    gaps = (
        np.linalg.norm(mine[:, None, :3] - theirs[:, :3], axis=2) - mine[:, None, 3] - theirs[:, 3]
    )
    others = own.body != body
    in_hand = np.isin(own.body, _hand(robot, body))[own.owner, None]
    checked = others[own.owner, None] & ~(in_hand & (gaps < _IN_THE_GRIP))
    pairs = [(g, len(own.body) + h) for g in np.flatnonzero(others) for h in range(len(held.body))]
    spheres = own._replace(
        balls=np.vstack([own.balls, held.balls]),
        first=np.append(own.first[:-1], own.first[-1] + held.first),
        bounds=np.vstack([own.bounds, held.bounds]),
        body=np.append(own.body, held.body),
        pairs=np.vstack([own.pairs, np.array(pairs, dtype=own.pairs.dtype).reshape(-1, 2)]),
        checked=np.ascontiguousarray(np.block([[own.checked, checked], [checked.T, held.checked]])),
    )
    urdf = replace(
        robot.urdf,
        links=robot.urdf.links | {tool: [*robot.urdf.links[tool], *objects_tool.values()]},
    )
    links = [*robot.group_links, *(f"the held '{name}'" for name in names)]
    return replace(
        robot,
        urdf=urdf,
        spheres=spheres,
        group_links=links,
        held=objects_tool,
        held_groups=len(names),
    )
