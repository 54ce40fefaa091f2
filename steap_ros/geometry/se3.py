"""Spatial poses as (4, 4) matrices, in metres."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from steap_ros.arrays import FloatArray


def pose(xyz: ArrayLike, rotation: Rotation) -> FloatArray:
    """The transform that rotates, then moves by `xyz`. N rotations and (N, 3) moves give (N, 4, 4)."""
    matrix = rotation.as_matrix()
    T = np.zeros((*matrix.shape[:-2], 4, 4))
    T[..., :3, :3], T[..., :3, 3], T[..., 3, 3] = matrix, xyz, 1
    return T


def from_rpy(xyz: ArrayLike, rpy: ArrayLike) -> FloatArray:
    """From URDF's fixed-axis roll, pitch and yaw."""
    return pose(xyz, Rotation.from_euler("xyz", rpy))


def from_quaternion(xyz: ArrayLike, xyzw: ArrayLike) -> FloatArray:
    """From a quaternion of any non-zero length."""
    return pose(xyz, Rotation.from_quat(xyzw))


def quaternion(T: FloatArray) -> FloatArray:
    """The rotation as (x, y, z, w)."""
    return Rotation.from_matrix(T[:3, :3]).as_quat()


def apply(T_a_b: FloatArray, points_b: FloatArray) -> FloatArray:
    """(N, 3) points in frame a."""
    return points_b @ T_a_b[:3, :3].T + T_a_b[:3, 3]


def interpolate(T_0: FloatArray, T_1: FloatArray, fraction: float) -> FloatArray:
    """A straight line in position, and the shortest turn in rotation."""
    turn = Rotation.from_matrix(T_0[:3, :3].T @ T_1[:3, :3]).as_rotvec()
    rotation = Rotation.from_matrix(T_0[:3, :3]) * Rotation.from_rotvec(fraction * turn)
    return pose(T_0[:3, 3] + fraction * (T_1[:3, 3] - T_0[:3, 3]), rotation)
