"""The yardstick Y, a unit of time in which different machines can be compared.

A shared machine's speed drifts, so measure Y right beside the work that it is to scale.
"""

import time

import numpy as np
from scipy.ndimage import distance_transform_edt


def measure_yardstick() -> float:
    """Return Y: the CPU seconds that SciPy takes for one fixed distance transform."""
    cells = np.random.default_rng(0).random((267, 200, 50)) > 0.02
    began = time.process_time()
    distance_transform_edt(cells)
    return time.process_time() - began
