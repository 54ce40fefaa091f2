"""Decide whether the robot may move, from its own measurements and whatever the planner says."""

import math
from typing import Literal, NamedTuple

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.control.stop_zone import StopZone
from steap_ros.control.tracker import Tracker
from steap_ros.geometry.history import History
from steap_ros.messages.rays import Rays
from steap_ros.robot.model import Robot
from steap_ros.sensors.freeze_detector import FreezeDetector
from steap_ros.settings import Settings
from steap_ros.trajectory.trajectory import Trajectory

_MAX_ERROR = (
    0.5  # metres or radians; farther off, the trajectory's check says nothing about the robot
)
_POSE_SHARE = 0.9  # of `planner.pose_timeout`, so that braking has begun by then
_JUMP = 0.1  # seconds


class Hold(NamedTuple):
    """Why the robot may not move."""

    kind: Literal["emergency_stop", "restarted", "off_path", "stop_zone", "stale", "driver"]
    message: str


NEEDS_NEW_PLAN = (
    "stop_zone",
    "off_path",
    "restarted",
)  # the kinds of hold after which the planner begins from rest
_ENGAGED = Hold("emergency_stop", "the emergency stop is engaged")
_UNTIL_STOP = ", so the planner has to begin again from rest"


class Supervisor:
    """Feed it measurements and trajectories, and call `command` at `hardware.rate`.

    After its start, an emergency stop, a jump of the clock, or a robot that did not follow, it takes no trajectory
    until it has been told to stop. So it never joins a motion that was planned before.
    """

    def __init__(self, robot: Robot, settings: Settings) -> None:
        self.tracker = Tracker(robot, settings)
        self.hold: Hold | None = None  # as of the last command
        self.driver_problem: str | None = None  # The robot brakes while this is set.
        self.emergency_stops, self.is_engaged = 0, False
        self._robot, self._settings = robot, settings
        self._zone, self._freeze = StopZone(robot), FreezeDetector(robot.joint_names)
        self._poses = History(np.zeros(0, dtype=bool))
        self._trajectory: Trajectory | None = None
        self._heard = self._now = -math.inf
        self._refusal: Hold | None = Hold(
            "restarted", "the hardware node has only just started" + _UNTIL_STOP
        )
        self._intrusion: str | None = None
        self._zone_is_due = False

    def follow(self, trajectory: Trajectory | None, now: float) -> None:
        """Take the planner's word, which is also its heartbeat. None means stop."""
        self._trajectory, self._heard, self._intrusion, self._zone_is_due = (
            trajectory,
            now,
            None,
            True,
        )
        if trajectory is None and self._refusal and not self.is_engaged:
            self._refusal, self._freeze = None, FreezeDetector(self._robot.joint_names)

    def set_robot(self, robot: Robot) -> None:
        """The same robot, with other things in its hand."""
        self._zone.set_robot(robot)

    def refuse(self, why: str) -> None:
        """Brake, and take no trajectory until told to stop."""
        self._refusal = self._refusal or Hold("off_path", why)

    def add_odometry(self, stamp: float, T_odom_base: FloatArray) -> None:
        self.tracker.add_odometry(stamp, T_odom_base)

    def add_joints(self, stamp: float, positions: FloatArray) -> None:
        self.tracker.add_joints(stamp, positions)

    def add_pose(self, stamp: float) -> None:
        """Note that the localizer has placed a reading."""
        self._poses.add(stamp, np.zeros(0))

    def add_reading(self, stamp: float, frame: str, rays: Rays) -> None:
        """A range reading from the link `frame`, for the stop zone."""
        tracker = self.tracker
        if self._settings.hardware.stop_zone and not self._stale_measurement(stamp):
            configuration = tracker.measured(stamp)
            if self._robot.dof > 3:  # Some arms report only ten times a second.
                configuration[3:] += tracker.velocity[3:] * max(stamp - tracker.joints.newest, 0)
            self._zone.add(stamp, frame, rays, configuration)
            self._zone_is_due = True

    def emergency_stop(self) -> None:
        """Brake, and stay until `release`."""
        self.emergency_stops += not self.is_engaged
        self.is_engaged, self._refusal = (
            True,
            Hold("restarted", "there was an emergency stop" + _UNTIL_STOP),
        )

    def release(self) -> None:
        self.is_engaged = False

    def command(self, now: float) -> FloatArray:
        """(d,) the base's twist and the joints' speeds. It is finite, and within all limits."""
        tracker, elapsed, self._now = self.tracker, now - self._now, now
        if elapsed < -_JUMP:
            self._refusal = Hold("restarted", "the clock jumped back" + _UNTIL_STOP)
        unmeasured = self._stale_measurement(now)
        if not (unmeasured or self._refusal):
            self._refusal = self._disobedience(
                now, min(max(elapsed, 0.0), 2 / self._settings.hardware.rate)
            )
        self.hold = self._hold(now, unmeasured)
        if unmeasured or elapsed < -_JUMP or (self._refusal and self._refusal.kind == "off_path"):
            tracker.brake_blindly()
        else:
            tracker.follow(None if self.hold else self._trajectory)
        return tracker.command(now)

    def brake(self, seconds: float) -> FloatArray:
        """The command after braking for `seconds` more, where the clock has stopped.

        By that clock the planner's last word never ages, but it may be long dead when the clock goes on.
        """
        self._heard = -math.inf
        return self.tracker.brake(seconds)

    def _hold(self, now: float, unmeasured: str | None) -> Hold | None:
        if self.is_engaged:
            return _ENGAGED
        if self.driver_problem:
            return Hold("driver", self.driver_problem)
        if (trajectory := self._trajectory) is None:
            return None
        if self._refusal:
            return self._refusal
        if stale := unmeasured or self._stale_plan(trajectory, now):
            return Hold("stale", stale)
        if self._zone_is_due and not self._intrusion:
            error, lag = self.tracker.error(trajectory), self.tracker.disturbance.lag
            self._intrusion, self._zone_is_due = (
                self._zone.intrusion(trajectory, now, error, lag),
                False,
            )
        return Hold("stop_zone", self._intrusion) if self._intrusion else None

    def _stale_measurement(self, now: float) -> str | None:
        timeout = self._settings.hardware.timeout
        if not abs(now - self.tracker.odometry.newest) <= timeout:
            return "the odometry is stale"
        if self._robot.dof > 3 and not abs(now - self.tracker.joints.newest) <= timeout:
            return "the joint states are stale"
        return None

    def _stale_plan(self, trajectory: Trajectory, now: float) -> str | None:
        if not abs(now - self._heard) <= self._settings.hardware.heartbeat_timeout:
            return "the planner is silent"
        if not abs(now - trajectory.times[0]) <= self._settings.hardware.timeout:
            return "the trajectory is stale"
        if now > trajectory.times[-1]:
            return "the trajectory has run out"
        if not abs(now - self._poses.newest) <= _POSE_SHARE * self._settings.planner.pose_timeout:
            return "the localizer is lost or silent"
        return None

    def _disobedience(self, now: float, seconds: float) -> Hold | None:
        tracker, trajectory = self.tracker, self._trajectory
        if frozen := self._freeze.update(tracker.measured(), tracker.net_velocity, seconds):
            return Hold("off_path", frozen)
        in_force = trajectory and not self._stale_plan(trajectory, now)
        if trajectory and in_force and not np.abs(tracker.error(trajectory)).max() <= _MAX_ERROR:
            return Hold("off_path", "the robot is too far from the trajectory")
        return None


def warm_up(robot: Robot) -> None:
    """Compile or load the kernels now, and not when the robot moves."""
    zone, state = StopZone(robot), np.append(robot.home, np.zeros(robot.dof))
    zone.add(0.0, robot.description.base.link, Rays.from_points(np.ones((2, 3))), robot.home)
    zone.intrusion(
        Trajectory(np.arange(2.0), np.array([state, state])), 0.0, np.zeros(robot.dof), 0.0
    )
    Rays.from_depth(np.ones((4, 4)), (4.0, 4.0, 1.5, 1.5))
