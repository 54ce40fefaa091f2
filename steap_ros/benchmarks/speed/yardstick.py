"""The unit of time in which machines can be compared. A shared machine drifts, so time it beside the work."""

import time

import numpy as np
from scipy.ndimage import distance_transform_edt


def measure_yardstick() -> float:
    """Y, in seconds of CPU time."""
    cells = np.random.default_rng(0).random((267, 200, 50)) > 0.02
    began = time.process_time()
    distance_transform_edt(cells)
    return time.process_time() - began
