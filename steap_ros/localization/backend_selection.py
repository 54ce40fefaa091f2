"""Choose whether the CPU or a GPU sums the normal equations of ICP."""

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.geometry import se3
from steap_ros.gpu import BackendChoice, select_backend
from steap_ros.localization.backend import CPU, IcpBackend
from steap_ros.localization.cuda.sums import CudaIcpBackend
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.mapping.grid import Grid


def choose_icp_backend(choice: BackendChoice) -> tuple[IcpBackend, str]:
    """Return the backend and a log line that names it. A GPU must first pass a self-test."""
    return select_backend(choice, CPU, CudaIcpBackend, _agrees_with_cpu)


def _agrees_with_cpu(backend: IcpBackend) -> bool:
    return np.allclose(_self_test(backend), _self_test(CPU), rtol=1e-4)


def _self_test(backend: IcpBackend) -> FloatArray:
    """The sums for random points on a random field, after that field has changed in place."""
    rng = np.random.default_rng(0)
    grid = Grid((-1.0, -1.0, -1.0), 0.1, 0.2, (10, 11, 12))
    values = rng.normal(0, 0.1, grid.shape).astype(np.float32)
    field = Map(grid, values, values, 0.01).surfaces
    points = rng.uniform(-1, 1, (2000, 3))
    backend.spatial_sums(field, points, np.ones(len(points)), np.eye(4), 0.1)
    values += 0.1
    backend.field_changed(field, [grid.full_region])
    T_map_sensor = se3.from_rpy([0.1, 0, 0], [0.1, 0.2, 0.3])
    return backend.spatial_sums(field, points, np.full(len(points), 1e-3), T_map_sensor, 0.1)
