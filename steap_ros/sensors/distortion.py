"""Undo a lens's distortion, so that a depth image is that of a pinhole camera.

The models and the order of their coefficients are those of sensor_msgs/CameraInfo.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from steap_ros.arrays import BoolArray, FloatArray, IntArray
from steap_ros.errors import InputError
from steap_ros.messages.intrinsics import Intrinsics

_COEFFICIENT_COUNTS = {"plumb_bob": 8, "rational_polynomial": 8, "equidistant": 4}
_CACHED_CAMERAS = 8


def undistorted(
    pixels: NDArray[np.number], intrinsics: Intrinsics, model: str, coefficients: FloatArray
) -> NDArray[np.number]:
    """The (height, width) depths as a pinhole camera with the same intrinsics would see them.

    Each is that of the nearest pixel, since a mean across an edge would lie in mid-air.
    It is zero, and so invalid, where the lens shows nothing.
    """
    if not coefficients.any():
        return pixels
    if model not in _COEFFICIENT_COUNTS:
        raise InputError(
            f"camera_info's distortion model '{model}' is not one of "
            f"{', '.join(_COEFFICIENT_COUNTS)}; send a rectified image"
        )
    count = _COEFFICIENT_COUNTS[model]
    if not np.isfinite(coefficients).all() or coefficients[count:].any():
        raise InputError(f"camera_info's distortion should be at most {count} finite numbers")
    padded = tuple(np.pad(coefficients, (0, count))[:count].tolist())
    sources, is_shown = _source_pixels(pixels.shape, intrinsics, model, padded)
    return np.where(is_shown, pixels.take(sources), 0)


@lru_cache(_CACHED_CAMERAS)
def _source_pixels(
    shape: tuple[int, int], intrinsics: Intrinsics, model: str, coefficients: tuple[float, ...]
) -> tuple[IntArray, BoolArray]:
    """For each pinhole pixel: its flat index in the distorted image, and whether it is in there."""
    fx, fy, cx, cy = intrinsics
    rows, columns = np.indices(shape)
    distort = _equidistant if model == "equidistant" else _brown_conrady
    x, y = distort((columns - cx) / fx, (rows - cy) / fy, coefficients)
    row, column = np.rint(fy * y + cy), np.rint(fx * x + cx)
    is_shown = (row >= 0) & (row < shape[0]) & (column >= 0) & (column < shape[1])
    return np.where(is_shown, row * shape[1] + column, 0).astype(np.int64), is_shown


def _brown_conrady(
    x: FloatArray, y: FloatArray, coefficients: tuple[float, ...]
) -> tuple[FloatArray, FloatArray]:
    """Where a lens shows the points (x, y) of the plane z = 1."""
    k1, k2, p1, p2, k3, k4, k5, k6 = coefficients
    r2 = x**2 + y**2
    radial = np.polyval([k3, k2, k1, 1], r2) / np.polyval([k6, k5, k4, 1], r2)
    return (
        x * radial + 2 * p1 * x * y + p2 * (r2 + 2 * x**2),
        y * radial + 2 * p2 * x * y + p1 * (r2 + 2 * y**2),
    )


def _equidistant(
    x: FloatArray, y: FloatArray, coefficients: tuple[float, ...]
) -> tuple[FloatArray, FloatArray]:
    """The same for a fisheye lens."""
    radius = np.maximum(np.hypot(x, y), 1e-9)
    angle = np.arctan(radius)
    scale = angle * np.polyval([*reversed(coefficients), 1], angle**2) / radius
    return x * scale, y * scale
