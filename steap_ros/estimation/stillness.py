"""Whether the robot stands, judged from noisy odometry and joint states."""

import math
from collections.abc import Sequence

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.sensors.freeze_detector import MAX_DEAD_TIME
from steap_ros.sensors.signal_fit import Line, SignalFit

STILL_SPEED = 0.01  # metres or radians a second

_CONFIDENCE_SIGMAS = 3.0
_SLOPE_SIGMA = STILL_SPEED / (2.5 * _CONFIDENCE_SIGMAS)  # so that a robot at rest mostly passes
_MIN_WINDOW = 0.2  # seconds
_RECENT_SHARES = (0.5, 0.25)  # of the window


def is_still(fits: Sequence[SignalFit], driven_until: float) -> bool:
    """Whether all speeds are surely below `STILL_SPEED`. The first of the `fits` is the odometry.

    Only samples count that were taken after the last command, at `driven_until`, has taken effect.
    From then on a drive only slows down, so it is now no faster than the line through them.
    """
    for fit in fits:
        latest = fit.history.latest_stamp
        if math.isinf(latest):
            return False
        window = fit.window(_SLOPE_SIGMA, _MIN_WINDOW)
        line = fit.line(window)
        if not fit.history.covers(latest - window) or line.began < driven_until + MAX_DEAD_TIME:
            return False
        is_base = fit is fits[0]
        if _speeds(line, _CONFIDENCE_SIGMAS, is_base).max() >= STILL_SPEED:
            return False
        # Something else may just have begun to move it, which the whole window would hide.
        for share in _RECENT_SHARES:
            if _speeds(fit.line(share * window), -_CONFIDENCE_SIGMAS, is_base).max() >= STILL_SPEED:
                return False
    return True


def _speeds(line: Line, sigmas: float, is_base: bool) -> FloatArray:
    """The speeds plus so many sigmas. A base has one along the floor, and one of turning."""
    speeds, speed_sigmas = np.abs(line.slope), line.slope_sigma
    if is_base:
        speeds = np.array([math.hypot(*speeds[:2]), speeds[2]])
        speed_sigmas = np.array([speed_sigmas[:2].max(), speed_sigmas[2]])
    return speeds + sigmas * speed_sigmas
