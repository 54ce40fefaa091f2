"""How fast one may go, with a given distance to stop in."""

import numpy as np

from steap_ros.arrays import FloatArray


def approach_speed(distance: float | FloatArray, delay: float, deceleration: float) -> FloatArray:
    """The speed from which one stops within `distance`, if braking begins after `delay`."""
    return np.sqrt((deceleration * delay) ** 2 + 2 * deceleration * distance) - deceleration * delay
