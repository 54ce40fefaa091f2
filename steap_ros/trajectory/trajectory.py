"""States at increasing times, and the curve between them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from steap_ros.arrays import FloatArray
from steap_ros.compiled import kernel
from steap_ros.geometry import se2
from steap_ros.trajectory import gp


@dataclass(frozen=True, eq=False)
class Trajectory:
    """A continuous-time trajectory: N >= 2 support states, with GP interpolation between them.

    A state is a configuration (x, y, yaw, joints) and then its velocity, with the base's in its own
    frame. Angles are not wrapped: they run on continuously.
    """

    times: FloatArray  # (N,) seconds
    states: FloatArray  # (N, 2 d)

    @classmethod
    def concatenate(cls, parts: Sequence["Trajectory"]) -> "Trajectory":
        """The parts one after another, from time 0. Each must begin where the one before ends."""
        starts = np.cumsum([0, *(part.duration for part in parts)])
        times = [part.retimed(start).times[1:] for part, start in zip(parts, starts, strict=False)]
        states = [part.states[1:] for part in parts]
        return cls(np.concatenate([[0.0], *times]), np.vstack([parts[0].states[0], *states]))

    @property
    def dof(self) -> int:
        """The length d of a configuration."""
        return self.states.shape[1] // 2

    @property
    def configurations(self) -> FloatArray:
        """The (N, d) configurations of the support states."""
        return self.states[:, : self.dof]

    @property
    def velocities(self) -> FloatArray:
        """The (N, d) velocities of the support states."""
        return self.states[:, self.dof :]

    @property
    def duration(self) -> float:
        """The time in seconds from the first state to the last."""
        return float(self.times[-1] - self.times[0])

    @property
    def length(self) -> float:
        """The length in metres of the base's path, in straight lines from state to state."""
        return float(np.linalg.norm(np.diff(self.states[:, :2], axis=0), axis=1).sum())

    def at(self, times: ArrayLike) -> FloatArray:
        """The (M, 2 d) states at M times. Outside the time span, it is the first or last state."""
        return _interpolate(self.times, self.states, np.array(times, dtype=float, ndmin=1))

    def resampled(self, times: FloatArray) -> "Trajectory":
        """Almost the same curve, with its support states at other times."""
        return Trajectory(times, self.at(times))

    def retimed(self, start: float, time_scale: float = 1.0) -> "Trajectory":
        """The same path from the time `start`, taking `time_scale` times as long."""
        states = np.hstack([self.configurations, self.velocities / time_scale])
        return Trajectory(start + (self.times - self.times[0]) * time_scale, states)

    def head(self, seconds: float) -> "Trajectory":
        """The beginning of the trajectory, up to the first state that is `seconds` or more in."""
        count = max(2, int(np.searchsorted(self.times, self.times[0] + seconds)) + 1)
        return Trajectory(self.times[:count], self.states[:count])

    def transformed(self, T_other_map: FloatArray) -> "Trajectory":
        """The same motion in another planar frame."""
        states = self.states.copy()
        states[:, :3] = se2.compose(T_other_map, states[:, :3])
        return Trajectory(self.times, states)


@kernel
def _interpolate(times: FloatArray, states: FloatArray, queries: FloatArray) -> FloatArray:
    d = states.shape[1] // 2
    result = np.empty((len(queries), 2 * d))
    local = np.empty((2, d))
    no_jacobian = np.empty((6, 0))
    i = 0  # Queries are mostly in order, so each search starts at the interval of the last.
    local_interval = -1  # the interval that `local` was computed for
    for n in range(len(queries)):
        while i > 0 and queries[n] < times[i]:
            i -= 1
        while i < len(times) - 2 and queries[n] >= times[i + 1]:
            i += 1
        if i != local_interval:
            gp.to_local(states[i], states[i + 1], local, no_jacobian)
            local_interval = i
        dt = times[i + 1] - times[i]
        s = min(max((queries[n] - times[i]) / dt, 0.0), 1.0)
        gp.configuration_at(states[i], local, gp.hermite_weights(s, dt, 0), result[n, :d])
        gp.velocity_at(states[i], local, s, dt, result[n, d:])
    return result
