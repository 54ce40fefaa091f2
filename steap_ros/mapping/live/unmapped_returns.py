"""Tell the returns that the map explains from those that it does not."""

import math

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.compiled import leaf
from steap_ros.mapping.fields.distance_field import Field, sample
from steap_ros.mapping.grid import FLOOR
from steap_ros.sensors.free_space import View

_SIGMAS = 4.0
_MAX_BLUR = 0.2  # A return places a thing only if its range is good to this, in metres.
_ROUGHNESS = 0.05  # how far a real surface may be from its cells, in metres
_TILT = 0.02  # how far a base may pitch or roll, in radians


def split_returns(
    view: View, field: Field, covariance: FloatArray, top: float
) -> tuple[FloatArray, FloatArray]:
    """The indices of the sharp returns from mapped things, and of those from others below the height `top`.

    The map explains whatever noise and a pose with the (3, 3) `covariance` could have made of its obstacles,
    so that an error of localization never adds to them.
    """
    kinds, rays = np.zeros(len(view.directions), dtype=np.int8), view.rays
    _classify(
        field,
        view.origin,
        view.directions,
        rays.ranges,
        rays.noise,
        covariance,
        top,
        view.level,
        kinds,
    )
    return np.flatnonzero(kinds == 1), np.flatnonzero(kinds == 2)


@leaf
def _classify(
    field: Field,
    origin: FloatArray,
    directions: FloatArray,
    ranges: FloatArray,
    noise: float,
    covariance: FloatArray,
    top: float,
    level: bool,
    kinds: FloatArray,
) -> None:
    for i in range(len(ranges)):
        length, (ux, uy, uz) = ranges[i], (directions[i, 0], directions[i, 1], directions[i, 2])
        if not (noise * length**2 < _MAX_BLUR and _SIGMAS * noise * length < 0.5):
            continue
        t, farthest = 1 / (1 / length + _SIGMAS * noise), 1 / (1 / length - _SIGMAS * noise)
        if not level and not FLOOR + _TILT * length < origin[2] + farthest * uz < top:
            continue
        kinds[i] = 2
        while True:
            distance, gx, gy, _ = sample(
                field, origin[0] + t * ux, origin[1] + t * uy, origin[2] + t * uz
            )
            variance = (
                covariance[0, 0] * gx**2 + 2 * covariance[0, 1] * gx * gy + covariance[1, 1] * gy**2
            )
            spare = (
                distance
                - _ROUGHNESS
                - field.resolution
                - 3 * math.sqrt(abs(variance) + covariance[2, 2] * t**2)
            )
            if spare < 0:
                kinds[i] = 1
                break
            if t >= farthest:
                break
            t = min(t + max(spare, field.resolution), farthest)
