"""The dense check that every stretch passes before it is sent."""

import math
from dataclasses import dataclass

import numpy as np

from steap_ros.planning.clearance import Clearance
from steap_ros.trajectory.trajectory import Trajectory

SPACING = 0.015  # No point of the robot moves farther between two checks, in metres.
_LIMIT_SLACK = 0.005  # An encoder may read this far past a joint's limit.


@dataclass(frozen=True)
class Fault:
    """Why a trajectory may not be driven. If it is only `too_fast` by some ratio, more time mends it."""

    message: str
    too_fast: float = 0.0


def find_fault(trajectory: Trajectory, clearance: Clearance) -> Fault | None:
    """Check collision, self-collision, and the limits on position, speed and acceleration."""
    robot, d = clearance.robot, trajectory.dof
    if not np.isfinite(trajectory.states).all():
        return Fault("the trajectory is not finite")
    names = ["the base's x", "the base's y", "the base's yaw", *robot.joint_names]
    knots = np.arange(len(trajectory.times))
    times = np.interp(np.linspace(0, knots[-1], 8 * knots[-1] + 1), knots, trajectory.times)
    velocities = trajectory.at(times)[:, d:]
    speed = np.abs(velocities).max(axis=0) / robot.speed
    acceleration = np.abs(np.diff(velocities, axis=0) / np.diff(times)[:, None]).max(axis=0) / robot.acceleration

    fastest = min(1.1 * (np.abs(velocities) @ robot.levers).max(), 10 * robot.speed @ robot.levers)
    count = math.ceil(fastest * trajectory.duration / SPACING) + 2
    configurations = trajectory.at(np.linspace(trajectory.times[0], trajectory.times[-1], count))[:, :d]
    gaps = clearance.least(configurations, enough=0.0)
    if gaps.min() < 0:
        return Fault(clearance.describe(configurations[gaps.argmin()]) or "the robot touches an obstacle")
    beyond = np.maximum(robot.lower - configurations, configurations - robot.upper)
    excess = beyond.max(axis=0) - np.maximum(beyond[0], 0)
    if excess.max() > _LIMIT_SLACK:
        return Fault(f"{names[excess.argmax()]} passes its position limit")
    if speed.max() > 1:
        return Fault(f"{names[speed.argmax()]} is at {speed.max():.0%} of its speed limit", speed.max())
    if acceleration.max() > 1:
        message = f"{names[acceleration.argmax()]} is at {acceleration.max():.0%} of its acceleration limit"
        return Fault(message, math.sqrt(acceleration.max()))
    return None
