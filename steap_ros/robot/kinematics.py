"""Forward kinematics and its derivative.

A configuration is (x, y, yaw, joints...). A body is a set of links that move as one: body 0 is the
base, and joint j moves body j + 1. The planned joints come first, and then the mimic joints that
follow one of them.
"""

import math
from typing import NamedTuple

import numpy as np

from steap_ros.arrays import BoolArray, FloatArray, IntArray
from steap_ros.compiled import inline

BASE_DOF = 3  # x, y and yaw, which come before the joints in a configuration

Vector = tuple[float, float, float]


class KinematicTree(NamedTuple):
    """The n moving joints of a robot. Each body's frame is rotated so that its joint's axis is z.

    The position of joint j is `multiplier[j] * configuration[coordinate[j]]`.
    """

    order: IntArray  # (n,) the joints, sorted so that parents come first
    parent: IntArray  # (n,) the body that carries each joint
    T_parent_joint: FloatArray  # (n, 4, 4)
    prismatic: BoolArray  # (n,)
    coordinate: IntArray  # (n,) the index in a configuration of what moves each joint
    multiplier: FloatArray  # (n,) 1, except for mimic joints


class LinkFrame(NamedTuple):
    """The body that a link is part of, and the link's (4, 4) pose in that body's frame."""

    body: int
    T_body_link: FloatArray


@inline
def forward_kinematics(
    tree: KinematicTree, configuration: FloatArray, T_map_body: FloatArray
) -> None:
    """Write the top three rows of each body's pose into `T_map_body`, which is (n + 1, 3, 4)."""
    cos, sin = math.cos(configuration[2]), math.sin(configuration[2])
    T = T_map_body
    T[0, 0, 0], T[0, 0, 1], T[0, 0, 2], T[0, 0, 3] = cos, -sin, 0.0, configuration[0]
    T[0, 1, 0], T[0, 1, 1], T[0, 1, 2], T[0, 1, 3] = sin, cos, 0.0, configuration[1]
    T[0, 2, 0], T[0, 2, 1], T[0, 2, 2], T[0, 2, 3] = 0.0, 0.0, 1.0, 0.0
    for j in tree.order:
        position = tree.multiplier[j] * configuration[tree.coordinate[j]]
        origin = tree.T_parent_joint[j]
        cos, sin = 1.0, 0.0
        slide = position
        if not tree.prismatic[j]:
            cos, sin = math.cos(position), math.sin(position)
            slide = 0.0
        for row in range(3):
            # (x, y, z, t) is a row of T_map_parent @ T_parent_joint.
            parent = T[tree.parent[j], row]
            x = parent[0] * origin[0, 0] + parent[1] * origin[1, 0] + parent[2] * origin[2, 0]
            y = parent[0] * origin[0, 1] + parent[1] * origin[1, 1] + parent[2] * origin[2, 1]
            z = parent[0] * origin[0, 2] + parent[1] * origin[1, 2] + parent[2] * origin[2, 2]
            t = parent[0] * origin[0, 3] + parent[1] * origin[1, 3] + parent[2] * origin[2, 3]
            t = t + parent[3]
            # The joint then rotates about z, or slides along it.
            T[j + 1, row, 0], T[j + 1, row, 1] = cos * x + sin * y, cos * y - sin * x
            T[j + 1, row, 2], T[j + 1, row, 3] = z, t + slide * z


@inline
def transform_point(T_map_body: FloatArray, point_body: FloatArray) -> Vector:
    """A body's point in the map frame. Only the first three entries of `point_body` are read."""
    T = T_map_body
    x, y, z = point_body[0], point_body[1], point_body[2]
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
def are_within(p: Vector, q: Vector, distance: float) -> bool:
    """Whether two points are nearer than `distance`. This takes no square root."""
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
    """Add `direction_map` times the (3, dof) Jacobian of a point on `body` to the (dof,) `row`.

    That is how fast the point moves along the direction with each coordinate of the configuration.
    `T_map_body` is the result of `forward_kinematics`.
    """
    dx, dy, dz = direction_map
    row[0] += dx
    row[1] += dy
    row[2] += dy * (point_map[0] - T_map_body[0, 0, 3]) - dx * (point_map[1] - T_map_body[0, 1, 3])
    while body > 0:
        T = T_map_body[body]
        if tree.prismatic[body - 1]:
            # direction . axis
            rate = dx * T[0, 2] + dy * T[1, 2] + dz * T[2, 2]
        else:
            # axis . ((point - joint) x direction)
            x, y, z = point_map[0] - T[0, 3], point_map[1] - T[1, 3], point_map[2] - T[2, 3]
            rate = (
                T[0, 2] * (y * dz - z * dy)
                + T[1, 2] * (z * dx - x * dz)
                + T[2, 2] * (x * dy - y * dx)
            )
        row[tree.coordinate[body - 1]] += tree.multiplier[body - 1] * rate
        body = tree.parent[body - 1]


def body_poses(tree: KinematicTree, configuration: FloatArray) -> FloatArray:
    """The (n + 1, 4, 4) poses of all bodies in the map frame."""
    top_rows = np.empty((len(tree.parent) + 1, 3, 4))
    forward_kinematics(tree, np.array(configuration, dtype=float), top_rows)
    bottom_rows = np.tile([0.0, 0.0, 0.0, 1.0], (len(top_rows), 1, 1))
    return np.concatenate([top_rows, bottom_rows], axis=1)
