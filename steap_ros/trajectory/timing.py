"""Give a path its duration and its states, from the robot's limits."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field
from scipy.ndimage import uniform_filter1d

from steap_ros.arrays import FloatArray
from steap_ros.files import Model
from steap_ros.geometry import se2
from steap_ros.trajectory.trajectory import Trajectory

MAX_STATES = 2000
SHORTEST = 1.0  # No plan is shorter, in seconds: the last centimetres are not worth a jerk.

_CRUISE = 0.85  # the share of the allowed speed that the timing takes, leaving the optimizer slack


class GraphSize(Model):
    """What is left out follows from the path and the limits."""

    states: Annotated[int, Field(ge=3, le=MAX_STATES)] | None = None
    interpolated: Annotated[int, Field(ge=0, le=50)] | None = None
    duration: Annotated[float, Field(ge=0.1, le=3600)] | None = None


def state_spacing(speed: FloatArray) -> float:
    """Seconds between states: about half a metre at full speed."""
    return float(np.clip(0.5 / speed[:2].max(), 0.3, 0.6))


def time_path(
    path: FloatArray, speeds: FloatArray, acceleration: FloatArray, size: GraphSize
) -> Trajectory:
    """A trajectory from rest to rest along `path`, (M, d), allowed (M, d) `speeds`. It starts at time 0."""
    steps = np.diff(path, axis=0)
    steps[:, :3] = se2.between(path[:-1, :3], path[1:, :3])
    cruise = np.cumsum([0, *np.maximum((np.abs(steps) / speeds[1:]).max(axis=1) / _CRUISE, 1e-6)])
    ramp = float((np.abs(steps / np.diff(cruise)[:, None]).max(axis=0) / acceleration).max()) * 1.5
    ramp = max(min(ramp, 2 * math.sqrt(cruise[-1] * ramp)), SHORTEST / 2, SHORTEST - cruise[-1])
    duration = cruise[-1] + ramp
    count = size.states or int(
        np.clip(math.ceil(duration / state_spacing(speeds.max(axis=0))) + 1, 4, MAX_STATES)
    )

    # A moving average of the progress over `ramp` seconds starts and ends at rest.
    fine = np.linspace(0, duration, 20 * count)
    progress = np.clip(fine - ramp / 2, 0, cruise[-1])
    progress = uniform_filter1d(progress, max(1, round(ramp / fine[1])), mode="nearest")
    times = np.linspace(0, duration, count)
    progress = np.interp(times, fine, progress)
    configurations = np.column_stack([np.interp(progress, cruise, column) for column in path.T])
    configurations[[0, -1]] = path[[0, -1]]

    velocities = np.gradient(configurations, times, axis=0)
    headings = configurations[:, :3] * [0, 0, 1]
    velocities[:, :2] = se2.between(headings, velocities[:, :3])[:, :2]
    velocities[[0, -1]] = 0
    return Trajectory(times, np.hstack([configurations, velocities])).retimed(
        0, (size.duration or duration) / duration
    )
