"""Localize a robot: place each reading by the odometry and joints, and pass it to the tracker."""

import math
from collections import defaultdict

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.errors import Reason, TaskError
from steap_ros.geometry import se2
from steap_ros.geometry.history import History
from steap_ros.localization.backend import CPU, IcpBackend
from steap_ros.localization.point_to_field import USUAL_RANGE
from steap_ros.localization.pose_tracker import PoseTracker
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.messages.poses import PoseMeasurement
from steap_ros.messages.rays import Rays
from steap_ros.messages.readings import RangeReading
from steap_ros.robot.model import Robot
from steap_ros.sensors.deskew import deskewed_on_robot, sweep_span
from steap_ros.sensors.floor_levelling import FloorLevelling
from steap_ros.sensors.repeat_detector import REPEATS, RepeatDetector
from steap_ros.settings import LocalizerSettings

_FIXED_BASE_SIGMA = 1e-4  # m or rad
_MAX_STAMP_GAP = 0.25  # s from a reading to the nearest odometry and joint state
SCAN_TIMEOUT = 0.5  # s without a scan that fits, after which a camera is used on a planar map


class Localizer:
    """Turns a robot's range readings into measurements of its base's pose.

    Feed `odometry` with T_odom_base and `joints` with joint positions, and then call `localize`.
    The poses are not filtered: each is what one reading measures.
    """

    def __init__(
        self,
        robot: Robot,
        settings: LocalizerSettings,
        world: Map | None = None,
        backend: IcpBackend = CPU,
    ) -> None:
        self.robot = robot
        self.world = world
        self.odometry_drift = np.zeros(3)  # see `PoseTracker.drift`
        self.odometry = History(robot.is_continuous[:3])
        self.joints = History(robot.is_continuous[3:])
        self.tracker = PoseTracker(settings, backend)
        self._levellings: dict[str, FloorLevelling] = defaultdict(FloorLevelling)  # by frame
        self._repeats = RepeatDetector()
        self._last_scan_stamp = -math.inf
        self._initial_pose = np.zeros(3)

    def set_initial_pose(self, T_map_base: FloatArray) -> None:
        """Give the initial pose: roughly where the base is now, as x, y and yaw."""
        self.tracker.set_initial_pose(T_map_base)
        self._initial_pose = T_map_base

    def fixed_base_pose(self, stamp: float) -> PoseMeasurement:
        """The pose of a fixed base, which needs no sensor: the initial pose, or else the origin."""
        return PoseMeasurement(stamp, self._initial_pose, _FIXED_BASE_SIGMA**2 * np.eye(3))

    def suggest_pose(self, stamp: float, T_map_base: FloatArray) -> None:
        """Offer a recent estimate from elsewhere, for a localizer that has no pose yet."""
        if self.odometry.covers(stamp, _MAX_STAMP_GAP):
            self.tracker.suggest_pose(stamp, T_map_base, self.odometry.at(stamp))

    def wants_depth(self, stamp: float) -> bool:
        """Whether a camera's reading is of use at this time.

        A planar map shows what a laser sees, so a camera is used on it only while no scan fits.
        """
        if self.world is None or not self.world.grid.planar:
            return True
        return abs(stamp - self._last_scan_stamp) > SCAN_TIMEOUT

    def localize_reading(self, reading: RangeReading, columns: int) -> PoseMeasurement:
        """De-skew a reading and `localize` it. A depth image is subsampled to `columns`.

        A sweep measures the pose at its middle, because there the errors cancel that slipping
        wheels leave in the earlier and in the later beams.
        """
        start, end = sweep_span(reading)
        still = deskewed_on_robot(reading, self.robot, self.odometry, self.joints)
        rays = still.rays(columns)
        if self._is_stuck(reading, rays):
            raise TaskError(Reason.INCONSISTENT, f"the {reading.kind} cannot be used: {REPEATS}")
        pose = self.localize(still.stamp, still.frame, rays, end - start)
        middle = (start + end) / 2
        if middle >= pose.stamp:
            return pose
        T_base_middle = se2.between(self.odometry.at(pose.stamp), self.odometry.at(middle))
        T_map_middle = se2.compose(pose.T_map_base, T_base_middle)
        T_map_middle[2] = se2.wrap(T_map_middle[2])
        return PoseMeasurement(middle, T_map_middle, pose.covariance)

    def _is_stuck(self, reading: RangeReading, rays: Rays) -> bool:
        histories = (self.odometry, self.joints) if self.robot.dof > 3 else (self.odometry,)
        if not all(history.covers(reading.stamp, _MAX_STAMP_GAP) for history in histories):
            return False
        configuration = np.concatenate([history.at(reading.stamp) for history in histories])
        return self._repeats.is_stuck(reading, rays, self.robot, configuration)

    def localize(
        self, stamp: float, frame: str, rays: Rays, sweep_time: float = 0.0
    ) -> PoseMeasurement:
        """Align a reading taken in the link `frame`, or raise `TaskError` with the reason.

        `sweep_time` is the seconds over which the rays have been de-skewed.
        """
        if self.world is None:
            raise TaskError(Reason.NOT_READY, "waiting for the map")
        if not self.odometry.covers(stamp, _MAX_STAMP_GAP):
            raise TaskError(Reason.NOT_READY, "no odometry at the time of the reading")
        has_joints = self.robot.dof > 3
        if has_joints and not self.joints.covers(stamp, _MAX_STAMP_GAP):
            raise TaskError(Reason.NOT_READY, "no joint state at the time of the reading")

        # With the base at the origin, the map's frame is the base's.
        at_origin = np.concatenate([np.zeros(3), self.joints.at(stamp) if has_joints else []])
        T_base_sensor = self.robot.T_map_link(frame, at_origin)
        rays = rays.without_self_hits(self.robot.spheres_in_map(at_origin), T_base_sensor)
        is_scan = not rays.directions[:, 2].any()
        tilt_covariance = np.zeros((3, 3))
        if not is_scan:
            levelling = self._levellings[frame]
            levelling.update(rays, T_base_sensor)
            T_base_sensor = levelling.corrected(T_base_sensor)
            tilt_covariance = levelling.pose_covariance(T_base_sensor, USUAL_RANGE)
        T_odom_base = self.odometry.at(stamp)
        self.tracker.odometry_drift = self.odometry_drift
        alignment = self.tracker.update(
            self.world, stamp, rays, T_base_sensor, T_odom_base, sweep_time
        )
        if is_scan:
            self._last_scan_stamp = stamp
        return PoseMeasurement(stamp, alignment.T_map_base, alignment.covariance + tilt_covariance)
