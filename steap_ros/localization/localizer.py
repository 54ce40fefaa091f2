"""Localize a robot: its odometry, joints and body, around the tracker."""

import math

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.errors import Reason, TaskError
from steap_ros.geometry.history import History
from steap_ros.localization.backend import CPU, Sums
from steap_ros.localization.pose_tracker import PlanarTracker
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.messages.poses import PoseMeasurement
from steap_ros.messages.rays import Rays
from steap_ros.robot.model import Robot
from steap_ros.settings import LocalizerSettings

_BOLTED = 1e-4  # metres or radians
_SLACK = 0.25  # how far in seconds a reading may be from the nearest odometry and joint state


class Localizer:
    """Feed `odometry` with T_odom_base and `joints` with joint positions, then `localize`. Its poses are raw."""

    def __init__(
        self,
        robot: Robot,
        settings: LocalizerSettings,
        world: Map | None = None,
        backend: Sums = CPU,
    ) -> None:
        self.world = world
        self.drift = np.zeros(3)  # for odometry that is worse than wheels: its variance a second
        self.odometry = History(robot.angular[:3])
        self.joints = History(robot.angular[3:])
        self.tracker = PlanarTracker(settings, backend)
        self.robot, self._last_scan, self._given = robot, -math.inf, np.zeros(3)

    def set_pose(self, T_map_base: FloatArray) -> None:
        """Say roughly where the base is now."""
        self.tracker.set_pose(T_map_base)
        self._given = T_map_base

    def stay(self, stamp: float) -> PoseMeasurement:
        """The pose of a fixed base, which takes no sensor: the one that was set, or else the map's origin."""
        return PoseMeasurement(stamp, self._given, _BOLTED**2 * np.eye(3))

    def suggest(self, stamp: float, T_map_base: FloatArray) -> None:
        """Offer another's recent estimate, for a localizer that has no pose yet."""
        if self.odometry.covers(stamp, _SLACK):
            self.tracker.suggest(stamp, T_map_base, self.odometry.at(stamp))

    def wants_depth(self, stamp: float) -> bool:
        """A planar map shows what a laser sees. A camera is used on it only while no scan fits."""
        return (
            self.world is None or not self.world.grid.planar or abs(stamp - self._last_scan) > 0.5
        )

    def localize(self, stamp: float, frame: str, rays: Rays) -> PoseMeasurement:
        """Align a reading taken in the link `frame`. Raises `TaskError` with the reason if it cannot."""
        if self.world is None:
            raise TaskError(Reason.NOT_READY, "waiting for the map")
        if not self.odometry.covers(stamp, _SLACK):
            raise TaskError(Reason.NOT_READY, "no odometry at the time of the reading")
        has_joints = self.robot.dof > 3
        if has_joints and not self.joints.covers(stamp, _SLACK):
            raise TaskError(Reason.NOT_READY, "no joint state at the time of the reading")
        at_origin = np.concatenate([np.zeros(3), self.joints.at(stamp) if has_joints else []])
        T_base_sensor = self.robot.T_map_link(frame, at_origin)
        rays = rays.outside(self.robot.balls(at_origin), T_base_sensor)
        self.tracker.drift = self.drift
        found = self.tracker.update(self.world, stamp, rays, T_base_sensor, self.odometry.at(stamp))
        if not rays.directions[:, 2].any():
            self._last_scan = stamp
        return PoseMeasurement(stamp, found.T_map_base, found.covariance)
