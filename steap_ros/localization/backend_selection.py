"""Choosing where the sums of ICP are computed."""

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.geometry import se3
from steap_ros.gpu import Choice, choose
from steap_ros.localization.backend import CPU, Sums
from steap_ros.localization.cuda.sums import CudaSums
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.mapping.grid import Grid


def choose_sums(choice: Choice) -> tuple[Sums, str]:
    """The backend, and a line that says which it is. A GPU must first get a trial right."""
    return choose(
        choice, CPU, CudaSums, lambda sums: np.allclose(_trial(sums), _trial(CPU), rtol=1e-4)
    )


def _trial(sums: Sums) -> FloatArray:
    rng, grid = np.random.default_rng(0), Grid((-1.0, -1.0, -1.0), 0.1, 0.2, (10, 11, 12))
    values = rng.normal(0, 0.1, grid.shape).astype(np.float32)
    field, points = Map(grid, values, values, 0.01).surfaces, rng.uniform(-1, 1, (2000, 3))
    sums.spatial(field, points, np.ones(len(points)), np.eye(4), 0.1)
    values += 0.1
    sums.changed(field, [grid.whole])
    return sums.spatial(
        field, points, np.full(len(points), 1e-3), se3.from_rpy([0.1, 0, 0], [0.1, 0.2, 0.3]), 0.1
    )
