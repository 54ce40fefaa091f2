"""Follow a trajectory with velocity commands that respect the limits, or else stop."""

import math

import numpy as np

from steap_ros.compiled import Array
from steap_ros.control.disturbance import DisturbanceObserver
from steap_ros.geometry import se2
from steap_ros.robot.freeze import FreezeWatch
from steap_ros.robot.model import Robot
from steap_ros.settings import Settings
from steap_ros.trajectory.trajectory import Trajectory

_REST, _STAY = 0.15, 0.38  # shares of the goal's tolerances
_MOST_ERROR = 0.5  # metres or radians; farther off, the trajectory's check says nothing about the robot


class Tracker:
    """Feed-forward, feedback on position, and an observer that cancels errors in the base's velocity.

    Trajectories are in the odometry frame, and times in seconds on one clock.
    """

    def __init__(self, robot: Robot, settings: Settings) -> None:
        self._robot, self._settings = robot, settings.hardware
        self._tolerances = settings.planner.goal_tolerance, settings.planner.yaw_tolerance
        self._resting, self._holding_since = False, math.inf
        self.velocity = np.zeros(robot.dof)  # the last command
        self.problem: str | None = None  # why it stops although it was given a trajectory
        self._trajectory: Trajectory | None = None
        self._refusal: str | None = None
        self._freeze = FreezeWatch(robot.joint_names)
        self._measured = np.zeros(robot.dof)
        self._odometry_stamp = -math.inf
        self._joint_stamp = -math.inf
        self._last_command = -math.inf
        self._disturbance = DisturbanceObserver(robot.speed[:3], settings.hardware.disturbance_gain)

    def warm_up(self) -> None:
        """Compile or load the interpolation now, and not when the robot moves."""
        Trajectory(np.arange(2.0), np.zeros((2, 2 * self._robot.dof))).at(0.0)

    def follow(self, trajectory: Trajectory | None) -> None:
        """Replace the trajectory. None means stop, and is the only thing that ends a refusal."""
        self._trajectory = trajectory
        self._holding_since = self._holding_since if trajectory else math.inf
        if trajectory is None and self._refusal:
            self._refusal, self._freeze = None, FreezeWatch(self._robot.joint_names)

    def add_odometry(self, stamp: float, T_odom_base: Array) -> None:
        if stamp > self._odometry_stamp:
            self._odometry_stamp, self._measured[:3] = stamp, T_odom_base
            self._disturbance.add_odometry(stamp, T_odom_base)

    def add_joints(self, stamp: float, positions: Array) -> None:
        if stamp > self._joint_stamp:
            self._joint_stamp, self._measured[3:] = stamp, positions

    def command(self, now: float) -> Array:
        """(d,) the base's twist and the joints' speeds. It is finite, and within all limits."""
        robot = self._robot
        dt = min(max(now - self._last_command, 0.0), 2 / self._settings.rate)
        self._last_command = now
        net = np.append(self.velocity[:3] + self._disturbance.velocity, self.velocity[3:])  # Holding still is no fault.
        self._refusal = self._refusal or self._freeze.update(self._measured, net, dt)
        most_change = robot.acceleration * dt
        wanted = self._wanted(now)
        if wanted is None:
            self.brake(dt)
        else:
            fastest_up = np.sqrt(robot.acceleration * np.maximum(robot.upper - self._measured, 0))
            fastest_down = np.sqrt(robot.acceleration * np.maximum(self._measured - robot.lower, 0))
            wanted = np.clip(wanted, -np.minimum(robot.speed, fastest_down), np.minimum(robot.speed, fastest_up))
            self.velocity = self.velocity + np.clip(wanted - self.velocity, -most_change, most_change)
        self._disturbance.add_command(now, self.velocity[:3])
        return self.velocity

    def brake(self, seconds: float) -> Array:
        """The command after braking for `seconds`. All axes slow in proportion, which keeps the robot on its path."""
        self._disturbance.velocity[:] = 0
        steps = (np.abs(self.velocity) / np.maximum(self._robot.acceleration * seconds, 1e-12)).max()
        self.velocity = self.velocity * (1 - 1 / steps) if steps > 1 else np.zeros(self._robot.dof)
        return self.velocity

    def _wanted(self, now: float) -> Array | None:
        trajectory, d = self._trajectory, self._robot.dof
        self.problem = self._refusal
        if trajectory is None or self._refusal:
            return None
        stamps = {"trajectory": trajectory.times[0], "odometry": self._odometry_stamp}
        if d > 3:
            stamps["joint state"] = self._joint_stamp
        for name, stamp in stamps.items():
            if not abs(now - stamp) <= self._settings.timeout:
                self.problem = f"the {name} is stale"
                return None
        if now > trajectory.times[-1]:
            self.problem = "the trajectory has run out"
            return None

        # Each measurement is compared with the trajectory at its own time.
        times = np.array([now + 1 / self._settings.rate, self._odometry_stamp, max(self._joint_stamp, now - 1)])
        ahead, at_odometry, at_joints = trajectory.at(times)
        early = np.minimum(times - trajectory.times[0], 0)
        error = self._robot.difference(at_joints[:d] + early[2] * at_joints[d:], self._measured)
        error[:3] = se2.between(self._measured[:3], at_odometry[:3]) + early[1] * at_odometry[d : d + 3]
        if not np.abs(error).max() <= _MOST_ERROR:
            self.problem = self._refusal = "the robot is too far from the trajectory"
            return None
        # The sooner a base obeys, the more gain it can take.
        gain = np.full(d, self._settings.gain)
        gain[:3] *= np.clip(0.18 / (self._disturbance.lag + 0.06), 0.4, 3)
        correction = np.minimum(gain * np.abs(error), np.sqrt(self._robot.acceleration * np.abs(error)))
        wanted = ahead[d:] + np.copysign(correction, error)
        wanted[:3] -= self._disturbance.velocity
        self._holding_since = math.inf if trajectory.velocities.any() else min(self._holding_since, now)
        self._resting = now >= self._holding_since and self._would_rest_there(error[:3], now - self._holding_since)
        wanted[:3] *= not self._resting
        return wanted if np.isfinite(wanted).all() else None

    def _would_rest_there(self, error: Array, trying_for: float) -> bool:
        """Whether the base, if it braked now, would come to rest near enough. It then stays until it is not.

        One that has been `trying_for` some seconds is being pushed about, and settles for less.
        """
        twist, push, lag = self.velocity[:3], self._disturbance.velocity, self._disturbance.lag
        seconds = np.abs(twist) / self._robot.acceleration[:3]
        x, y, yaw = error - twist * (seconds / 2 + lag) - push * (seconds.max() + lag * twist.any())
        share = max(math.hypot(x, y) / self._tolerances[0], abs(yaw) / self._tolerances[1])
        return bool(share < (_STAY if self._resting else min(_REST * (1 + trying_for), _STAY)))
