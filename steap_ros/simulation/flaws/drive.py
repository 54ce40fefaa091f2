"""What becomes of a velocity command on its way to the floor."""

import math
from collections import deque

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.simulation.flaws.noise import Flaws, Noise

_SLIP_PERIOD = 1.0  # seconds between draws of the slip
_YAW_SLIP_PER_METRE = 0.25  # radians; wheels that slip unevenly turn the base
_STICTION_SPEED = 1e-4  # m/s or rad/s; a coasting axis that is slower than this stops


class Drive:
    """The motors and wheels of a robot with `dof` degrees of freedom.

    A command is delayed, cut by the deadband, disturbed by `n_dyn`, and followed with a lag.
    """

    def __init__(self, noise: Noise, flaws: Flaws, dof: int, rng: np.random.Generator) -> None:
        self.slip = np.zeros(3)  # the part of the base's twist that the wheels do not notice
        self._noise = noise
        self._flaws = flaws
        self._disturbance_rng = rng
        (self._slip_rng,) = rng.spawn(1)
        self._time = 0.0
        # When each command takes effect. The first is the one in force.
        self._commands = deque([(-math.inf, np.zeros(dof))])
        self._velocity = np.zeros(dof)  # of the motors
        self._disturbance = np.zeros(3)
        self._next_disturbance_time = 0.0
        self._slip_shares = np.zeros(3)
        self._next_slip_time = 0.0

    @property
    def is_at_rest(self) -> bool:
        """Whether the motors stand, and no command is on its way to them."""
        return not (self._velocity.any() or any(command.any() for _, command in self._commands))

    def step(self, command: FloatArray, seconds: float) -> FloatArray:
        """The robot's mean (dof,) velocity over the next `seconds`, with `slip` included."""
        self._draw(seconds)
        target = self._delayed(command, seconds)
        target[:3][np.abs(target[:3]) < self._flaws.deadband] = 0.0
        if target[:3].any():
            target[:3] += self._disturbance
        velocity = self._lagged(target, seconds)
        self.slip = self._slip_shares * self._slip_bounds(velocity[:3])
        velocity[:3] += self.slip
        self._time += seconds
        return velocity

    def _draw(self, seconds: float) -> None:
        middle = self._time + seconds / 2
        if middle >= self._next_disturbance_time:
            self._disturbance = self._noise.draw_disturbance(self._disturbance_rng)
            self._next_disturbance_time += self._noise.hold
        if middle >= self._next_slip_time:
            self._slip_shares = self._slip_rng.uniform(-1, 1, 3)
            self._next_slip_time += _SLIP_PERIOD

    def _delayed(self, command: FloatArray, seconds: float) -> FloatArray:
        """The command that is in force in the middle of this step."""
        commands = self._commands
        commands.append((self._time + self._flaws.dead_time, command.copy()))
        while len(commands) > 1 and commands[1][0] <= self._time + seconds / 2:
            commands.popleft()
        return commands[0][1].copy()

    def _lagged(self, target: FloatArray, seconds: float) -> FloatArray:
        """The exact mean of a first-order response over the step."""
        lag = self._flaws.lag
        if not (lag and seconds):
            self._velocity = target.copy()
            return target
        closed_gap = (target - self._velocity) * -math.expm1(-seconds / lag)
        self._velocity = self._velocity + closed_gap
        has_stopped = (target == 0) & (np.abs(self._velocity) < _STICTION_SPEED)
        self._velocity[has_stopped] = 0.0
        return target - closed_gap * lag / seconds

    def _slip_bounds(self, twist: FloatArray) -> FloatArray:
        flaws = self._flaws
        speed = min(math.hypot(twist[0], twist[1]), flaws.slip_speed)
        yaw_rate = min(abs(twist[2]), flaws.slip_speed)
        return flaws.slip * np.array([speed, speed, yaw_rate + _YAW_SLIP_PER_METRE * speed])
