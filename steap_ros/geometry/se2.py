"""Planar poses as arrays (x, y, yaw), in metres and radians.

T_a_b is the pose of frame b in frame a. `compose` and `between` take (3,) or (N, 3) arrays, and one
pose broadcasts against N.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from steap_ros.arrays import FloatArray


def wrap(angle: ArrayLike) -> FloatArray:
    """The same angle in [-pi, pi)."""
    return (np.asarray(angle) + np.pi) % (2 * np.pi) - np.pi


def compose(T_a_b: FloatArray, T_b_c: FloatArray) -> FloatArray:
    """The product T_a_c. Yaw is summed and not wrapped, so that a path stays continuous."""
    (x, y, yaw), (dx, dy, turn), maths = _columns(T_a_b, T_b_c)
    cos, sin = maths.cos(yaw), maths.sin(yaw)
    return np.array([x + cos * dx - sin * dy, y + sin * dx + cos * dy, yaw + turn]).T


def between(T_a_b: FloatArray, T_a_c: FloatArray) -> FloatArray:
    """The relative pose T_b_c, with its yaw wrapped."""
    (x_b, y_b, yaw_b), (x_c, y_c, yaw_c), maths = _columns(T_a_b, T_a_c)
    cos, sin = maths.cos(yaw_b), maths.sin(yaw_b)
    dx, dy = x_c - x_b, y_c - y_b
    turn = (yaw_c - yaw_b + np.pi) % (2 * np.pi) - np.pi  # `wrap` would make a float an array.
    return np.array([cos * dx + sin * dy, cos * dy - sin * dx, turn]).T


def inverse(T_a_b: FloatArray) -> FloatArray:
    """The inverse T_b_a, with its yaw wrapped."""
    return between(T_a_b, np.zeros(3))


def to_matrix(T_a_b: FloatArray) -> FloatArray:
    """The (4, 4) transform of one pose."""
    cos, sin = np.cos(T_a_b[2]), np.sin(T_a_b[2])
    return np.array([[cos, -sin, 0, T_a_b[0]], [sin, cos, 0, T_a_b[1]], [0, 0, 1, 0], [0, 0, 0, 1]])


def from_matrix(T_a_b: FloatArray) -> FloatArray:
    """The planar part of a (4, 4) transform."""
    return np.array([T_a_b[0, 3], T_a_b[1, 3], np.arctan2(T_a_b[1, 0], T_a_b[0, 0])])


def _columns(a: FloatArray, b: FloatArray) -> tuple[Any, Any, Any]:
    """The x, y and yaw of both, and the module whose cos and sin suit them.

    For single poses, plain floats are much quicker than NumPy.
    """
    if a.ndim == b.ndim == 1:
        return a.tolist(), b.tolist(), math
    return a.T, b.T, np
