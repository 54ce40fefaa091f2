"""Time parameterization: give a path its duration and its states, from the robot's limits."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field
from scipy.ndimage import uniform_filter1d

from steap_ros.arrays import FloatArray
from steap_ros.errors import Reason, TaskError
from steap_ros.files import Schema
from steap_ros.geometry import se2
from steap_ros.trajectory.trajectory import Trajectory

MAX_STATES = 2000
MAX_PLAN_DURATION = 7200.0  # seconds
MIN_PLAN_DURATION = 1.0  # seconds. No plan is shorter: the last centimetres are not worth a jerk.

_MIN_STATES = 4
_STATE_DISTANCE = 0.5  # metres between states at full speed
_MIN_STATE_SPACING = 0.3  # seconds
_MAX_STATE_SPACING = 0.6  # seconds
_CRUISE_SPEED_FRACTION = 0.85  # of the allowed speed. The rest is slack for the optimizer.
_MIN_SEGMENT_TIME = 1e-6  # seconds
_RAMP_TIME_FACTOR = 1.5  # times the shortest ramp that the acceleration limits allow
_SAMPLES_PER_STATE = 20  # for smoothing the speed profile


class GraphSize(Schema):
    """A plan's number of states, its obstacle checks between two states, and its seconds.

    What is left out follows from the path and the limits.
    """

    states: Annotated[int, Field(ge=3, le=MAX_STATES)] | None = None
    interpolated: Annotated[int, Field(ge=0, le=50)] | None = None
    duration: Annotated[float, Field(ge=0.1, le=3600)] | None = None


def state_spacing(speed: FloatArray) -> float:
    """The time in seconds between a plan's states, for the (d,) speed limits."""
    return float(np.clip(_STATE_DISTANCE / speed[:2].max(), _MIN_STATE_SPACING, _MAX_STATE_SPACING))


def time_parameterize(
    path: FloatArray, speeds: FloatArray, acceleration: FloatArray, size: GraphSize
) -> Trajectory:
    """A trajectory along `path`, (M, d), that starts at rest at time 0 and ends at rest.

    `speeds`, (M, d), are the speed limits at the path's points, and `acceleration` is (d,).
    Raises `TaskError` if they are so low that the trajectory would take too long.
    """
    segments = np.diff(path, axis=0)
    segments[:, :3] = se2.between(path[:-1, :3], path[1:, :3])
    segment_times = (np.abs(segments) / speeds[1:]).max(axis=1) / _CRUISE_SPEED_FRACTION
    # When each point would be passed if the robot could change its speed at once.
    cruise_times = np.cumsum([0, *np.maximum(segment_times, _MIN_SEGMENT_TIME)])
    ramp_time = _ramp_time(segments, cruise_times, acceleration)
    duration = cruise_times[-1] + ramp_time
    if not duration <= MAX_PLAN_DURATION:
        raise TaskError(
            Reason.NO_PLAN,
            f"no plan was found: the way would take {duration / 3600:.3g} hours, and the limit is "
            f"{MAX_PLAN_DURATION / 3600:g}; check the robot's speeds and accelerations",
        )

    needed_states = math.ceil(duration / state_spacing(speeds.max(axis=0))) + 1
    count = size.states or int(np.clip(needed_states, _MIN_STATES, MAX_STATES))
    times = np.linspace(0, duration, count)
    progress = _smooth_progress(times, cruise_times[-1], ramp_time)
    configurations = np.column_stack([np.interp(progress, cruise_times, axis) for axis in path.T])
    configurations[[0, -1]] = path[[0, -1]]

    states = np.hstack([configurations, _velocities(times, configurations)])
    return Trajectory(times, states).retimed(0, (size.duration or duration) / duration)


def _ramp_time(segments: FloatArray, cruise_times: FloatArray, acceleration: FloatArray) -> float:
    """The time in seconds to speed up from rest, and again to slow down to rest."""
    peak_speeds = np.abs(segments / np.diff(cruise_times)[:, None]).max(axis=0)
    to_full_speed = float((peak_speeds / acceleration).max()) * _RAMP_TIME_FACTOR
    # A short path ends before full speed is reached.
    ramp_time = min(to_full_speed, 2 * math.sqrt(cruise_times[-1] * to_full_speed))
    return max(ramp_time, MIN_PLAN_DURATION / 2, MIN_PLAN_DURATION - cruise_times[-1])


def _smooth_progress(times: FloatArray, cruise_duration: float, ramp_time: float) -> FloatArray:
    """How far along the path the robot is at `times`, in seconds of cruising.

    It is a moving average of steady progress over `ramp_time`, and so starts and ends at rest.
    """
    fine_times = np.linspace(0, times[-1], _SAMPLES_PER_STATE * len(times))
    steady = np.clip(fine_times - ramp_time / 2, 0, cruise_duration)
    window = max(1, round(ramp_time / fine_times[1]))
    return np.interp(times, fine_times, uniform_filter1d(steady, window, mode="nearest"))


def _velocities(times: FloatArray, configurations: FloatArray) -> FloatArray:
    """(N, d) finite differences, with the base's in its own frame, and zero at both ends."""
    velocities = np.gradient(configurations, times, axis=0)
    headings = configurations[:, :3] * [0, 0, 1]
    velocities[:, :2] = se2.between(headings, velocities[:, :3])[:, :2]
    velocities[[0, -1]] = 0
    return velocities
