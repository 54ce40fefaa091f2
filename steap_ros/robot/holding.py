"""A robot with objects in its hand."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from steap_ros.compiled import Array
from steap_ros.geometry.shapes import Shape
from steap_ros.robot.kinematics import body_poses
from steap_ros.robot.model import Robot
from steap_ros.robot.spheres import cover, gather

_LEAST_TOLERANCE, _TOLERANCE_SHARE = 0.01, 0.06  # metres, and of an object's longest side
_IN_THE_GRIP = 0.02  # Spheres that are this near to an object, in metres, are the fingers that hold it.


def overshoot(shape: Shape) -> float:
    """How far the spheres of a held object may stand out of it, in metres."""
    return max(_LEAST_TOLERANCE, _TOLERANCE_SHARE * 2 * float(shape.half.max()))


def holding(robot: Robot, objects_tool: Mapping[str, Shape], configuration: Array) -> Robot:
    """A bare `robot`, with shapes in its tool's frame as part of that link. They were grasped at `configuration`."""
    if not objects_tool:
        return robot
    tool, own = robot.tool, robot.spheres
    body, T_body_tool = robot.links[tool]
    covers = {name: (body, cover(shape.moved(T_body_tool), overshoot(shape))) for name, shape in objects_tool.items()}
    T_map_body = body_poses(robot.tree, configuration)
    held, names = gather(covers, lambda a, b: False, T_map_body)

    mine, theirs = own.placed(T_map_body), held.placed(T_map_body)
    gaps = np.linalg.norm(mine[:, None, :3] - theirs[:, :3], axis=2) - mine[:, None, 3] - theirs[:, 3]
    others = own.body != body
    checked = others[own.owner, None] & (gaps > _IN_THE_GRIP)
    pairs = [(g, len(own.body) + h) for g in np.flatnonzero(others) for h in range(len(held.body))]
    spheres = own._replace(
        balls=np.vstack([own.balls, held.balls]),
        first=np.append(own.first[:-1], own.first[-1] + held.first),
        bounds=np.vstack([own.bounds, held.bounds]),
        body=np.append(own.body, held.body),
        pairs=np.vstack([own.pairs, np.array(pairs, dtype=own.pairs.dtype).reshape(-1, 2)]),
        checked=np.ascontiguousarray(np.block([[own.checked, checked], [checked.T, held.checked]])),
    )
    urdf = replace(robot.urdf, links=robot.urdf.links | {tool: [*robot.urdf.links[tool], *objects_tool.values()]})
    links = [*robot.group_links, *(f"the held '{name}'" for name in names)]
    return replace(robot, urdf=urdf, spheres=spheres, group_links=links, held=objects_tool, held_groups=len(names))
