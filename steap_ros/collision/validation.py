"""The dense check that every stretch passes before it is sent."""

import math
from dataclasses import dataclass

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.collision.clearance import SUNK, Clearance
from steap_ros.messages.goal import PLANNED_TILT
from steap_ros.trajectory.trajectory import Trajectory

SPACING = 0.015  # No point of the robot moves farther between two checks, in metres.
_FINER, _GRAZE = (
    8,
    5e-5,
)  # Where that could hide a contact: so many checks for one, and the clearance at each.
_MAX_SLIDING = 0.05  # m/s. The tracker never commands any, and steers out what is left.
_LIMIT_SLACK = 0.005  # An encoder may read this far past a joint's limit.


@dataclass(frozen=True)
class Fault:
    """Why a trajectory may not be driven. If it is only `too_fast` by some ratio, more time mends it."""

    message: str
    too_fast: float = 0.0


def find_fault(trajectory: Trajectory, clearance: Clearance) -> Fault | None:
    """Check collision, self-collision, tilt, sliding, and the limits on position, speed and acceleration."""
    robot, d = clearance.robot, trajectory.dof
    if not np.isfinite(trajectory.states).all():
        return Fault("the trajectory is not finite")
    names = ["the base's x", "the base's y", "the base's yaw", *robot.joint_names]
    knots = np.arange(len(trajectory.times))
    times = np.interp(np.linspace(0, knots[-1], 8 * knots[-1] + 1), knots, trajectory.times)
    velocities = trajectory.at(times)[:, d:]
    speed = np.abs(velocities).max(axis=0) / robot.speed
    acceleration = (
        np.abs(np.diff(velocities, axis=0) / np.diff(times)[:, None]).max(axis=0)
        / robot.acceleration
    )

    fastest = min(
        1.1 * (np.abs(velocities) @ robot.lipschitz_bounds).max(),
        10 * robot.speed @ robot.lipschitz_bounds,
    )
    count = math.ceil(fastest * trajectory.duration / SPACING) + 2
    times = np.linspace(trajectory.times[0], trajectory.times[-1], count)
    configurations = trajectory.at(times)[:, :d]
    if fault := _find_collision(trajectory, times, configurations, clearance):
        return fault
    if clearance.sinks(configurations[::2]):
        return Fault(SUNK)
    if upright := robot.upright:
        tilts = upright.tilts(robot.tree, configurations)
        if tilts.max() > max(PLANNED_TILT * upright.tolerance, tilts[0]) + 0.002:
            return Fault(f"the tool tilts by {math.degrees(tilts.max()):.1f} deg")
    if robot.is_differential and (sliding := np.abs(velocities[:, 1]).max()) > _MAX_SLIDING:
        return Fault(f"the base would have to slide sideways at {sliding:.2f} m/s")
    beyond = np.maximum(robot.lower - configurations, configurations - robot.upper)
    excess = beyond.max(axis=0) - np.maximum(beyond[0], 0)
    if excess.max() > _LIMIT_SLACK:
        return Fault(f"{names[excess.argmax()]} passes its position limit")
    if speed.max() > 1:
        return Fault(
            f"{names[speed.argmax()]} is at {speed.max():.0%} of its speed limit", speed.max()
        )
    if acceleration.max() > 1:
        message = f"{names[acceleration.argmax()]} is at {acceleration.max():.0%} of its acceleration limit"
        return Fault(message, math.sqrt(acceleration.max()))
    return None


def _find_collision(
    trajectory: Trajectory, times: FloatArray, configurations: FloatArray, clearance: Clearance
) -> Fault | None:
    """Two clearances that add up to `SPACING` leave no room for a contact between them."""
    gaps, wanted = clearance.least(configurations, SPACING / 2), 0.0
    if gaps.min() >= 0 and len(close := np.flatnonzero(gaps[:-1] + gaps[1:] < SPACING)):
        finer = (times[close, None] + np.arange(1, _FINER) * (times[1] - times[0]) / _FINER).ravel()
        configurations, wanted = (
            trajectory.at(finer)[:, : trajectory.dof],
            min(_GRAZE, 0.5 * gaps[[0, -1]].min()),
        )
        gaps = clearance.least(configurations, wanted)
    if gaps.min() < wanted:
        return Fault(
            clearance.describe(configurations[gaps.argmin()]) or "the robot touches an obstacle"
        )
    return None
