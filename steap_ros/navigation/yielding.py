"""Give way to things that move. The robot waits for them, and does not swerve in front of them."""

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.messages.sightings import Sightings
from steap_ros.navigation.inputs import MAX_SIGHTING_AGE
from steap_ros.robot.model import Robot
from steap_ros.trajectory.trajectory import Trajectory

GIVING_WAY = "giving way to something that moves"

_HORIZON = np.arange(0, 6.0, 0.2)  # seconds ahead, at which the plan is sampled
_MARGIN = 0.3  # metres
_MIN_MARGIN = 0.05  # metres, for a robot that would otherwise stop in the thing's lane
_WARNING_TIME = 1.0  # seconds before the last moment to brake
# A thing is expected to keep its direction, at between these shares of its measured speed.
_MIN_SPEED_SHARE = 0.7
_MAX_SPEED_SHARE = 1.25
_MAX_PAUSE = 1.0  # It may also stand still for this many seconds.


def must_yield(plan: Trajectory, robot: Robot, sightings: Sightings, now: float) -> bool:
    """Whether the robot should stop now, or stay, instead of driving `plan` from its start.

    A robot that stands asks for more room, so that it does not set off only to stop again.
    """
    age = now - sightings.stamp
    if not (len(sightings.moving) and abs(age) <= MAX_SIGHTING_AGE):
        return False
    states = plan.at(plan.times[0] + _HORIZON)
    spheres_map = np.array([robot.spheres_in_map(state[: robot.dof]) for state in states])
    braking_time = float((np.abs(plan.velocities[0]) / robot.max_acceleration).max())
    if braking_time > 0:
        margin = _MARGIN
        warning_time = braking_time + _WARNING_TIME
    else:
        margin = 1.7 * _MARGIN
        warning_time = 4 * _WARNING_TIME

    # How far along its lane a thing may be at each sample, in seconds at its measured speed.
    seconds = _HORIZON + max(age, 0.0)
    earliest = _MIN_SPEED_SHARE * np.maximum(seconds - _MAX_PAUSE, 0)
    latest = _MAX_SPEED_SHARE * seconds
    for mover in sightings.moving:
        to_mover = _gaps(spheres_map, mover, earliest, latest)
        to_lane = _gaps(spheres_map, mover, np.zeros_like(latest), np.full_like(latest, latest[-1]))
        nears_lane = to_lane[: _HORIZON.searchsorted(warning_time) + 1].min() < margin
        would_stop_in_lane = to_lane[_HORIZON.searchsorted(braking_time / 2)] < _MIN_MARGIN
        if nears_lane and to_mover.min() < (_MIN_MARGIN if would_stop_in_lane else margin):
            return True
    return False


def _gaps(
    spheres_map: FloatArray, mover: FloatArray, earliest: FloatArray, latest: FloatArray
) -> FloatArray:
    """(T,) metres from (T, S, 4) spheres to the ground that a mover covers between (T,) times."""
    position, velocity, radius = mover[:2], mover[2:4], mover[4]
    offsets = spheres_map[:, :, :2] - position
    nearest_time = offsets @ velocity / max(float(velocity @ velocity), 1e-9)
    nearest_time = np.clip(nearest_time, earliest[:, None], latest[:, None])
    distances = np.linalg.norm(offsets - nearest_time[:, :, None] * velocity, axis=2)
    return (distances - spheres_map[:, :, 3]).min(axis=1) - radius
