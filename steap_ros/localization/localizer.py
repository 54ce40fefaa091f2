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
_DRIFT = np.diag([0.05, 0.05, 0.03]) ** 2  # how wrong the guess may be from one reading to the next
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
        self.odometry = History(robot.angular[:3])
        self.joints = History(robot.angular[3:])
        self._robot, self._settings = robot, settings
        self._hint: Array | None = None
        self._T_map_odom: Array | None = None
        self._searching = True
        self._last_scan = -math.inf

    def set_pose(self, T_map_base: Array) -> None:
        """Say roughly where the base is now."""
        self._hint, self._searching = T_map_base, True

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
        if self._T_map_odom is None:
            raise TaskError(Reason.NOT_READY, "waiting for an initial pose")

        at_origin = np.concatenate([np.zeros(3), self.joints.at(stamp) if has_joints else []])
        T_base_sensor = self._robot.T_map_link(frame, at_origin)
        rays = rays.outside(self._robot.balls(at_origin), T_base_sensor)
        guess = se2.compose(self._T_map_odom, T_odom_base)
        found = align(self.world, rays, T_base_sensor, guess, self._settings, self._searching)

        correction = found.T_map_base - guess
        correction[2] = se2.wrap(correction[2])
        if np.abs(correction).max() > _MOST_JUMP:
            raise TaskError(
                Reason.POOR_FIT, "the reading fits the map only far from where the robot should be"
            )
        # The next guess follows a noisy pose only part of the way. The published pose stays raw.
        drift = _DRIFT * (100 if self._searching else 1)
        guess = guess + drift @ np.linalg.solve(drift + found.covariance, correction)
        self._T_map_odom, self._searching = se2.compose(guess, se2.inverse(T_odom_base)), False
        if not rays.directions[:, 2].any():
            self._last_scan = stamp
        return PoseMeasurement(stamp, found.T_map_base, found.covariance)
