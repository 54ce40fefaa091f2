"""Track the base from reading to reading, with odometry in between."""

import math
from dataclasses import dataclass

import numpy as np

from steap_ros.compiled import Array
from steap_ros.errors import Reason, TaskError
from steap_ros.geometry import se2
from steap_ros.geometry.history import History
from steap_ros.localization.icp import align
from steap_ros.mapping.field import Map
from steap_ros.mapping.rays import Rays
from steap_ros.robot.model import Robot
from steap_ros.settings import LocalizerSettings

_SLACK = 0.25  # how far in seconds a reading may be from the nearest odometry and joint state
_HINT = np.diag([0.3, 0.3, 0.2]) ** 2  # the covariance of an initial pose
_DRIFT = np.array([0.08, 0.08, 0.05]) ** 2  # what a metre or a radian adds to a guess's variances
_SURPRISE = 30.0  # squared sigmas, beyond which it is the guess that was wrong
_MOST_JUMP = 1.5  # metres or radians; a fit that far from its guess is another place that looks alike


@dataclass(frozen=True, eq=False)
class PoseMeasurement:
    """Where the base was at `stamp`, in seconds."""

    stamp: float
    T_map_base: Array  # (3,)
    covariance: Array  # (3, 3), in the map frame's axes


class Localizer:
    """Feed `odometry` with T_odom_base and `joints` with joint positions, set a pose, then `localize`."""

    def __init__(self, robot: Robot, settings: LocalizerSettings, world: Map | None = None) -> None:
        self.world = world
        self.drift = np.zeros(3)  # for odometry that is worse than wheels: its variance a second
        self.odometry = History(robot.angular[:3])
        self.joints = History(robot.angular[3:])
        self._robot, self._settings = robot, settings
        self._hint: Array | None = None
        self._T_map_odom: Array | None = None
        self._covariance = _HINT  # of the guess, when the odometry was at `_last_odometry`
        self._last_stamp, self._last_odometry = 0.0, np.zeros(3)
        self._last_scan = -math.inf

    def set_pose(self, T_map_base: Array) -> None:
        """Say roughly where the base is now."""
        self._hint = T_map_base

    def wants_depth(self, stamp: float) -> bool:
        """A planar map shows what a laser sees. A camera is used on it only while no scan fits."""
        return self.world is None or not self.world.grid.planar or stamp - self._last_scan > 0.5

    def localize(self, stamp: float, frame: str, rays: Rays) -> PoseMeasurement:
        """Align a reading taken in the link `frame`. Raises `TaskError` with the reason if it cannot."""
        if self.world is None:
            raise TaskError(Reason.NOT_READY, "waiting for the map")
        if not self.odometry.covers(stamp, _SLACK):
            raise TaskError(Reason.NOT_READY, "no odometry at the time of the reading")
        has_joints = self._robot.dof > 3
        if has_joints and not self.joints.covers(stamp, _SLACK):
            raise TaskError(Reason.NOT_READY, "no joint state at the time of the reading")
        T_odom_base = self.odometry.at(stamp)
        if self._hint is not None:
            self._T_map_odom, self._hint = se2.compose(self._hint, se2.inverse(T_odom_base)), None
            self._covariance, self._last_stamp, self._last_odometry = _HINT, stamp, T_odom_base
        if self._T_map_odom is None:
            raise TaskError(Reason.NOT_READY, "waiting for an initial pose")

        at_origin = np.concatenate([np.zeros(3), self.joints.at(stamp) if has_joints else []])
        T_base_sensor = self._robot.T_map_link(frame, at_origin)
        rays = rays.outside(self._robot.balls(at_origin), T_base_sensor)
        guess = se2.compose(self._T_map_odom, T_odom_base)
        travel = np.linalg.norm(se2.between(self._last_odometry, T_odom_base)) + 0.005
        covariance = self._covariance + np.diag(_DRIFT * travel + self.drift * abs(stamp - self._last_stamp))
        found = align(self.world, rays, T_base_sensor, guess, covariance, self._settings)

        # A Kalman filter makes the next guess. The published pose stays raw.
        correction = found.T_map_base - guess
        correction[2] = se2.wrap(correction[2])
        if correction @ np.linalg.solve(covariance + found.covariance, correction) > _SURPRISE:
            covariance = covariance + np.outer(correction, correction)
        gain = covariance @ np.linalg.inv(covariance + found.covariance)
        if np.abs(gain @ correction).max() > _MOST_JUMP:
            raise TaskError(Reason.POOR_FIT, "the reading fits the map only far from where the robot should be")
        self._T_map_odom = se2.compose(guess + gain @ correction, se2.inverse(T_odom_base))
        self._covariance, self._last_stamp, self._last_odometry = covariance - gain @ covariance, stamp, T_odom_base
        if not rays.directions[:, 2].any():
            self._last_scan = stamp
        return PoseMeasurement(stamp, found.T_map_base, found.covariance)
