"""Forward kinematics and its derivative.

A configuration is (x, y, yaw, joints...). A body is a set of links that move as one: body 0 is the
base, and joint j moves body j + 1. The planned joints come first, and then those that mimic one of them.
"""

import math
from typing import NamedTuple

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.compiled import inline

Vector = tuple[float, float, float]


class KinematicTree(NamedTuple):
    """n joints. Each body's frame is turned so that its joint's axis is z."""

    order: FloatArray  # (n,) joints, parents first
    parent: FloatArray  # (n,) the body that carries each joint
    T_parent_joint: FloatArray  # (n, 4, 4)
    prismatic: FloatArray  # (n,) bool
    coordinate: FloatArray  # (n,) the place in a configuration that moves each joint,
    gain: FloatArray  # (n,) and by how much


@inline
def forward_kinematics(
    tree: KinematicTree, configuration: FloatArray, T_map_body: FloatArray
) -> None:
    """Fill `T_map_body`, (n + 1, 3, 4)."""
    cos, sin = math.cos(configuration[2]), math.sin(configuration[2])
    T = T_map_body
    T[0, 0, 0], T[0, 0, 1], T[0, 0, 2], T[0, 0, 3] = cos, -sin, 0.0, configuration[0]
    T[0, 1, 0], T[0, 1, 1], T[0, 1, 2], T[0, 1, 3] = sin, cos, 0.0, configuration[1]
    T[0, 2, 0], T[0, 2, 1], T[0, 2, 2], T[0, 2, 3] = 0.0, 0.0, 1.0, 0.0
    for j in tree.order:
        position, origin = tree.gain[j] * configuration[tree.coordinate[j]], tree.T_parent_joint[j]
        cos, sin, slide = 1.0, 0.0, position
        if not tree.prismatic[j]:
            cos, sin, slide = math.cos(position), math.sin(position), 0.0
        for row in range(3):
            above = T[tree.parent[j], row]
            x = above[0] * origin[0, 0] + above[1] * origin[1, 0] + above[2] * origin[2, 0]
            y = above[0] * origin[0, 1] + above[1] * origin[1, 1] + above[2] * origin[2, 1]
            z = above[0] * origin[0, 2] + above[1] * origin[1, 2] + above[2] * origin[2, 2]
            t = (
                above[0] * origin[0, 3]
                + above[1] * origin[1, 3]
                + above[2] * origin[2, 3]
                + above[3]
            )
            T[j + 1, row, 0], T[j + 1, row, 1] = cos * x + sin * y, cos * y - sin * x
            T[j + 1, row, 2], T[j + 1, row, 3] = z, t + slide * z


@inline
def transform_point(T_map_body: FloatArray, point_body: FloatArray) -> Vector:
    """A body's point in the map frame."""
    T, (x, y, z) = T_map_body, (point_body[0], point_body[1], point_body[2])
    return (
        T[0, 0] * x + T[0, 1] * y + T[0, 2] * z + T[0, 3],
        T[1, 0] * x + T[1, 1] * y + T[1, 2] * z + T[1, 3],
        T[2, 0] * x + T[2, 1] * y + T[2, 2] * z + T[2, 3],
    )


@inline
def point_distance(p: Vector, q: Vector) -> float:
    """The distance between two points."""
    return math.sqrt((p[0] - q[0]) ** 2 + (p[1] - q[1]) ** 2 + (p[2] - q[2]) ** 2)


@inline
def within(p: Vector, q: Vector, distance: float) -> bool:
    """Whether two points are nearer than `distance`, without the square root."""
    return (p[0] - q[0]) ** 2 + (p[1] - q[1]) ** 2 + (p[2] - q[2]) ** 2 < distance**2


@inline
def add_point_gradient(
    tree: KinematicTree,
    T_map_body: FloatArray,
    body: int,
    point_map: Vector,
    direction_map: Vector,
    row: FloatArray,
) -> None:
    """Add to `row`, (dof,), how far a point on `body` moves along a direction for each coordinate."""
    dx, dy, dz = direction_map
    row[0] += dx
    row[1] += dy
    row[2] += dy * (point_map[0] - T_map_body[0, 0, 3]) - dx * (point_map[1] - T_map_body[0, 1, 3])
    while body > 0:
        T = T_map_body[body]
        if tree.prismatic[body - 1]:
            rate = dx * T[0, 2] + dy * T[1, 2] + dz * T[2, 2]
        else:
            x, y, z = point_map[0] - T[0, 3], point_map[1] - T[1, 3], point_map[2] - T[2, 3]
            rate = (
                T[0, 2] * (y * dz - z * dy)
                + T[1, 2] * (z * dx - x * dz)
                + T[2, 2] * (x * dy - y * dx)
            )
        row[tree.coordinate[body - 1]] += tree.gain[body - 1] * rate
        body = tree.parent[body - 1]


def body_poses(tree: KinematicTree, configuration: FloatArray) -> FloatArray:
    """T_map_body for every body, (n + 1, 4, 4)."""
    rows = np.empty((len(tree.parent) + 1, 3, 4))
    forward_kinematics(tree, np.array(configuration, dtype=float), rows)
    return np.concatenate([rows, np.tile([0.0, 0.0, 0.0, 1.0], (len(rows), 1, 1))], axis=1)
