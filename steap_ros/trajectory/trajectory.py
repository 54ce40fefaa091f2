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
    """At least two states. Angles are not wrapped: they run on continuously."""

    times: FloatArray  # (N,) seconds
    states: FloatArray  # (N, 2 d)

    @classmethod
    def joined(cls, parts: Sequence["Trajectory"]) -> "Trajectory":
        """One after another from time 0. Each begins in the state that the one before ends in."""
        starts = np.cumsum([0, *(part.duration for part in parts)])
        times = [part.retimed(start).times[1:] for part, start in zip(parts, starts, strict=False)]
        return cls(
            np.concatenate([[0.0], *times]),
            np.vstack([parts[0].states[0], *(p.states[1:] for p in parts)]),
        )

    @property
    def dof(self) -> int:
        return self.states.shape[1] // 2

    @property
    def configurations(self) -> FloatArray:
        """(N, d)."""
        return self.states[:, : self.dof]

    @property
    def velocities(self) -> FloatArray:
        """(N, d)."""
        return self.states[:, self.dof :]

    @property
    def duration(self) -> float:
        return float(self.times[-1] - self.times[0])

    @property
    def length(self) -> float:
        """The base's path from state to state, in metres."""
        return float(np.linalg.norm(np.diff(self.states[:, :2], axis=0), axis=1).sum())

    def at(self, times: ArrayLike) -> FloatArray:
        """(M, 2 d) states at M times. Outside its span a trajectory keeps its first or last state."""
        return _interpolate(self.times, self.states, np.array(times, dtype=float, ndmin=1))

    def resampled(self, times: FloatArray) -> "Trajectory":
        """Almost the same curve, with states at other times."""
        return Trajectory(times, self.at(times))

    def retimed(self, start: float, slower: float = 1.0) -> "Trajectory":
        """The same path from the time `start`, taking `slower` times as long."""
        states = np.hstack([self.configurations, self.velocities / slower])
        return Trajectory(start + (self.times - self.times[0]) * slower, states)

    def first(self, seconds: float) -> "Trajectory":
        """The fewest first states that span `seconds`."""
        count = max(2, int(np.searchsorted(self.times, self.times[0] + seconds)) + 1)
        return Trajectory(self.times[:count], self.states[:count])

    def moved(self, T_other_map: FloatArray) -> "Trajectory":
        """The same motion in another planar frame."""
        states = self.states.copy()
        states[:, :3] = se2.compose(T_other_map, states[:, :3])
        return Trajectory(self.times, states)


@kernel
def _interpolate(times: FloatArray, states: FloatArray, queries: FloatArray) -> FloatArray:
    d = states.shape[1] // 2
    result, local, jacobian = np.empty((len(queries), 2 * d)), np.empty((2, d)), np.empty((6, 0))
    i, prepared = 0, -1
    for n in range(len(queries)):
        while i > 0 and queries[n] < times[i]:
            i -= 1
        while i < len(times) - 2 and queries[n] >= times[i + 1]:
            i += 1
        if i != prepared:
            gp.to_local(states[i], states[i + 1], local, jacobian)
            prepared = i
        dt = times[i + 1] - times[i]
        s = min(max((queries[n] - times[i]) / dt, 0.0), 1.0)
        gp.configuration_at(states[i], local, gp.hermite(s, dt, 0), result[n, :d])
        gp.velocity_at(states[i], local, s, dt, result[n, d:])
    return result
