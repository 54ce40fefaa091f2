"""Decide whether the robot may move, from its own measurements and whatever the planner sends.

A watchdog is written as `not age <= timeout`, so that NaN stops the robot too.
"""

import math
from typing import Literal, NamedTuple

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.control.range_guard import RangeGuard
from steap_ros.control.stop_zone import StopZone
from steap_ros.control.tracker import TrajectoryTracker
from steap_ros.geometry.history import History
from steap_ros.messages.rays import Rays
from steap_ros.messages.readings import RangeReading, SensorKey
from steap_ros.robot.model import Robot
from steap_ros.sensors.freeze_detector import FreezeDetector
from steap_ros.sensors.live_robot import LiveRobot
from steap_ros.settings import Settings
from steap_ros.trajectory.trajectory import Trajectory

# m or rad. Farther off than this, the trajectory's collision check says nothing about the robot.
_MAX_TRACKING_ERROR = 0.5
_POSE_TIMEOUT_SHARE = 0.9  # of `planner.pose_timeout`, so that braking has begun by then
_MAX_CLOCK_STEP_BACK = 0.1  # s
_SAME_PLACE = 0.3  # m
_MAX_UNCHECKED_SPEED_GAIN = 0.1  # m/s of any point of the robot, since the command was checked


class Hold(NamedTuple):
    """Why the robot may not move."""

    kind: Literal[
        "emergency_stop",
        "restarted",
        "off_path",
        "frozen",
        "astray",
        "stop_zone",
        "stale",
        "driver",
        "sensor",
        "inactive",
    ]
    message: str


# The kinds of hold after which the planner begins again from rest.
HOLDS_THAT_NEED_A_NEW_PLAN = ("stop_zone", "off_path", "restarted")
_EMERGENCY_STOP = Hold("emergency_stop", "the emergency stop is engaged")


def _restart_hold(cause: str) -> Hold:
    return Hold("restarted", f"{cause}, so the planner has to begin again from rest")


