"""Undo a laser's motion during its sweep.

The result is the scan that the laser would have taken all at once, at the time of its last beam.
Its angles are no longer evenly spaced. A scan is planar, so motion out of the laser's plane is left
as it is. Any reading without a sweep is returned itself.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.geometry import se2
from steap_ros.geometry.history import History
from steap_ros.messages.rays import MAX_RETURN_SHARE
from steap_ros.messages.readings import RangeReading, Scan
from steap_ros.robot.model import Robot

# Gives the sensor's (4, 4) pose at a stamp, in a frame that stands still, or None if it is unknown.
SensorPath = Callable[[float], FloatArray | None]

_KNOTS = 4  # poses along a sweep, between which the motion is taken to be steady


def deskewed(reading: RangeReading, odometry: History, T_base_sensor: FloatArray) -> RangeReading:
    """De-skew a scan by the (3,) T_odom_base in `odometry`, for a sensor's (4, 4) mount.

    If the odometry ends during the sweep, the base is taken to go on as it did, and the result is
    for that end. If it does not reach the sweep's start, the reading is returned as it is.
    """
    scan = _swept_scan(reading)
    if scan is None:
        return reading
    start, end = _sweep(reading.stamp, scan)
    if not odometry.covers(start):
        return reading
    stamp = min(end, odometry.latest_stamp)
    knots = np.linspace(stamp - (end - start), stamp, _KNOTS)
    T_odom_sensor = [se2.to_matrix(odometry.at(knot)) @ T_base_sensor for knot in knots]
    return _moved(reading, scan, knots, np.array(T_odom_sensor))


def deskewed_on_robot(
    reading: RangeReading, robot: Robot, odometry: History, joints: History
) -> RangeReading:
    """The same as `deskewed`, for a reading whose frame is a link that the `joints` may move."""
    has_joints = robot.dof > 3
    if _swept_scan(reading) is None or (has_joints and joints.latest_stamp == -np.inf):
        return reading
    at_origin = np.concatenate([np.zeros(3), joints.at(reading.stamp) if has_joints else []])
    return deskewed(reading, odometry, robot.T_map_link(reading.frame, at_origin))


def deskewed_along(reading: RangeReading, path: SensorPath) -> RangeReading:
    """De-skew a scan by its sensor's path. Where that is unknown, the reading stays as it is."""
    scan = _swept_scan(reading)
    if scan is None:
        return reading
    knots = np.linspace(*_sweep(reading.stamp, scan), _KNOTS)
    T_fixed_sensor = [path(knot) for knot in knots.tolist()]
    if any(T is None for T in T_fixed_sensor):
        return reading
    return _moved(reading, scan, knots, np.array(T_fixed_sensor))


def end_of_sweep(reading: RangeReading) -> float:
    """The time of a reading's last beam, in seconds. Without a sweep, that is its stamp."""
    return sweep_span(reading)[1]


def sweep_span(reading: RangeReading) -> tuple[float, float]:
    """The times of a reading's earliest and latest beam, in seconds."""
    scan = _swept_scan(reading)
    return (reading.stamp, reading.stamp) if scan is None else _sweep(reading.stamp, scan)


def _swept_scan(reading: RangeReading) -> Scan | None:
    """The reading's scan, if its beams were taken at different times."""
    data = reading.decode() if reading.is_scan else None
    return data if isinstance(data, Scan) and data.sweep_time else None


def _sweep(stamp: float, scan: Scan) -> tuple[float, float]:
    """The times of the earliest and the latest beam."""
    return stamp + min(scan.sweep_time, 0.0), stamp + max(scan.sweep_time, 0.0)


def _moved(
    reading: RangeReading, scan: Scan, knots: FloatArray, T_fixed_sensor: FloatArray
) -> RangeReading:
    """The scan as seen at the last of the (K,) `knots`, given the sensor's (K, 4, 4) poses then."""
    T_last_knot = np.linalg.inv(T_fixed_sensor[-1]) @ T_fixed_sensor
    knot_yaws = np.arctan2(T_last_knot[:, 1, 0], T_last_knot[:, 0, 0])
    # Beams after the last knot continue the mean motion before it.
    knot_times = np.append(knots - knots[-1], knots[-1] - knots[0])
    beam_times = reading.stamp - knots[-1] + scan.time_increment * np.arange(len(scan.ranges))
    x, y, yaws = (
        np.interp(beam_times, knot_times, np.append(values, -values[0]))
        for values in (T_last_knot[:, 0, 3], T_last_knot[:, 1, 3], knot_yaws)
    )

    is_valid = (scan.ranges >= scan.range_min) & (scan.ranges > 0)
    has_return = is_valid & (scan.ranges < MAX_RETURN_SHARE * scan.range_max)
    # A beam without a return is moved by its far end.
    lengths = np.where(has_return, scan.ranges, scan.range_max)
    headings = scan.angles + yaws
    cos, sin = np.cos(headings), np.sin(headings)
    along, across = lengths + cos * x + sin * y, cos * y - sin * x
    # A return may now be nearer than `range_min`, so that limit no longer marks the invalid beams.
    unmoved = np.where(is_valid | np.isinf(scan.ranges), scan.ranges, np.nan)
    ranges = np.where(has_return, np.hypot(along, across), unmoved)
    range_min = float(ranges[has_return].min(initial=scan.range_min))
    moved = Scan(ranges, headings + np.arctan2(across, along), range_min, scan.range_max)
    return replace(reading, stamp=float(knots[-1]), decode=lambda: moved)
