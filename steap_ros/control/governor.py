"""Slow the base where it has not looked, and when its readings are late."""

import math

import numpy as np

from steap_ros.arrays import BoolArray, FloatArray
from steap_ros.control.coverage import Coverage
from steap_ros.control.footprint import NORMALS, Footprint
from steap_ros.control.stop_zone import REACTION_TIME
from steap_ros.geometry import se2
from steap_ros.robot.model import Robot
from steap_ros.robot.view import MAX_UNSEEN_TRAVEL, UNSEEN_SPEED, View
from steap_ros.trajectory.stopping import approach_speed
from steap_ros.trajectory.trajectory import Trajectory

_PROBE_DISTANCE = 0.1  # metres outside the footprint, at which space is tested
_SAMPLE_PERIOD = 0.15  # seconds between samples of the trajectory
_BRAKING_SHARE = 0.5  # of the acceleration limit, for slowing down ahead of unseen space
_SPEED_UP_SHARE = 0.3  # the same, for regaining the planned speed
_UNSEEN_SPEED_SHARE = 0.9  # The rest is left for feedback.
_MIN_BLIND_STEP = 0.02  # metres that a trajectory has to go blindly to be refused
_LOOK_AHEAD = 1.0  # seconds, in which it does so


class SpeedGovernor:
    """Finds the `pace`: the share of its planned speed at which a trajectory may be driven.

    Until it has a reading, it limits nothing.
    """

    def __init__(self, robot: Robot) -> None:
        self.coverage = Coverage()
        self.pace = 1.0
        self._robot = robot
        self._footprint = Footprint.of(robot, robot.home[3:])
        self._T_odom_base = np.zeros(3)
        self._unseen_travel = 0.0  # metres
        self._last_update = -math.inf

    @property
    def view(self) -> View | None:
        """Where the base can drive and see, by the outline of the base alone."""
        return self.coverage.view(Footprint.of_base(self._robot))

    @property
    def _has_blind_sides(self) -> bool:
        return not (self.coverage.is_empty or self.coverage.is_all_round or self._robot.is_fixed)

    def set_robot(self, robot: Robot) -> None:
        """Take the same robot in another shape."""
        self._robot = robot

    def update(
        self,
        trajectory: Trajectory,
        now: float,
        configuration_odom: FloatArray,
        response_time: float,
        reading_age: float,
    ) -> str | None:
        """Set the `pace` for a robot at a (d,) configuration. Returns why it has to stop, if so."""
        motion = se2.between(self._T_odom_base, configuration_odom[:3])
        self._T_odom_base = configuration_odom[:3]
        seconds = min(abs(now - self._last_update), REACTION_TIME)
        self._last_update = now
        if self._robot.is_fixed:
            return None

        robot = self._robot
        stopping_time = (robot.max_speed[:3] / robot.max_acceleration[:3]).max() / _BRAKING_SHARE
        times = trajectory.times[0] + np.arange(0, response_time + stopping_time, _SAMPLE_PERIOD)
        states = trajectory.at(times)
        poses, twists = states[:, :3], states[:, robot.dof : robot.dof + 3]
        pace = self._pace_for_late_readings(twists, response_time, reading_age)
        if self._has_blind_sides:
            self._footprint = Footprint.of(robot, configuration_odom[3:])
            pace = min(pace, self._pace_for_unseen_space(poses, twists, response_time))
        load = (np.abs(trajectory.velocities[0]) / robot.max_acceleration).max()
        self.pace = min(pace, self.pace + _SPEED_UP_SHARE * seconds / max(float(load), 1e-3), 1.0)
        return self._check_unseen_travel(trajectory, motion) if self._has_blind_sides else None

    def limited(self, twist: FloatArray) -> FloatArray:
        """The (3,) twist, slowed so that it takes no side into unseen space too quickly."""
        if not self._has_blind_sides:
            return twist
        speeds = self._footprint.outward_speeds(twist)
        if not speeds.max() > UNSEEN_SPEED:
            return twist
        unseen_speed = speeds[self._is_unseen(self._T_odom_base[None])[0]].max(initial=0.0)
        return twist * (UNSEEN_SPEED / max(unseen_speed, UNSEEN_SPEED))

    def _pace_for_late_readings(
        self, twists: FloatArray, response_time: float, reading_age: float
    ) -> float:
        """From when something appears, the robot goes no farther than with prompt readings."""
        max_speed = float(self._robot.max_speed[:2].max())
        acceleration = float(self._robot.max_acceleration[0])
        distance = max_speed * (REACTION_TIME + response_time) + max_speed**2 / (2 * acceleration)
        allowed = approach_speed(distance, reading_age + response_time, acceleration)
        planned = np.abs(twists[:, :2]).max()
        return float(allowed / max(planned, allowed))

    def _pace_for_unseen_space(
        self, poses: FloatArray, twists: FloatArray, response_time: float
    ) -> float:
        """Each side can slow to `UNSEEN_SPEED` before it gets to unseen space."""
        speeds = self._footprint.outward_speeds(twists)
        fastest = speeds.max(axis=1)
        distances = _SAMPLE_PERIOD * (fastest.cumsum() - fastest)
        unseen_speeds = (speeds * self._is_unseen(poses)).max(axis=1)
        # The fastest side's speed at which the unseen ones keep to the limit.
        limit = _UNSEEN_SPEED_SHARE * UNSEEN_SPEED
        targets = fastest * limit / np.maximum(unseen_speeds, limit)
        deceleration = _BRAKING_SHARE * float(self._robot.max_acceleration[0])
        room = distances + targets * response_time + targets**2 / (2 * deceleration)
        allowed = approach_speed(room, response_time, deceleration)
        return float(np.min((allowed + 1e-9) / (fastest + 1e-9)))

    def _is_unseen(self, poses_odom: FloatArray) -> BoolArray:
        """(K, sides) whether the space beside each side is unseen, at (K, 3) poses."""
        probes_base = self._footprint.points_base + _PROBE_DISTANCE * NORMALS
        count = len(probes_base)
        probes = np.tile(np.pad(probes_base, ((0, 0), (0, 1))), (len(poses_odom), 1))
        probes_odom = se2.compose(np.repeat(poses_odom, count, axis=0), probes)
        is_own = self._footprint.contains(se2.between(self._T_odom_base, probes_odom)[:, :2])
        return ~(is_own | self.coverage.has_seen(probes_odom[:, :2])).reshape(-1, count)

    def _check_unseen_travel(self, trajectory: Trajectory, motion: FloatArray) -> str | None:
        """Count the (3,) motion since the last call. Turning and driving in view make up for it."""
        if not trajectory.velocities.any():  # The robot is at its goal.
            self._unseen_travel = 0.0
            return None
        distance = math.hypot(*motion[:2])
        turn = abs(motion[2]) * self._robot.lipschitz_bounds[2] / 2
        change = (distance if self._is_blind(motion[:2]) else -distance) - turn
        self._unseen_travel = min(max(self._unseen_travel + change, 0.0), MAX_UNSEEN_TRAVEL)
        if self._unseen_travel < MAX_UNSEEN_TRAVEL:
            return None
        start, later = trajectory.at(trajectory.times[0] + np.array([0, _LOOK_AHEAD]))[:, :3]
        step = se2.between(start, later)[:2]
        if math.hypot(*step) < _MIN_BLIND_STEP or not self._is_blind(step):
            return None
        return f"it has driven {MAX_UNSEEN_TRAVEL:g} m where no sensor looks, and may go no farther"

    def _is_blind(self, step_base: FloatArray) -> bool:
        """Whether the middle of the lane of a (2,) step is unseen, a body's length ahead."""
        direction = step_base / max(math.hypot(*step_base), 1e-9)
        ahead = direction * 2 * self._footprint.extent(direction[None])
        probe_odom = se2.compose(self._T_odom_base, np.append(ahead, 0.0))
        return not self.coverage.has_seen(probe_odom[None, :2])[0]
