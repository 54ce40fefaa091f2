"""The dense check that a planned trajectory has to pass before it is sent."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.robot.model import Robot
from steap_ros.trajectory.trajectory import Trajectory

CHECK_SPACING = 0.015  # metres. No point of the robot moves farther between two samples.
_SUBDIVISIONS = 8  # of a step between two samples that could hide a contact
_MIN_CLEARANCE = 5e-5  # metres, at each of those subdivisions
_RATE_SAMPLES = 8  # in each interval between two states
_MAX_SLIDING = 0.05  # m/s. The tracker never commands any, and steers out what is left.
_LIMIT_SLACK = 0.005  # An encoder may read this far past a joint's limit.


@dataclass(frozen=True)
class Fault:
    """Why a trajectory may not be driven.

    If it only breaks a limit on speed or acceleration, `too_fast` is the factor by which its
    duration has to grow. Otherwise that is 0.
    """

    message: str
    too_fast: float = 0.0


class Samples(NamedTuple):
    """A trajectory at evenly spaced times, at most `CHECK_SPACING` apart in space."""

    trajectory: Trajectory
    times: FloatArray  # (M,)
    configurations: FloatArray  # (M, d)


HardCheck = Callable[[Samples], Fault | None]


def find_fault(trajectory: Trajectory, robot: Robot, checks: Iterable[HardCheck]) -> Fault | None:
    """Run the `checks`, then check sliding and the limits on position, speed and acceleration."""
    if not np.isfinite(trajectory.states).all():
        return Fault("the trajectory is not finite")
    knots = np.arange(len(trajectory.times))
    fractions = np.linspace(0, knots[-1], _RATE_SAMPLES * knots[-1] + 1)
    times = np.interp(fractions, knots, trajectory.times)
    velocities = trajectory.at(times)[:, trajectory.dof :]

    samples = _sample_densely(trajectory, robot, velocities)
    for check in checks:
        if fault := check(samples):
            return fault
    return (
        _check_sliding(robot, velocities)
        or _check_positions(robot, samples.configurations)
        or _check_rates(robot, times, velocities)
    )


def find_contact(
    samples: Samples, distances_of: Callable[[FloatArray, float], FloatArray]
) -> FloatArray | None:
    """The (d,) configuration of the deepest contact, also between the samples, or else None.

    `distances_of` gives the signed distances of (M, d) configurations, up to a maximum.
    Two distances that add up to `CHECK_SPACING` leave no room for a contact between them.
    The other steps are subdivided.
    """
    trajectory, times, configurations = samples
    gaps = distances_of(configurations, CHECK_SPACING / 2)
    required = 0.0
    close = np.flatnonzero(gaps[:-1] + gaps[1:] < CHECK_SPACING)
    if gaps.min() >= 0 and len(close):
        offsets = np.arange(1, _SUBDIVISIONS) * (times[1] - times[0]) / _SUBDIVISIONS
        configurations = trajectory.at((times[close, None] + offsets).ravel())[:, : trajectory.dof]
        required = min(_MIN_CLEARANCE, 0.5 * gaps[[0, -1]].min())
        gaps = distances_of(configurations, required)
    return configurations[gaps.argmin()] if gaps.min() < required else None


def _sample_densely(trajectory: Trajectory, robot: Robot, velocities: FloatArray) -> Samples:
    fastest_point = 1.1 * (np.abs(velocities) @ robot.lipschitz_bounds).max()
    # A trajectory that is far too fast fails anyway, and must not take long to check.
    fastest_point = min(fastest_point, 10 * robot.max_speed @ robot.lipschitz_bounds)
    count = math.ceil(fastest_point * trajectory.duration / CHECK_SPACING) + 2
    times = np.linspace(trajectory.times[0], trajectory.times[-1], count)
    return Samples(trajectory, times, trajectory.at(times)[:, : trajectory.dof])


def _check_sliding(robot: Robot, velocities: FloatArray) -> Fault | None:
    if not robot.is_differential:
        return None
    sliding = np.abs(velocities[:, 1]).max()
    if sliding > _MAX_SLIDING:
        return Fault(f"the base would have to slide sideways at {sliding:.2f} m/s")
    return None


def _check_positions(robot: Robot, configurations: FloatArray) -> Fault | None:
    """A joint that starts beyond its limit may stay there, but may not go farther."""
    beyond = np.maximum(robot.lower - configurations, configurations - robot.upper)
    excess = beyond.max(axis=0) - np.maximum(beyond[0], 0)
    if excess.max() > _LIMIT_SLACK:
        return Fault(f"{_name_of_largest(robot, excess)} passes its position limit")
    return None


def _check_rates(robot: Robot, times: FloatArray, velocities: FloatArray) -> Fault | None:
    shares = np.abs(velocities).max(axis=0) / robot.max_speed
    if shares.max() > 1:
        message = f"{_name_of_largest(robot, shares)} is at {shares.max():.0%} of its speed limit"
        return Fault(message, shares.max())
    accelerations = np.diff(velocities, axis=0) / np.diff(times)[:, None]
    shares = np.abs(accelerations).max(axis=0) / robot.max_acceleration
    if shares.max() > 1:
        name = _name_of_largest(robot, shares)
        message = f"{name} is at {shares.max():.0%} of its acceleration limit"
        return Fault(message, math.sqrt(shares.max()))
    return None


def _name_of_largest(robot: Robot, values: FloatArray) -> str:
    """The name of the coordinate with the largest of (d,) values."""
    names = ["the base's x", "the base's y", "the base's yaw", *robot.joint_names]
    return names[values.argmax()]
