"""Give way to things that move. The robot waits for them; it does not swerve in front of them."""

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.messages.sightings import Sightings
from steap_ros.robot.model import Robot
from steap_ros.trajectory.trajectory import Trajectory

_AHEAD = np.arange(0, 6.0, 0.2)  # seconds
_STALE = 1.0  # seconds
_ROOM, _MIN_ROOM = 0.3, 0.05  # metres
_SLOWEST, _FASTEST = 0.7, 1.25  # shares of a thing's measured speed
_PAUSE = 1.0  # It may also stand still for this many seconds.
_NOTICE = 1.0  # seconds before the last moment to brake


def must_yield(plan: Trajectory, robot: Robot, sightings: Sightings, now: float) -> bool:
    """Whether the robot should stop now, or stay, instead of driving `plan` from its start.

    One that stands asks for more room than one that drives, so that it does not set off only to stop again.
    """
    age = now - sightings.stamp
    if not (len(sightings.moving) and abs(age) < _STALE):
        return False
    balls = np.array([robot.balls(state[: robot.dof]) for state in plan.at(plan.times[0] + _AHEAD)])
    seconds = _AHEAD + max(age, 0.0)
    braking = float((np.abs(plan.velocities[0]) / robot.acceleration).max())
    room, notice = (_ROOM, braking + _NOTICE) if braking > 0 else (1.7 * _ROOM, 4 * _NOTICE)
    for mover in sightings.moving:
        going_on = _gaps(
            balls, mover, _SLOWEST * np.maximum(seconds - _PAUSE, 0), _FASTEST * seconds
        ).min()
        to_lane = _gaps(balls, mover, 0 * seconds, np.full(len(seconds), _FASTEST * seconds[-1]))
        at_lane = to_lane[: _AHEAD.searchsorted(notice) + 1].min() < room
        would_stop_in_lane = to_lane[_AHEAD.searchsorted(braking / 2)] < _MIN_ROOM
        if at_lane and going_on < (_MIN_ROOM if would_stop_in_lane else room):
            return True
    return False


def _gaps(balls: FloatArray, mover: FloatArray, first: FloatArray, last: FloatArray) -> FloatArray:
    """(T,) metres from (T, S, 4) balls to the ground that a mover covers between (T,) `first` and `last` seconds."""
    offsets, velocity = balls[:, :, :2] - mover[:2], mover[2:4]
    nearest = np.clip(
        offsets @ velocity / max(velocity @ velocity, 1e-9), first[:, None], last[:, None]
    )
    return (np.linalg.norm(offsets - nearest[:, :, None] * velocity, axis=2) - balls[:, :, 3]).min(
        axis=1
    ) - mover[4]
