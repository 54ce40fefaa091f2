"""How noisy a scan's far returns are.

`Rays.noise` takes noise to be even in inverse range. A real laser's is even in range, so that figure, which its near
returns set, is many times too large far away. Among chair legs it is not noise at all.
"""

import math

import numpy as np

from steap_ros.compiled import Array
from steap_ros.mapping.rays import Rays

_QUANTILE, _SIGMAS = 0.2, 0.2533  # of the bends, and that quantile of a half-normal distribution
_FEWEST = 40  # returns
_LEAST = 2e-4  # 1/m


def far_noise(rays: Rays) -> float:
    """The sigma of inverse range, from the smoothest stretches of the farther half. It is never above `rays.noise`."""
    inverse: Array = 1 / rays.ranges[rays.ranges < math.inf]
    if len(inverse) < _FEWEST:
        return rays.noise
    # Three rays' sum is independent of their bend, so choosing by it does not bias the result.
    sides, half = inverse[:-2] + inverse[2:], len(inverse) // 2
    bends = np.abs(sides - 2 * inverse[1:-1])[(sides + inverse[1:-1]).argpartition(half)[:half]]
    bends.partition(rank := int(_QUANTILE * half))
    return min(rays.noise, max(float(bends[rank]) / (_SIGMAS * math.sqrt(6)), _LEAST))
