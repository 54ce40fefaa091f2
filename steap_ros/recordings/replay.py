"""Localizes a recording on a map, reading by reading."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.errors import Reason, TaskError
from steap_ros.geometry import se2, se3
from steap_ros.localization.backend import CPU, IcpBackend
from steap_ros.localization.camera_icp import CameraTracker
from steap_ros.localization.localizer import SCAN_TIMEOUT
from steap_ros.localization.pose_tracker import PoseTracker
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.messages.readings import RangeReading
from steap_ros.recordings.recording import Recording
from steap_ros.settings import LocalizerSettings

_MAX_COLUMNS = 160  # A wider depth image is subsampled.
_DRIFT_WITHOUT_ODOMETRY = np.array([0.3, 0.3, 0.3]) ** 2  # variance of x, y and yaw, a second


class ReplayStep(NamedTuple):
    """The result of localizing one reading."""

    stamp: float
    result: FloatArray | TaskError  # the (4, 4) pose, or why there is none


def track_base(
    recording: Recording,
    readings: Iterable[RangeReading],
    world: Map,
    start: FloatArray | None,
    settings: LocalizerSettings,
    backend: IcpBackend = CPU,
) -> Iterator[ReplayStep]:
    """Yield a robot's T_map_base at each reading, which for a sweep is at its last beam.

    Tracking begins at the (3,) planar pose `start`, or else wherever a search finds the robot.
    """
    base = recording.base_frame
    odom = recording.odom_frame
    tracker = PoseTracker(settings, backend)
    if start is not None:
        tracker.set_initial_pose(start)
    if odom is None:
        tracker.odometry_drift = _DRIFT_WITHOUT_ODOMETRY
    last_scan_stamp = -math.inf
    for reading in map(recording.deskewed, readings):
        stamp = reading.stamp
        # On a planar map scans come first, as in `Localizer.wants_depth`.
        if world.grid.planar and not reading.is_scan and stamp - last_scan_stamp < SCAN_TIMEOUT:
            continue
        T_base_sensor = recording.lookup(base, reading.frame, stamp)
        T_odom_base = recording.lookup(odom, base, stamp) if odom else np.eye(4)
        if T_base_sensor is None or T_odom_base is None:
            message = f"no transform from '{odom or base}' to '{reading.frame}' at its stamp"
            yield ReplayStep(stamp, TaskError(Reason.NOT_READY, message))
            continue
        # The level frame is the base's without its height and its tilt.
        T_odom_level = se2.from_matrix(T_odom_base)
        T_level_base = se2.to_matrix(se2.inverse(T_odom_level)) @ T_odom_base
        rays = reading.rays(_MAX_COLUMNS)
        try:
            tracker.update(world, stamp, rays, T_level_base @ T_base_sensor, T_odom_level)
        except TaskError as error:
            yield ReplayStep(stamp, error)
            continue
        if reading.is_scan:
            last_scan_stamp = stamp
        yield ReplayStep(stamp, se2.to_matrix(tracker.T_map_base) @ T_level_base)


def track_camera(
    readings: Iterable[RangeReading],
    world: Map,
    start: FloatArray,
    settings: LocalizerSettings,
    backend: IcpBackend = CPU,
) -> Iterator[ReplayStep]:
    """Yield one hand-held sensor's T_map_sensor at each reading, from the (4, 4) pose `start`."""
    tracker = CameraTracker(start, settings, backend)
    for reading in readings:
        try:
            alignment = tracker.update(world, reading.stamp, reading.rays(_MAX_COLUMNS))
        except TaskError as error:
            yield ReplayStep(reading.stamp, error)
        else:
            yield ReplayStep(reading.stamp, alignment.T_map_sensor)


def tum_line(stamp: float, T: FloatArray) -> str:
    """A (4, 4) pose as a line of a TUM trajectory file: t x y z qx qy qz qw."""
    return " ".join(f"{number:.6f}" for number in (stamp, *T[:3, 3], *se3.quaternion(T))) + "\n"