class Supervisor:
    """Runs the watchdogs and the stop zone, and lets the tracker follow only while all is well.

    Feed it measurements and trajectories, and call `command` at `hardware.rate`.

    Its start, a deactivation, an emergency stop, a jump of the clock, and a robot that does not
    follow each latch a hold: it then takes no trajectory until the planner has told it to stop.
    So it never joins a motion that was planned before.
    """

    def __init__(self, model: LiveRobot, settings: Settings) -> None:
        robot = model.robot
        self.tracker = TrajectoryTracker(robot, settings)
        self.guard = RangeGuard(model, settings, self.tracker)
        # Without the stop zone, readings only tell the planner where the sensors look.
        self._is_guarded = settings.hardware.stop_zone
        if self._is_guarded:
            self.tracker.limit_twist = self.guard.governor.limited
        self.hold: Hold | None = None  # as of the last command
        self.driver_problem: str | None = None  # The robot brakes while this is set.
        self.emergency_stop_count = 0  # how often the emergency stop has been engaged
        self.is_emergency_stopped = False  # whether it is engaged now
        self._inactive: Hold | None = None
        self._model = model
        self._robot = robot
        self._settings = settings
        self._freeze_detector = FreezeDetector(robot.joint_names)
        self._pose_stamps = History(np.zeros(0, dtype=bool))
        self._planned: Trajectory | None = None  # as the planner sent it
        self._trajectory: Trajectory | None = None  # the same at the governor's pace
        self._last_heartbeat = -math.inf
        self._last_command_time = -math.inf
        self._latched_hold: Hold | None = _restart_hold("the hardware node has only just started")
        self._intrusion: str | None = None  # It stays until the planner's next message.
        self._is_zone_check_due = False
        # Where a command has led into something, for as long as the robot stays there.
        self._astray_at_odom: tuple[float, float] | None = None
        self._checked_speeds = np.zeros(robot.dof)  # of the last command that was checked

    def apply_settings(self, settings: Settings) -> None:
        """Take other values of the live settings."""
        self._settings = settings
        self.tracker.apply_settings(settings)
        self.guard.apply_settings(settings)

    def follow(self, trajectory: Trajectory | None, now: float) -> None:
        """Take the planner's trajectory, which is also its heartbeat. None means stop."""
        self._planned = self._trajectory = trajectory
        self._last_heartbeat = now
        self._intrusion = None
        self._is_zone_check_due = True
        is_locked = self.is_emergency_stopped or self._inactive
        if trajectory is None and self._latched_hold and not is_locked:
            self._latched_hold = None
            self._freeze_detector = FreezeDetector(self._robot.joint_names)

    def reject_trajectory(self, message: str) -> None:
        """Brake, and take no trajectory until told to stop."""
        self._latched_hold = self._latched_hold or Hold("off_path", message)

    def add_odometry(self, stamp: float, T_odom_base: FloatArray) -> None:
        """Take the base's (3,) pose from the odometry."""
        self.tracker.add_odometry(stamp, T_odom_base)

    def add_joints(self, stamp: float, positions: FloatArray) -> None:
        """Take the (d - 3,) joint positions."""
        self.tracker.add_joints(stamp, positions)

    def add_pose_stamp(self, stamp: float) -> None:
        """Note that the localizer has found the pose of a reading taken at `stamp`."""
        self._pose_stamps.add(stamp, np.zeros(0))

    def add_reading(self, reading: RangeReading) -> None:
        """Take a range reading. Raises `InputError` if it is malformed."""
        self._is_zone_check_due = True
        self.guard.add_reading(reading)

    def emergency_stop(self) -> None:
        """Engage the emergency stop: brake, and stand until `release_emergency_stop`."""
        if not self.is_emergency_stopped:
            self.emergency_stop_count += 1
        self.is_emergency_stopped = True
        self._latched_hold = _restart_hold("there was an emergency stop")

    def release_emergency_stop(self) -> None:
        """Release the emergency stop. The robot moves again only on a new plan."""
        self.is_emergency_stopped = False

    def deactivate(self, message: str) -> None:
        """Brake, and stand until `activate`."""
        self._inactive = Hold("inactive", message)
        self._latched_hold = _restart_hold("the hardware node was not active")

    def activate(self) -> None:
        """The robot may move again, but only on a new plan."""
        self._inactive = None

    def command(self, now: float) -> FloatArray:
        """The (d,) twist of the base and speeds of the joints: finite, and within all limits."""
        elapsed = now - self._last_command_time
        self._last_command_time = now
        clock_jumped_back = elapsed < -_MAX_CLOCK_STEP_BACK
        if clock_jumped_back:
            self._latched_hold = _restart_hold("the clock jumped back")
        stale_measurement = self._check_measurement_age(now)
        if not (stale_measurement or self._latched_hold):
            self._check_readings(now)
            if self._is_command_check_urgent():
                self._check_command(now)
            seconds = min(max(elapsed, 0.0), 2 / self._settings.hardware.rate)
            self._latched_hold = self._latched_hold or self._check_tracking(now, seconds)
        self.hold = self._find_hold(now, stale_measurement)

        latched = self._latched_hold
        is_off_path = latched is not None and latched.kind in ("off_path", "frozen", "astray")
        if stale_measurement or clock_jumped_back or is_off_path:
            self.tracker.brake_open_loop()
        else:
            self.tracker.follow(None if self.hold else self._trajectory)
        return self.tracker.command(now)

    def brake(self, seconds: float) -> FloatArray:
        """The (d,) command after braking for `seconds` more, for when the clock has stopped.

        By that clock the planner's last heartbeat never ages, but the planner may be long dead when
        the clock goes on. So the heartbeat is forgotten.
        """
        self._last_heartbeat = -math.inf
        return self.tracker.brake(seconds)

    def _find_hold(self, now: float, stale_measurement: str | None) -> Hold | None:
        """The most important reason why the robot may not move, if there is one."""
        if self.is_emergency_stopped:
            return _EMERGENCY_STOP
        if self._inactive:
            return self._inactive
        if self.driver_problem:
            return Hold("driver", self.driver_problem)
        sensors = self.guard.sensors
        check_sensors = sensors.problem if self._is_guarded else sensors.placement_problem
        sensor_problem = self._model.problem(now) or check_sensors(now)
        trajectory = self._planned
        if trajectory is None:
            return Hold("sensor", sensor_problem) if sensor_problem else None
        if self._latched_hold:
            return self._latched_hold
        if stale := stale_measurement or self._check_plan_age(trajectory, now):
            return Hold("stale", stale)
        if sensor_problem:
            return Hold("sensor", sensor_problem)
        return Hold("stop_zone", self._intrusion) if self._intrusion else None

    def _check_readings(self, now: float) -> None:
        """Set the pace and check the stop zone, if there is a new trajectory or a new reading."""
        planned = self._planned
        if not (planned and self._is_guarded and self._is_zone_check_due) or self._intrusion:
            return
        if self._check_plan_age(planned, now):
            return
        self._is_zone_check_due = False
        guard = self.guard
        tracker = self.tracker
        self._intrusion = guard.governor.update(
            planned,
            now,
            tracker.measured_configuration(),
            tracker.base_response.max_response_time,
            max(guard.sensors.reading_age(now), now - tracker.odometry.latest_stamp),
        )
        self._trajectory = trajectory = planned.retimed(planned.times[0], 1 / guard.governor.pace)
        self._intrusion = self._intrusion or guard.stop_zone.find_intrusion(
            trajectory, now, tracker.tracking_error(trajectory), tracker.max_response_time
        )
        if not self._intrusion:
            self._check_command(now)

    def _is_command_check_urgent(self) -> bool:
        """Whether it cannot wait for a reading: the command has grown, or has led astray here."""
        if not (self._is_guarded and self._planned) or self._latched_hold or self._intrusion:
            return False
        gains = np.maximum(np.abs(self.tracker.net_velocity) - self._checked_speeds, 0)
        has_grown = gains @ self._robot.lipschitz_bounds > _MAX_UNCHECKED_SPEED_GAIN
        return bool(self._astray_at_odom or has_grown)

    def _check_command(self, now: float) -> None:
        """Latch a hold if the last command leads into something, though the trajectory does not.

        Each new attempt would get a little nearer to it, so the second one there ends the goal.
        """
        tracker = self.tracker
        lag = now - tracker.odometry.latest_stamp + tracker.base_response.response_time
        measured = tracker.measured_configuration()
        if self._astray_at_odom and math.dist(measured[:2], self._astray_at_odom) > _SAME_PLACE:
            self._astray_at_odom = None
        self._checked_speeds = np.abs(tracker.net_velocity)
        intrusion = self.guard.stop_zone.find_intrusion_ahead(
            measured, tracker.net_velocity, now, max(lag, 0.0)
        )
        if not intrusion:
            return
        if self._astray_at_odom:
            message = f"the commands keep leading off the trajectory, and {intrusion}"
            self._latched_hold = Hold("astray", message)
        else:
            self.reject_trajectory(f"the robot is leaving its trajectory, and {intrusion}")
        self._astray_at_odom = (measured[0], measured[1])

    def _check_measurement_age(self, now: float) -> str | None:
        """The watchdogs of the odometry and the joint states. Returns what is stale, or None."""
        timeout = self._settings.hardware.timeout
        if not abs(now - self.tracker.odometry.latest_stamp) <= timeout:
            return "the odometry is stale"
        if self._robot.dof > 3 and not abs(now - self.tracker.joints.latest_stamp) <= timeout:
            return "the joint states are stale"
        return None

    def _check_plan_age(self, trajectory: Trajectory, now: float) -> str | None:
        """The watchdogs of the planner and the localizer. Returns what is stale, or None."""
        if not abs(now - self._last_heartbeat) <= self._settings.hardware.heartbeat_timeout:
            return "the planner is silent"
        if not abs(now - trajectory.times[0]) <= self._settings.hardware.timeout:
            return "the trajectory is stale"
        if now > trajectory.times[-1]:
            return "the trajectory has run out"
        pose_timeout = _POSE_TIMEOUT_SHARE * self._settings.planner.pose_timeout
        if not abs(now - self._pose_stamps.latest_stamp) <= pose_timeout:
            return "the localizer is lost or silent"
        return None

    def _check_tracking(self, now: float, seconds: float) -> Hold | None:
        """A hold if the robot does not do what it is told. The last command has held `seconds`."""
        tracker = self.tracker
        measured = tracker.measured_configuration()
        if frozen := self._freeze_detector.update(measured, tracker.net_velocity, seconds):
            return Hold("frozen", frozen)
        trajectory = self._trajectory
        if not (trajectory and self._planned) or self._check_plan_age(self._planned, now):
            return None
        if not np.abs(tracker.tracking_error(trajectory)).max() <= _MAX_TRACKING_ERROR:
            return Hold("off_path", "the robot is too far from the trajectory")
        return None


def warm_up(robot: Robot) -> None:
    """Compile or load the kernels now, and not when the robot moves."""
    stop_zone = StopZone(robot)
    cloud = Rays.from_points(np.ones((2, 3)))
    stop_zone.add_reading(
        0.0, SensorKey(robot.description.base.link, "cloud"), cloud, robot, robot.home
    )
    at_rest = np.append(robot.home, np.zeros(robot.dof))
    standing = Trajectory(np.arange(2.0), np.array([at_rest, at_rest]))
    stop_zone.find_intrusion(standing, 0.0, np.zeros(robot.dof), 0.0)
    Rays.from_depth(np.ones((4, 4)), (4.0, 4.0, 1.5, 1.5))
