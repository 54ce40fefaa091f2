"""The grid for something that is to be mapped."""

import math

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.errors import InputError
from steap_ros.mapping.grid import MAX_CELLS, Grid

_FINE, _COARSE = 0.03, 0.05  # metres
_MAX_FINE_CELLS = 12_000_000


def usual_resolution(size: FloatArray) -> float:
    """For a box of (3,) metres: fine if it is a room, coarse if it is larger or has no height."""
    return (
        _FINE
        if size[2] > 0 and np.prod(np.minimum(size, 1e9)) / _FINE**3 <= _MAX_FINE_CELLS
        else _COARSE
    )


def grid_over(low: FloatArray, high: FloatArray, resolution: float) -> Grid:
    """Planar if the corners are at one height. In x and y the cells' faces are at multiples of `resolution`."""
    if not np.abs([low, high]).max() < 1e9:
        raise InputError("it reaches more than a million kilometres from the origin")
    start = [*(np.floor(low[:2] / resolution + 1e-6) * resolution), low[2]]
    try:
        return Grid.around(start, high.tolist(), resolution)
    except InputError as error:
        size = (high - low)[high > low]
        enough = math.ceil(105 * (np.prod(size) / MAX_CELLS) ** (1 / len(size))) / 100
        advice = (
            f"--resolution {enough:g} would fit" if enough <= 1 else "Are its lengths in metres?"
        )
        raise InputError(f"{error}. {advice}") from None
