"""Follow a trajectory with velocity commands that respect the limits, or brake along it."""

import math
from collections.abc import Callable

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.control.braking import braking_trajectory, ramp_down
from steap_ros.control.disturbance_observer import DisturbanceObserver
from steap_ros.control.response_model import ResponseModel
from steap_ros.geometry import se2
from steap_ros.geometry.history import History
from steap_ros.robot.model import Robot
from steap_ros.settings import Settings
from steap_ros.settings.hardware import MAX_GAIN_FACTOR
from steap_ros.trajectory.trajectory import Trajectory

# The deadband at the goal has hysteresis. These three are shares of the goal's tolerances.
_ENTER_DEADBAND = 0.15
_LAST_DEADBAND = 0.38
_HYSTERESIS = 0.2
_SETTLING_TIMES = 3  # response times, after which it is known where a stop has ended
_MIN_STEERING_SPEED = 0.3  # m/s; well below this, steering does nothing for a lateral error
_ACCELERATION_SPAN = 0.1  # s of the trajectory, over which its acceleration is taken
_MAX_EXTRAPOLATION = 0.15  # s; odometry from longer before a trajectory says nothing about it


class TrajectoryTracker:
    """Feedforward, feedback on position, and an observer that cancels disturbances of the base.

    It finds out the dead time and the lag of base and arm. The feedforward leads by as much, and
    feedback acts on where the robot will be once all commands have taken effect: a Smith predictor.

    Trajectories are in the odometry frame, and times are seconds on one clock. Whether the robot
    may move at all is decided by `Supervisor`.
    """

    def __init__(self, robot: Robot, settings: Settings) -> None:
        self.velocity = np.zeros(robot.dof)  # the last command
        self.odometry = History(robot.is_continuous[:3])
        self.joints = History(robot.is_continuous[3:])
        self.disturbance = DisturbanceObserver(
            robot.max_speed[:3], settings.hardware.disturbance_gain
        )
        self.base_response = self.disturbance.response
        self.arm_response = ResponseModel(robot.dof - 3)
        # It may lower the (3,) twist that the base is about to be given.
        self.limit_twist: Callable[[FloatArray], FloatArray] = lambda twist: twist
        self._drives = [(slice(0, 3), self.base_response, self.odometry)]
        if robot.dof > 3:
            self._drives.append((slice(3, None), self.arm_response, self.joints))
        self._robot = robot
        self._gain = settings.hardware.gain
        self._period = 1 / settings.hardware.rate
        self._is_driven = np.array([*robot.description.base.driven_axes, *[True] * (robot.dof - 3)])
        self.apply_settings(settings)
        self._max_speed = self._wanted_max_speed
        self._reference: Trajectory | None = None
        self._is_braking = False
        self._is_open_loop = False
        self._is_in_deadband = False
        self._in_deadband_since = math.inf
        self._stationary_since = math.inf  # when the reference came to stand still
        self._last_command_time = -math.inf
        # The time on the reference. While the robot brakes it goes on even if the clock does not.
        self._reference_time = -math.inf

    def apply_settings(self, settings: Settings) -> None:
        """Take the goal's tolerances and the speed scale."""
        self._position_tolerance = settings.planner.goal_tolerance
        self._yaw_tolerance = settings.planner.yaw_tolerance
        # In a slow run, feedback is slow too.
        share = min(1, 2 * settings.planner.speed_scale)
        self._wanted_max_speed = share * self._robot.max_speed * self._is_driven

    def follow(self, trajectory: Trajectory | None) -> None:
        """Replace the reference trajectory. None means brake along the last one."""
        if trajectory:
            self._reference = trajectory
            self._is_braking = False
            self._is_open_loop = False
        elif self._reference and not self._is_braking:
            if self.disturbance.is_saturated:
                # Cancelling it would steer the slowing robot off its path.
                self._open_the_loop()
            start = self._reference_time + self._period
            # The commands are ahead of the robot, so that is where braking begins.
            moving = self.arm_response if self._robot.is_fixed else self.base_response
            ahead = self._reference.retimed(self._reference.times[0] - moving.response_time)
            self._reference = braking_trajectory(
                ahead, start, self.net_velocity, self._robot.max_acceleration
            )
            self._is_braking = True
            self._stationary_since = math.inf
            self._is_in_deadband = False

    def brake_open_loop(self) -> None:
        """Brake along the last trajectory without feedback, for when measurements are suspect."""
        self._open_the_loop()
        self.follow(None)

    def add_odometry(self, stamp: float, T_odom_base: FloatArray) -> None:
        """Take the base's (3,) pose from the odometry, unless it is late or not finite."""
        if np.isfinite(T_odom_base).all() and self.odometry.add(stamp, T_odom_base):
            self.disturbance.add_odometry(stamp, T_odom_base)

    def add_joints(self, stamp: float, positions: FloatArray) -> None:
        """Take the (d - 3,) joint positions, unless they are late or not finite."""
        if np.isfinite(positions).all() and self.joints.add(stamp, positions):
            self.arm_response.add_measurement(stamp, self.joints.at(stamp))

    @property
    def max_response_time(self) -> float:
        """The seconds by which the robot may trail its commands. Each drive counts by its speed."""
        speeds = np.abs(self.velocity) * self._robot.lipschitz_bounds + 1e-6 * self._is_driven
        weighted = (speeds[axes].sum() * model.max_response_time for axes, model, _ in self._drives)
        return float(sum(weighted) / speeds.sum())

    @property
    def net_velocity(self) -> FloatArray:
        """The (d,) last command, without the part that only cancels a disturbance."""
        return np.append(self.velocity[:3] + self.disturbance.velocity, self.velocity[3:])

    def measured_configuration(self, stamp: float = math.inf) -> FloatArray:
        """The (d,) odometry and joints at `stamp`, or the nearest there are."""
        T_odom_base = self.odometry.at(stamp)
        return np.append(T_odom_base, self.joints.at(stamp) if self._robot.dof > 3 else [])

    def tracking_error(self, trajectory: Trajectory) -> FloatArray:
        """The (d,) offset from the robot to the trajectory, with the base's in the base's frame.

        The newest odometry and the newest joint state are each compared with the trajectory at
        their own stamp. Before its start, the trajectory is extrapolated at constant velocity.
        """
        error = self._offset(trajectory)
        for axes, _, history in self._drives:
            seconds_early = max(trajectory.times[0] - history.latest_stamp, 0.0)
            error[axes] -= seconds_early * trajectory.velocities[0, axes]
        if not trajectory.times[0] - self.odometry.latest_stamp < _MAX_EXTRAPOLATION:
            error[:3] *= 0.0  # Unlike an assignment, this keeps a NaN, which stops the robot.
        return error

    def command(self, now: float) -> FloatArray:
        """The (d,) twist of the base and speeds of the joints: finite, and within all limits."""
        elapsed = max(now - self._last_command_time, 0.0)
        self._last_command_time = now
        self._reference_time = self._reference_time + elapsed if self._is_braking else now
        return self._step(min(elapsed, 2 * self._period))

    def brake(self, seconds: float) -> FloatArray:
        """The (d,) command after braking for `seconds` more, for when there is no clock."""
        self.brake_open_loop()
        self._reference_time += seconds
        return self._step(seconds)

    def _offset(self, trajectory: Trajectory) -> FloatArray:
        """The `tracking_error`, but before its start the trajectory is its first configuration."""
        d = self._robot.dof
        measured = self.measured_configuration()
        joints_stamp = self.joints.latest_stamp if d > 3 else self.odometry.latest_stamp
        at_odometry, at_joints = trajectory.at([self.odometry.latest_stamp, joints_stamp])
        offset = self._robot.difference(at_joints[:d], measured)
        offset[:3] = se2.between(measured[:3], at_odometry[:3])
        return offset

    def _open_the_loop(self) -> None:
        self.disturbance.velocity[:] = 0
        self._is_open_loop = True

    def _step(self, seconds: float) -> FloatArray:
        """Move the command towards the desired velocity for `seconds`, or else towards zero."""
        desired = self._desired_velocity()
        if desired is None or not np.isfinite(desired).all():
            self.disturbance.velocity[:] = 0
            self.velocity = ramp_down(self.velocity, self._robot.max_acceleration, seconds)
        else:
            self.velocity = self._within_limits(desired, seconds)
        self.base_response.add_command(self._last_command_time, self.velocity[:3])
        self.arm_response.add_command(self._last_command_time, self.velocity[3:])
        return self.velocity

    def _within_limits(self, desired: FloatArray, seconds: float) -> FloatArray:
        """The command nearest to `desired` that the limits allow, `seconds` after the last one."""
        robot = self._robot
        # A lower cap waits for the plan to slow down. Cutting each axis would leave the path.
        if (np.abs(self.velocity) <= self._wanted_max_speed).all():
            self._max_speed = self._wanted_max_speed
        measured = self.measured_configuration()
        # From these speeds a joint can stop before its position limit, at half its acceleration.
        max_upwards = np.sqrt(robot.max_acceleration * np.maximum(robot.upper - measured, 0))
        max_downwards = np.sqrt(robot.max_acceleration * np.maximum(measured - robot.lower, 0))
        lowest = -np.minimum(self._max_speed, max_downwards)
        highest = np.minimum(self._max_speed, max_upwards)
        desired = np.clip(desired, lowest, highest)
        max_change = robot.max_acceleration * seconds
        velocity = self.velocity + np.clip(desired - self.velocity, -max_change, max_change)
        return np.where(self._is_driven, np.clip(velocity, -robot.max_speed, robot.max_speed), 0.0)

    def _desired_velocity(self) -> FloatArray | None:
        """The (d,) velocity before any limit, or None if there is no reference left to follow."""
        reference = self._reference
        now = self._reference_time
        needed_until = now + self._period if self._is_braking else now
        if reference is None or not needed_until <= reference.times[-1]:
            return None
        feedforward, lead = self._feedforward_and_lead(reference)
        if self._is_open_loop:
            return feedforward

        offset = self._offset(reference)
        error = offset + lead - self._pending_motion()
        error[1] += lead[0] * (offset[2] + error[2]) / 2  # A wrong heading leads aside.
        gains = self._feedback_gains()
        self._update_deadband(reference, error[:3])
        if now >= self._stationary_since:
            # A push carries the base on while the command that cancels it ends, so aim upstream.
            error[:3] -= self._braking_motion(-self.disturbance.velocity)
        if self._robot.is_differential:
            error = _lateral_error_as_heading(error, gains[1], feedforward[0])
        # The square root caps the feedback at a speed from which the robot can stop on the path.
        speeds = np.minimum(gains * abs(error), np.sqrt(self._robot.max_acceleration * abs(error)))
        feedback = np.copysign(speeds, error)
        if self._is_braking:
            # A robot that is behind should not catch up.
            forwards = max(float(feedback @ feedforward), 0.0)
            feedback -= feedforward * forwards / max(float(feedforward @ feedforward), 1e-12)
        desired = feedforward + feedback
        desired[:3] = self.limit_twist(desired[:3]) - self.disturbance.velocity
        if self._is_in_deadband:
            desired[:3] *= 0.0  # This keeps a NaN, as above.
        return desired

    def _feedforward_and_lead(self, reference: Trajectory) -> tuple[FloatArray, FloatArray]:
        """The (d,) command that follows the reference, and the (d,) motion that is then pending.

        A braking trajectory is one of the commands themselves, so it needs no lead.
        """
        d = self._robot.dof
        now = self._reference_time
        feedforward, lead = np.zeros(d), np.zeros(d)
        for axes, response, history in self._drives:
            dead_time, lag = (0.0, 0.0) if self._is_braking else (response.dead_time, response.lag)
            start, end = max(history.latest_stamp, reference.times[0]), now + dead_time
            later = end + self._period
            times = (start, (start + end) / 2, end, later, later + _ACCELERATION_SPAN)
            first, middle, last, velocity, next_velocity = reference.at(times)[:, d:][:, axes]
            feedforward[axes] = velocity + lag * (next_velocity - velocity) / _ACCELERATION_SPAN
            lead[axes] = (end - start) * (first + 4 * middle + last) / 6 + lag * last
        return feedforward, lead

    def _pending_motion(self) -> FloatArray:
        """(d,) how far the commands so far take the robot beyond its last measurement."""
        now = self._last_command_time
        pending = np.zeros(self._robot.dof)
        for axes, response, history in self._drives:
            pending[axes] = response.pending_motion(history.latest_stamp, now)
        if self.velocity[:3].any():  # The part that cancels the disturbance leads nowhere.
            seconds = now - self.odometry.latest_stamp + self.base_response.response_time
            pending[:3] += self.disturbance.velocity * seconds
        return pending

    def _feedback_gains(self) -> FloatArray:
        """The (d,) gains in 1/s. The sooner a base responds, the more gain it can take."""
        gains = np.full(self._robot.dof, self._gain)
        factor = 0.9 / (self.base_response.mean_response_time + 0.1)
        gains[:3] *= np.clip(factor, 0.75, MAX_GAIN_FACTOR)
        return gains

    def _update_deadband(self, reference: Trajectory, base_error: FloatArray) -> None:
        """Let the base rest if the reference stands still and the base would stop near enough."""
        now = self._reference_time
        if reference.velocities.any():
            self._stationary_since = math.inf
        else:
            self._stationary_since = min(self._stationary_since, now)
        if not now >= self._stationary_since:
            self._is_in_deadband = False
            return
        # A base that has been trying for some seconds is being pushed, and settles for less.
        if not self._is_in_deadband:
            self._in_deadband_since = now
        trying_for = self._in_deadband_since - self._stationary_since
        enter = min(_ENTER_DEADBAND * (1 + trying_for), _LAST_DEADBAND)
        error = self._error_after_braking(base_error)
        if not self._is_in_deadband:
            self._is_in_deadband = bool(error < enter)
        elif now - self._in_deadband_since > _SETTLING_TIMES * self.base_response.response_time:
            self._is_in_deadband = bool(error < enter + _HYSTERESIS)

    def _braking_motion(self, twist: FloatArray) -> FloatArray:
        """(3,) how far the base moves while a (3,) command is ramped down to zero."""
        braking_times = np.abs(twist) / self._robot.max_acceleration[:3]
        return twist * braking_times / 2 + self.disturbance.velocity * braking_times.max()

    def _error_after_braking(self, base_error: FloatArray) -> float:
        """The error that the base would have if it braked now, as a share of the tolerances."""
        x, y, yaw = base_error - self._braking_motion(self.velocity[:3])
        if not self._is_driven[1]:
            y *= 0.0
        return max(math.hypot(x, y) / self._position_tolerance, abs(yaw) / self._yaw_tolerance)


def _lateral_error_as_heading(error: FloatArray, gain: float, forward_speed: float) -> FloatArray:
    """The (d,) error for a differential drive, which closes a lateral gap by heading into it."""
    slope = gain * error[1] * forward_speed / (forward_speed**2 + _MIN_STEERING_SPEED**2)
    steered = error.copy()
    steered[1] = 0
    steered[2] += math.atan(slope)
    return steered
