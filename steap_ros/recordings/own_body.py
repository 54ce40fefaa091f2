"""Finds the beams of a laser that end on its own robot, which a recording does not describe."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_opening

from steap_ros.arrays import FloatArray
from steap_ros.messages.readings import RangeReading, Scan
from steap_ros.recordings.recording import Recording

_MAX_RANGE = 0.7  # metres from a laser to a part of its robot
_TOLERANCE = 0.04  # metres by which such a range may vary
_MIN_SHARE = 0.8  # of the places at which a beam has that range
_MIN_PLACES = 8
_PLACE_SPACING = 0.1  # metres or radians
_SAMPLED_SCANS = 300  # of each laser
_MIN_TURN = 0.2  # radians, as a standard deviation
_MAX_POST_SHARE = 0.06  # of a scan's beams


class _Place(NamedTuple):
    ranges: FloatArray  # (N,) metres. Those that are not short are all the same.
    rotation: FloatArray  # (3, 3) of the laser


class OwnBody:
    """A beam ends on the robot if it has the same short range wherever the robot goes."""

    def __init__(self, recording: Recording) -> None:
        counts = [sensor.count for sensor in recording.sensors if sensor.kind == "scan"]
        readings = recording.readings(max(1, min(counts) // _SAMPLED_SCANS)) if counts else []
        # By topic and number of beams: (N,) metres to the robot, or NaN for a beam that passes it.
        self._ranges = {
            key: _steady_ranges(scans)
            for key, scans in _scans_from_distinct_places(recording, readings).items()
            if len(scans) >= _MIN_PLACES
        }

    def notes(self) -> list[str]:
        """A sentence for each laser that sees the robot."""
        return [
            f"{count} beams of {topic} end on the robot itself, and are left out"
            for (topic, _), ranges in self._ranges.items()
            if (count := np.isfinite(ranges).sum())
        ]

    def removed_from(self, reading: RangeReading) -> RangeReading:
        """The reading with its returns from the robot marked as invalid."""
        scan = reading.decode()
        if not isinstance(scan, Scan) or (reading.topic, len(scan.ranges)) not in self._ranges:
            return reading
        to_body = self._ranges[reading.topic, len(scan.ranges)]
        ranges = np.where(scan.ranges < to_body + 2 * _TOLERANCE, np.nan, scan.ranges)
        return RangeReading.of(
            reading.stamp, reading.frame, replace(scan, ranges=ranges), reading.topic
        )


def _scans_from_distinct_places(
    recording: Recording, readings: Iterable[RangeReading]
) -> dict[tuple[str, int], list[_Place]]:
    """The valid ranges of each laser, without the scans that it took while it stood."""
    scans = defaultdict(list)
    last_poses: dict[str, FloatArray] = {}
    for reading in readings:
        scan = reading.decode()
        T = recording.lookup(recording.fixed_frame or "", reading.frame, reading.stamp)
        if T is None or not isinstance(scan, Scan):
            continue
        if np.abs(T - last_poses.get(reading.topic, np.inf)).max() > _PLACE_SPACING:
            last_poses[reading.topic] = T
            is_near = (
                (scan.ranges > 0) & (scan.ranges >= scan.range_min) & (scan.ranges < _MAX_RANGE)
            )
            ranges = np.where(is_near, scan.ranges, 2 * _MAX_RANGE)
            scans[reading.topic, len(ranges)].append(_Place(ranges, T[:3, :3]))
    return scans


def _steady_ranges(places: list[_Place]) -> FloatArray:
    """(N,) the short range that each beam has in nearly all places, or else NaN."""
    scans, rotations = map(np.array, zip(*places, strict=True))
    has_turned = rotations.std(axis=0).max() > _MIN_TURN
    usual = np.median(scans, axis=0)
    is_steady = (np.abs(scans - usual) < _TOLERANCE).mean(axis=0) >= _MIN_SHARE
    is_steady &= usual < _MAX_RANGE
    if not has_turned:  # The wall of a straight aisle is steady too, but it is wide.
        is_steady &= ~binary_opening(is_steady, np.ones(1 + int(_MAX_POST_SHARE * len(usual))))
    return np.where(is_steady, usual, np.nan)
