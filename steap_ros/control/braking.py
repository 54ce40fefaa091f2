"""Stop without leaving a trajectory's path, by slowing its clock.

The time scale is the rate of that clock: 1 is the planned speed, and 0 is standstill.
"""

import math

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.trajectory.trajectory import Trajectory

_TIME_STEP = 0.04  # s of the trajectory's own time
_ACCELERATION_SHARE = 0.9  # of the limits; the rest is left for feedback
_MIN_TIME_SCALE = 1e-3  # Below this, the robot counts as standing.


def braking_profile(
    trajectory: Trajectory, start: float, time_scale: float, max_acceleration: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Bring the time scale down to zero as quickly as possible, from the time `start`.

    Returns (N,) times of the trajectory, and the (N,) time scale at each. If the trajectory ends
    too soon, the last time scale is above zero.

    At the time scale r, a velocity v with the derivative a becomes r v, with the derivative
    r' v + r^2 a. So r' is the steepest that keeps this within the (d,) `max_acceleration`.
    """
    grid = np.arange(start, trajectory.times[-1] + _TIME_STEP, _TIME_STEP)
    velocities = trajectory.at(grid)[:, trajectory.dof :]
    mean_velocities = (velocities[1:] + velocities[:-1]) / 2
    accelerations = np.diff(velocities, axis=0) / _TIME_STEP
    speeds = np.maximum(np.abs(mean_velocities), 1e-9)
    speed_derivatives = np.sign(mean_velocities) * accelerations

    times = [start]
    squared_scales = [time_scale**2]
    for speed, speed_derivative in zip(speeds, speed_derivatives, strict=True):
        squared_scale = squared_scales[-1]
        available = _ACCELERATION_SHARE * max_acceleration + squared_scale * speed_derivative
        deceleration = max(float((available / speed).min()), 1e-3)  # -r'
        drop = 2 * _TIME_STEP * deceleration  # of r^2, over a whole step
        times.append(times[-1] + _TIME_STEP * min(squared_scale / drop, 1))
        squared_scales.append(max(squared_scale - drop, 0))
        if not squared_scales[-1]:
            break
    return np.array(times), np.sqrt(squared_scales)


def braking_trajectory(
    trajectory: Trajectory, start: float, velocity: FloatArray, max_acceleration: FloatArray
) -> Trajectory | None:
    """The quickest stop along `trajectory` from the time `start`, given the robot's (d,) velocity.

    Returns None if there is no path to brake along: the robot or the trajectory stands still, or
    the trajectory has run out.
    """
    # The time scale is the actual velocity projected on the planned one, in units of the limits.
    planned = trajectory.at(start)[0, trajectory.dof :] / max_acceleration
    actual = velocity / max_acceleration
    time_scale = min(float(planned @ actual) / max(float(planned @ planned), 1e-12), 1.0)
    covers_start = trajectory.times[0] - 1 < start < trajectory.times[-1]
    if not (time_scale > _MIN_TIME_SCALE and covers_start):
        return None
    times, time_scales = braking_profile(trajectory, start, time_scale, max_acceleration)
    states = trajectory.at(times)
    states[:, trajectory.dof :] *= time_scales[:, None]
    durations = np.maximum(2 * np.diff(times) / (time_scales[1:] + time_scales[:-1]), 1e-4)
    if not math.isfinite(states.sum()):
        return None
    return Trajectory(start + np.append(0, durations.cumsum()), states)


def ramp_down(velocity: FloatArray, acceleration: FloatArray, seconds: float) -> FloatArray:
    """The (d,) velocity after braking for `seconds` with no path to keep to.

    All axes slow down in proportion, each within its limit in the (d,) `acceleration`.
    """
    steps_to_stop = (np.abs(velocity) / np.maximum(acceleration * seconds, 1e-12)).max()
    return velocity * (1 - 1 / steps_to_stop) if steps_to_stop > 1 else np.zeros(len(velocity))
