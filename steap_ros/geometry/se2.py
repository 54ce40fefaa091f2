"""Planar poses as arrays (x, y, yaw), in metres and radians. Leading axes broadcast."""

import numpy as np
from numpy.typing import ArrayLike

from steap_ros.compiled import Array


def wrap(angle: ArrayLike) -> Array:
    """The same angle in [-pi, pi)."""
    return (np.asarray(angle) + np.pi) % (2 * np.pi) - np.pi


def compose(T_a_b: Array, T_b_c: Array) -> Array:
    """T_a_c. Yaw is summed, not wrapped, so that a path stays continuous."""
    cos, sin = np.cos(T_a_b[..., 2]), np.sin(T_a_b[..., 2])
    T_a_c = np.add(T_a_b, T_b_c, dtype=float)
    T_a_c[..., 0] = T_a_b[..., 0] + cos * T_b_c[..., 0] - sin * T_b_c[..., 1]
    T_a_c[..., 1] = T_a_b[..., 1] + sin * T_b_c[..., 0] + cos * T_b_c[..., 1]
    return T_a_c


def between(T_a_b: Array, T_a_c: Array) -> Array:
    """T_b_c, with its yaw wrapped."""
    cos, sin = np.cos(T_a_b[..., 2]), np.sin(T_a_b[..., 2])
    T_b_c = np.subtract(T_a_c, T_a_b, dtype=float)
    dx, dy = T_b_c[..., 0].copy(), T_b_c[..., 1].copy()
    T_b_c[..., 0] = cos * dx + sin * dy
    T_b_c[..., 1] = cos * dy - sin * dx
    T_b_c[..., 2] = wrap(T_b_c[..., 2])
    return T_b_c


def inverse(T_a_b: Array) -> Array:
    """T_b_a."""
    return between(T_a_b, np.zeros(3))


def to_matrix(T_a_b: Array) -> Array:
    """The (4, 4) transform of one pose."""
    cos, sin = np.cos(T_a_b[2]), np.sin(T_a_b[2])
    return np.array([[cos, -sin, 0, T_a_b[0]], [sin, cos, 0, T_a_b[1]], [0, 0, 1, 0], [0, 0, 0, 1]])


def from_matrix(T_a_b: Array) -> Array:
    """The planar part of a (4, 4) transform."""
    return np.array([T_a_b[0, 3], T_a_b[1, 3], np.arctan2(T_a_b[1, 0], T_a_b[0, 0])])
