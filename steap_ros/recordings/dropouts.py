"""Finds the lasers in a recording for which a missing return does not mean open space."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.geometry import se3
from steap_ros.messages.rays import Rays
from steap_ros.messages.readings import RangeReading

# A scan has a dropout if it misses more than this fraction of the returns of the scan before.
_MAX_MISSED_FRACTION = 0.01
# A laser is unreliable if more than this fraction of its scans have a dropout. An object that is
# taken away is missed only once.
_MAX_DROPOUT_FRACTION = 0.25
_TRUSTED_REACH = 0.8  # the fraction of the maximum range within which a return is expected
_NEIGHBOURS = 2  # rays on either side of a point, none of which may have a return


def unreliable_lasers(posed_readings: Iterable[tuple[RangeReading, FloatArray]]) -> list[str]:
    """The topics whose scans often have no return where the scan before had one.

    Cheap lasers do that on dark or slanted walls, and trusting them would erase those walls.
    Each reading comes with its (4, 4) T_map_sensor.
    """
    last_returns_map: dict[str, FloatArray] = {}
    missed_fractions = defaultdict(list)
    for reading, T_map_sensor in posed_readings:
        if not reading.is_scan:
            continue
        rays = reading.rays()
        if len(rays.ranges) <= 2:
            continue
        expected_map = last_returns_map.get(reading.topic, np.empty((0, 3)))
        if len(expected_map):
            T_sensor_map = np.linalg.inv(T_map_sensor).astype(float)
            expected_sensor = se3.apply(T_sensor_map, expected_map)
            missed_fractions[reading.topic].append(_missed_fraction(rays, expected_sensor))
        hits = rays.select(np.isfinite(rays.ranges))
        returns_sensor = hits.directions * hits.ranges[:, None]
        last_returns_map[reading.topic] = se3.apply(T_map_sensor, returns_sensor)
    return [
        topic
        for topic, fractions in missed_fractions.items()
        if np.mean(np.greater(fractions, _MAX_MISSED_FRACTION)) > _MAX_DROPOUT_FRACTION
    ]


def _missed_fraction(rays: Rays, points_sensor: FloatArray) -> float:
    """The fraction of (N, 3) points that are well within range, with no return around them."""
    angles = np.arctan2(rays.directions[:, 1], rays.directions[:, 0])
    order = np.argsort(angles)
    has_no_return = np.pad(np.isinf(rays.ranges[order]), _NEIGHBOURS)
    bearings = np.arctan2(points_sensor[:, 1], points_sensor[:, 0])
    # With the padding, the index of the next ray is that of the first neighbour.
    neighbours = angles[order].searchsorted(bearings)[:, None] + np.arange(2 * _NEIGHBOURS)
    is_near = np.linalg.norm(points_sensor, axis=1) < _TRUSTED_REACH * rays.max_range
    return float(np.mean(is_near & has_no_return[neighbours].all(axis=1)))
