"""Spatial poses as (4, 4) matrices, in metres."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from steap_ros.compiled import Array


def pose(xyz: ArrayLike, rotation: Rotation) -> Array:
    """The transform that rotates, then moves by `xyz`. N rotations and (N, 3) moves give (N, 4, 4)."""
    matrix = rotation.as_matrix()
    T = np.zeros((*matrix.shape[:-2], 4, 4))
    T[..., :3, :3], T[..., :3, 3], T[..., 3, 3] = matrix, xyz, 1
    return T


def from_rpy(xyz: ArrayLike, rpy: ArrayLike) -> Array:
    """From URDF's fixed-axis roll, pitch and yaw."""
    return pose(xyz, Rotation.from_euler("xyz", rpy))


def from_quaternion(xyz: ArrayLike, xyzw: ArrayLike) -> Array:
    """From a quaternion of any non-zero length."""
    return pose(xyz, Rotation.from_quat(xyzw))


def quaternion(T: Array) -> Array:
    """The rotation as (x, y, z, w)."""
    return Rotation.from_matrix(T[:3, :3]).as_quat()


def apply(T_a_b: Array, points_b: Array) -> Array:
    """(N, 3) points in frame a."""
    return points_b @ T_a_b[:3, :3].T + T_a_b[:3, 3]


def interpolate(T_0: Array, T_1: Array, fraction: float) -> Array:
    """A straight line in position, and the shortest turn in rotation."""
    turn = Rotation.from_matrix(T_0[:3, :3].T @ T_1[:3, :3]).as_rotvec()
    rotation = Rotation.from_matrix(T_0[:3, :3]) * Rotation.from_rotvec(fraction * turn)
    return pose(T_0[:3, 3] + fraction * (T_1[:3, 3] - T_0[:3, 3]), rotation)
