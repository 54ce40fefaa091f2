"""Spatial poses as (4, 4) homogeneous matrices, in metres. T_a_b is the pose of b in frame a."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from steap_ros.arrays import FloatArray


def pose(xyz: ArrayLike, rotation: Rotation) -> FloatArray:
    """The transform that rotates, and then translates by `xyz`.

    N rotations and (N, 3) translations give (N, 4, 4).
    """
    matrix = rotation.as_matrix()
    T = np.zeros((*matrix.shape[:-2], 4, 4))
    T[..., :3, :3] = matrix
    T[..., :3, 3] = xyz
    T[..., 3, 3] = 1
    return T


def from_rpy(xyz: ArrayLike, rpy: ArrayLike) -> FloatArray:
    """The pose with a translation, and URDF's fixed-axis roll, pitch and yaw in radians."""
    return pose(xyz, Rotation.from_euler("xyz", rpy))


def from_quaternion(xyz: ArrayLike, xyzw: ArrayLike) -> FloatArray:
    """The pose with a translation, and a quaternion of any non-zero length."""
    return pose(xyz, Rotation.from_quat(xyzw))


def quaternion(T: FloatArray) -> FloatArray:
    """The pose's rotation as a unit quaternion (x, y, z, w)."""
    return Rotation.from_matrix(T[:3, :3]).as_quat()


def apply(T_a_b: FloatArray, points_b: FloatArray) -> FloatArray:
    """Transform (N, 3) points from frame b to frame a."""
    return points_b @ T_a_b[:3, :3].T + T_a_b[:3, 3]


def interpolate(T_0: FloatArray, T_1: FloatArray, fraction: float) -> FloatArray:
    """The pose a `fraction` of the way from T_0 to T_1: linear in position, slerp in rotation."""
    turn = Rotation.from_matrix(T_0[:3, :3].T @ T_1[:3, :3]).as_rotvec()
    rotation = Rotation.from_matrix(T_0[:3, :3]) * Rotation.from_rotvec(fraction * turn)
    return pose(T_0[:3, 3] + fraction * (T_1[:3, 3] - T_0[:3, 3]), rotation)
