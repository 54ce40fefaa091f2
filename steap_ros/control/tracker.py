"""Follow a trajectory with velocity commands that respect the limits, or brake along it."""

import math

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.control.braking import braking_path, ramp_down
from steap_ros.control.disturbance_observer import DisturbanceObserver
from steap_ros.geometry import se2
from steap_ros.geometry.history import History
from steap_ros.robot.model import Robot
from steap_ros.settings import Settings
from steap_ros.trajectory.trajectory import Trajectory

_REST, _STAY = 0.15, 0.38  # shares of the goal's tolerances
_CRAWL = 0.3  # Well below this speed, in m/s, steering does nothing for a gap sideways.
_MAX_EARLY = (
    0.15  # Odometry from longer before a trajectory's start, in seconds, says nothing about it.
)


class Tracker:
    """Feed-forward, feedback on position, and an observer that cancels errors in the base's velocity.

    Trajectories are in the odometry frame, and times in seconds on one clock. Whether to move is for `Supervisor`.
    """

    def __init__(self, robot: Robot, settings: Settings) -> None:
        self.velocity = np.zeros(robot.dof)  # the last command
        self.odometry, self.joints = History(robot.angular[:3]), History(robot.angular[3:])
        self.disturbance = DisturbanceObserver(robot.speed[:3], settings.hardware.disturbance_gain)
        self._robot, self._settings, self._period = (
            robot,
            settings.hardware,
            1 / settings.hardware.rate,
        )
        self._tolerances = settings.planner.goal_tolerance, settings.planner.yaw_tolerance
        self._speed = (
            min(1, 2 * settings.planner.speed_scale) * robot.speed
        )  # Feedback, too, is slow in a slow run.
        self._driven = np.array([*robot.description.base.driven, *[True] * (robot.dof - 3)])
        self._speed *= self._driven
        self._resting, self._holding_since = False, math.inf
        self._path: Trajectory | None = None
        self._braking = self._blind = False
        self._last_command = -math.inf
        self._path_time = (
            -math.inf
        )  # The same, except that braking goes on whatever the clock does.

    def follow(self, trajectory: Trajectory | None) -> None:
        """Replace the trajectory. None means brake along the last one."""
        if trajectory:
            self._path, self._braking, self._blind = trajectory, False, False
        elif self._path and not self._braking:
            if (
                self.disturbance.is_overwhelmed
            ):  # Cancelling it would steer the slowing robot off its path.
                self.disturbance.velocity[:], self._blind = 0, True
            start = self._path_time + self._period
            self._path = braking_path(
                self._path, start, self.net_velocity, self._robot.acceleration
            )
            self._braking, self._holding_since, self._resting = True, math.inf, False

    def brake_blindly(self) -> None:
        """Brake along the last trajectory without feedback, because the measurements are not to be trusted."""
        self.disturbance.velocity[:], self._blind = 0, True
        self.follow(None)

    def add_odometry(self, stamp: float, T_odom_base: FloatArray) -> None:
        if np.isfinite(T_odom_base).all() and self.odometry.add(stamp, T_odom_base):
            self.disturbance.add_odometry(stamp, T_odom_base)

    def add_joints(self, stamp: float, positions: FloatArray) -> None:
        if np.isfinite(positions).all():
            self.joints.add(stamp, positions)

    @property
    def net_velocity(self) -> FloatArray:
        """(d,) the command, without what only cancels a disturbance."""
        return np.append(self.velocity[:3] + self.disturbance.velocity, self.velocity[3:])

    def measured(self, stamp: float = math.inf) -> FloatArray:
        """(d,) the odometry and the joints at `stamp`, or the nearest that there are."""
        return np.append(
            self.odometry.at(stamp), self.joints.at(stamp) if self._robot.dof > 3 else []
        )

    def error(self, trajectory: Trajectory) -> FloatArray:
        """(d,) from the robot to the trajectory, the base's in its own frame. Each measurement counts at its time."""
        d, measured = self._robot.dof, self.measured()
        times = np.array(
            [self.odometry.newest, self.joints.newest if d > 3 else self.odometry.newest]
        )
        (at_odometry, at_joints), early = (
            trajectory.at(times),
            np.minimum(times - trajectory.times[0], 0),
        )
        error = self._robot.difference(at_joints[:d] + early[1] * at_joints[d:], measured)
        error[:3] = se2.between(measured[:3], at_odometry[:3]) + early[0] * at_odometry[d : d + 3]
        error[:3] *= early[0] > -_MAX_EARLY
        return error

    def command(self, now: float) -> FloatArray:
        """(d,) the base's twist and the joints' speeds. It is finite, and within all limits."""
        elapsed, self._last_command = max(now - self._last_command, 0.0), now
        self._path_time = self._path_time + elapsed if self._braking else now
        return self._step(min(elapsed, 2 * self._period))

    def brake(self, seconds: float) -> FloatArray:
        """The command after braking for `seconds` more, where there is no clock to go by."""
        self.brake_blindly()
        self._path_time += seconds
        return self._step(seconds)

    def _step(self, seconds: float) -> FloatArray:
        robot, wanted = self._robot, self._wanted()
        if wanted is None or not np.isfinite(wanted).all():
            self.disturbance.velocity[:] = 0
            self.velocity = ramp_down(self.velocity, robot.acceleration, seconds)
        else:
            measured, most_change = self.measured(), robot.acceleration * seconds
            fastest_up = np.sqrt(robot.acceleration * np.maximum(robot.upper - measured, 0))
            fastest_down = np.sqrt(robot.acceleration * np.maximum(measured - robot.lower, 0))
            wanted = np.clip(
                wanted, -np.minimum(self._speed, fastest_down), np.minimum(self._speed, fastest_up)
            )
            velocity = self.velocity + np.clip(wanted - self.velocity, -most_change, most_change)
            self.velocity = np.where(
                self._driven, np.clip(velocity, -robot.speed, robot.speed), 0.0
            )
        self.disturbance.add_command(self._last_command, self.velocity[:3])
        return self.velocity

    def _wanted(self) -> FloatArray | None:
        path, now, d = self._path, self._path_time, self._robot.dof
        if path is None or not now + self._braking * self._period <= path.times[-1]:
            return None
        ahead = path.at(now + self._period)[0, d:]
        if self._blind:
            return ahead
        # The sooner a base obeys, the more gain it can take.
        error, gain = self.error(path), np.full(d, self._settings.gain)
        gain[:3] *= np.clip(0.18 / (self.disturbance.lag + 0.06), 0.4, 3)
        if self._robot.is_differential:  # It closes a gap sideways by heading into it.
            error[1:3] = (
                0,
                error[2] + math.atan(gain[1] * error[1] * ahead[0] / (ahead[0] ** 2 + _CRAWL**2)),
            )
        correction = np.copysign(
            np.minimum(gain * abs(error), np.sqrt(self._robot.acceleration * abs(error))), error
        )
        if self._braking:  # A robot that is behind should not catch up.
            correction -= ahead * max(correction @ ahead, 0) / max(ahead @ ahead, 1e-12)
        wanted = ahead + correction
        wanted[:3] -= self.disturbance.velocity
        self._holding_since = math.inf if path.velocities.any() else min(self._holding_since, now)
        self._resting = now >= self._holding_since and self._would_rest_there(
            error[:3], now - self._holding_since
        )
        wanted[:3] *= not self._resting
        return wanted

    def _would_rest_there(self, error: FloatArray, trying_for: float) -> bool:
        """Whether the base, if it braked now, would come to rest near enough. It then stays until it is not.

        One that has been `trying_for` some seconds is being pushed about, and settles for less.
        """
        twist, push, lag = self.velocity[:3], self.disturbance.velocity, self.disturbance.lag
        seconds = np.abs(twist) / self._robot.acceleration[:3]
        x, y, yaw = error - twist * (seconds / 2 + lag) - push * (seconds.max() + lag * twist.any())
        y *= self._driven[1]
        share = max(math.hypot(x, y) / self._tolerances[0], abs(yaw) / self._tolerances[1])
        return bool(share < (_STAY if self._resting else min(_REST * (1 + trying_for), _STAY)))
