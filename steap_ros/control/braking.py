"""Stop without leaving a trajectory's path, by slowing its clock."""

import math

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.trajectory.trajectory import Trajectory

_STEP = 0.04  # seconds of the trajectory's own time
_SHARE = 0.9  # of the acceleration limits; the rest is for feedback


def slow_down(
    trajectory: Trajectory, start: float, pace: float, acceleration: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """(N,) of the trajectory's times from `start`, and its clock's pace at each, as that falls from `pace` to zero.

    At the pace r a velocity v with the derivative a becomes r v, with the derivative r' v + r^2 a. So r' is the
    steepest that keeps this within the (d,) `acceleration`. A trajectory that ends too soon leaves some pace.
    """
    times = np.arange(start, trajectory.times[-1] + _STEP, _STEP)
    velocities = trajectory.at(times)[:, trajectory.dof :]
    middles, slopes = (velocities[1:] + velocities[:-1]) / 2, np.diff(velocities, axis=0) / _STEP
    passed, squares = [start], [pace**2]
    for speed, gain in zip(
        np.maximum(np.abs(middles), 1e-9), np.sign(middles) * slopes, strict=True
    ):
        fall = (
            2
            * _STEP
            * max(float(((_SHARE * acceleration + squares[-1] * gain) / speed).min()), 1e-3)
        )
        passed.append(passed[-1] + _STEP * min(squares[-1] / fall, 1))
        squares.append(max(squares[-1] - fall, 0))
        if not squares[-1]:
            break
    return np.array(passed), np.sqrt(squares)


def braking_path(
    trajectory: Trajectory, start: float, velocity: FloatArray, acceleration: FloatArray
) -> Trajectory | None:
    """The quickest stop along `trajectory` from the time `start`, for a robot that has the (d,) `velocity`.

    None if there is no way to go: the robot or the trajectory stands, or the trajectory has run out.
    """
    planned = trajectory.at(start)[0, trajectory.dof :] / acceleration
    pace = min(
        float(planned @ (velocity / acceleration)) / max(float(planned @ planned), 1e-12), 1.0
    )
    if not (pace > 1e-3 and trajectory.times[0] - 1 < start < trajectory.times[-1]):
        return None
    passed, paces = slow_down(trajectory, start, pace, acceleration)
    states = trajectory.at(passed)
    states[:, trajectory.dof :] *= paces[:, None]
    seconds = np.maximum(2 * np.diff(passed) / (paces[1:] + paces[:-1]), 1e-4)
    return (
        Trajectory(start + np.append(0, seconds.cumsum()), states)
        if math.isfinite(states.sum())
        else None
    )


def ramp_down(velocity: FloatArray, acceleration: FloatArray, seconds: float) -> FloatArray:
    """A (d,) velocity after braking for `seconds` with no path to keep to. All axes slow in proportion."""
    steps = (np.abs(velocity) / np.maximum(acceleration * seconds, 1e-12)).max()
    return velocity * (1 - 1 / steps) if steps > 1 else np.zeros(len(velocity))
