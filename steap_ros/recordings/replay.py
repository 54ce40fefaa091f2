"""Localize a recording on a map, reading by reading."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.errors import Reason, TaskError
from steap_ros.geometry import se2, se3
from steap_ros.localization.backend import CPU, Sums
from steap_ros.localization.camera_icp import CameraTracker
from steap_ros.localization.pose_tracker import PlanarTracker
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.messages.readings import RangeReading
from steap_ros.recordings.recording import Recording
from steap_ros.settings import LocalizerSettings

Step = tuple[float, FloatArray | TaskError]  # a stamp, and the (4, 4) pose or why there is none

_COLUMNS = 160  # A wider depth image is subsampled.
_BLIND_DRIFT = np.array([0.3, 0.3, 0.3]) ** 2  # the variance that a second without odometry adds


def follow_base(
    recording: Recording,
    readings: Iterable[RangeReading],
    world: Map,
    start: FloatArray | None,
    settings: LocalizerSettings,
    backend: Sums = CPU,
) -> Iterator[Step]:
    """T_map_base, from the planar pose `start`, or else from wherever a search finds the robot."""
    tracker, base, odom = (
        PlanarTracker(settings, backend),
        recording.base_frame,
        recording.odom_frame,
    )
    if start is not None:
        tracker.set_pose(start)
    if odom is None:
        tracker.drift = _BLIND_DRIFT
    last_scan = -math.inf
    for reading in readings:
        stamp, frame = reading.stamp, reading.frame
        if (
            world.grid.planar and not reading.is_scan and stamp - last_scan < 0.5
        ):  # As `Localizer.wants_depth`.
            continue
        T_base_sensor = recording.lookup(base, frame, stamp)
        T_odom_base = recording.lookup(odom, base, stamp) if odom else np.eye(4)
        if T_base_sensor is None or T_odom_base is None:
            yield (
                stamp,
                TaskError(
                    Reason.NOT_READY,
                    f"no transform from '{odom or base}' to '{frame}' at its stamp",
                ),
            )
            continue
        planar = se2.from_matrix(T_odom_base)
        T_level_base = se2.to_matrix(se2.inverse(planar)) @ T_odom_base  # its height and tilt
        try:
            tracker.update(
                world, stamp, reading.rays(_COLUMNS), T_level_base @ T_base_sensor, planar
            )
        except TaskError as error:
            yield stamp, error
        else:
            last_scan = stamp if reading.is_scan else last_scan
            yield stamp, se2.to_matrix(tracker.T_map_base) @ T_level_base


def follow_camera(
    readings: Iterable[RangeReading],
    world: Map,
    start: FloatArray,
    settings: LocalizerSettings,
    backend: Sums = CPU,
) -> Iterator[Step]:
    """T_map_sensor, from the (4, 4) pose `start`. The readings are one sensor's."""
    tracker = CameraTracker(start, settings, backend)
    for reading in readings:
        try:
            yield (
                reading.stamp,
                tracker.update(world, reading.stamp, reading.rays(_COLUMNS)).T_map_sensor,
            )
        except TaskError as error:
            yield reading.stamp, error


def tum_line(stamp: float, T: FloatArray) -> str:
    """t x y z qx qy qz qw"""
    return " ".join(f"{number:.6f}" for number in (stamp, *T[:3, 3], *se3.quaternion(T))) + "\n"
