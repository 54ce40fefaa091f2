"""Lasers for which no return does not mean open space."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.geometry import se3
from steap_ros.messages.rays import Rays
from steap_ros.messages.readings import RangeReading

_SHARE = 0.01  # of a scan's returns that the next one misses
_OFTEN = 0.25  # of the scans. Something that is taken away is missed only once.


def unreliable_lasers(placed: Iterable[tuple[RangeReading, FloatArray]]) -> list[str]:
    """The topics whose scans keep meeting nothing where the scan before met something.

    Cheap lasers do that on dark or slanted walls, and taking them at their word would erase those walls.
    """
    last: dict[str, FloatArray] = {}
    missed = defaultdict(list)
    for reading, T_map_sensor in placed:
        if reading.is_scan and len((rays := reading.rays()).ranges) > 2:
            if len(before := last.get(reading.topic, np.empty((0, 3)))):
                missed[reading.topic].append(
                    _share_missed(rays, se3.apply(np.linalg.inv(T_map_sensor), before))
                )
            returns = rays.select(np.isfinite(rays.ranges))
            last[reading.topic] = se3.apply(
                T_map_sensor, returns.directions * returns.ranges[:, None]
            )
    return [
        topic for topic, shares in missed.items() if np.mean(np.greater(shares, _SHARE)) > _OFTEN
    ]


def _share_missed(rays: Rays, points_sensor: FloatArray) -> float:
    """Of the points, those well within reach for which the two rays on either side have no return."""
    angles = np.arctan2(rays.directions[:, 1], rays.directions[:, 0])
    order = np.argsort(angles)
    empty = np.pad(np.isinf(rays.ranges[order]), 2)
    after = angles[order].searchsorted(np.arctan2(points_sensor[:, 1], points_sensor[:, 0]))
    near = np.linalg.norm(points_sensor, axis=1) < 0.8 * rays.reach
    return float(np.mean(near & empty[after[:, None] + np.arange(4)].all(axis=1)))
