"""Planar poses as arrays (x, y, yaw), in metres and radians. One pose broadcasts against N x 3."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from steap_ros.arrays import FloatArray


def wrap(angle: ArrayLike) -> FloatArray:
    """The same angle in [-pi, pi)."""
    return (np.asarray(angle) + np.pi) % (2 * np.pi) - np.pi


def compose(T_a_b: FloatArray, T_b_c: FloatArray) -> FloatArray:
    """T_a_c. Yaw is summed, not wrapped, so that a path stays continuous."""
    (x, y, yaw), (u, v, turn), maths = _unpack(T_a_b, T_b_c)
    cos, sin = maths.cos(yaw), maths.sin(yaw)
    return np.array([x + cos * u - sin * v, y + sin * u + cos * v, yaw + turn]).T


def between(T_a_b: FloatArray, T_a_c: FloatArray) -> FloatArray:
    """T_b_c, with its yaw wrapped."""
    (x, y, yaw), (u, v, turn), maths = _unpack(T_a_b, T_a_c)
    cos, sin, u, v = maths.cos(yaw), maths.sin(yaw), u - x, v - y
    return np.array(
        [cos * u + sin * v, cos * v - sin * u, (turn - yaw + np.pi) % (2 * np.pi) - np.pi]
    ).T


def _unpack(a: FloatArray, b: FloatArray) -> tuple[Any, Any, Any]:
    """Their columns, and the module to work on them with. For single poses, plain floats are much quicker."""
    return (a.tolist(), b.tolist(), math) if a.ndim == b.ndim == 1 else (a.T, b.T, np)


def inverse(T_a_b: FloatArray) -> FloatArray:
    """T_b_a."""
    return between(T_a_b, np.zeros(3))


def to_matrix(T_a_b: FloatArray) -> FloatArray:
    """The (4, 4) transform of one pose."""
    cos, sin = np.cos(T_a_b[2]), np.sin(T_a_b[2])
    return np.array([[cos, -sin, 0, T_a_b[0]], [sin, cos, 0, T_a_b[1]], [0, 0, 1, 0], [0, 0, 0, 1]])


def from_matrix(T_a_b: FloatArray) -> FloatArray:
    """The planar part of a (4, 4) transform."""
    return np.array([T_a_b[0, 3], T_a_b[1, 3], np.arctan2(T_a_b[1, 0], T_a_b[0, 0])])
