"""Choosing the resolution and the grid for a space that is to be mapped."""

import math

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.errors import InputError
from steap_ros.mapping.grid import MAX_CELLS, MAX_COORDINATE, ROUNDING_TOLERANCE, Grid

_FINE_RESOLUTION = 0.03  # metres
COARSE_RESOLUTION = 0.05  # metres
_MAX_FINE_CELLS = 12_000_000


def default_resolution(size: FloatArray) -> float:
    """The resolution for a box of (3,) metres: fine for a room, coarse if it is larger or flat."""
    if size[2] > 0:
        volume = np.prod(np.minimum(size, MAX_COORDINATE))
        if volume / _FINE_RESOLUTION**3 <= _MAX_FINE_CELLS:
            return _FINE_RESOLUTION
    return COARSE_RESOLUTION


def aligned_grid(low: FloatArray, high: FloatArray, resolution: float) -> Grid:
    """A grid over a box, whose cells' faces in x and y are at multiples of `resolution`.

    It is planar if the (3,) corners are at one height. If it would have too many cells, the
    `InputError` suggests a resolution that fits.
    """
    if not np.abs([low, high]).max() < MAX_COORDINATE:
        raise InputError("it reaches more than a million kilometres from the origin")
    x, y = np.floor(low[:2] / resolution + ROUNDING_TOLERANCE) * resolution
    try:
        return Grid.from_bounds([x, y, low[2]], high.tolist(), resolution)
    except InputError as error:
        raise InputError(f"{error}. {_resolution_advice(low, high)}") from None


def _resolution_advice(low: FloatArray, high: FloatArray) -> str:
    size = (high - low)[high > low]
    finest = (np.prod(size) / MAX_CELLS) ** (1 / len(size))
    suggested = math.ceil(105 * finest) / 100  # 5 % coarser, in whole centimetres
    if suggested <= 1:
        return f"--resolution {suggested:g} would fit"
    return "Are its lengths in metres?"
