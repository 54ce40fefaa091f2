"""The GPU backend that sums the normal equations of ICP, on a field that stays on the device."""

import math
from collections.abc import Iterable
from importlib.resources import files
from types import ModuleType

import numpy as np

from steap_ros.arrays import Float32Array, FloatArray
from steap_ros.geometry import se2
from steap_ros.gpu import BackendArray, Device, cuda_source, pack_struct
from steap_ros.localization.backend import IcpBackend
from steap_ros.localization.sums import (
    BACK_FACE_COSINE,
    FRONT_FACE_SEARCH,
    LOSS_WIDTH,
    MIN_GRADIENT,
)
from steap_ros.mapping.cuda.backend import CudaBackend
from steap_ros.mapping.fields.distance_field import DistanceField
from steap_ros.mapping.grid import Region

_POINTS_PER_THREAD = 8  # With fewer, the threads would queue up at the atomic additions.
_PLANAR_ENTRIES = np.ix_([0, 1, 5, 6, 7], [0, 1, 5])  # of x, y and yaw, among the spatial sums


def source() -> str:
    """The CUDA program, with the constants that it shares with the CPU's kernels."""
    return cuda_source(
        [(files(__package__) / "sums.cu").read_text()],
        BACK_FACE_COSINE=BACK_FACE_COSINE,
        FRONT_FACE_SEARCH=FRONT_FACE_SEARCH,
        LOSS_WIDTH=LOSS_WIDTH,
        MIN_GRADIENT=MIN_GRADIENT,
    )


class CudaIcpBackend(IcpBackend):
    """An `IcpBackend` on a GPU, where it keeps a copy of the last field that it was given."""

    def __init__(self, cupy: ModuleType) -> None:
        self._device = Device(cupy, source())
        self._grids = CudaBackend(cupy)
        self._host_values: Float32Array | None = None
        self._device_values: BackendArray = None

    def field_changed(self, field: DistanceField, regions: Iterable[Region]) -> None:
        if field.values is self._host_values:
            for region in regions:
                self._grids.write(self._device_values, region, field.values[region.slices])

    def planar_sums(
        self,
        field: DistanceField,
        origin_base: FloatArray,
        points_base: FloatArray,
        variances: FloatArray,
        T_map_base: FloatArray,
        loss_scale: float,
    ) -> FloatArray:
        T = se2.to_matrix(T_map_base)
        sums = self._run_kernel(field, origin_base, points_base, variances, T, loss_scale)
        return sums[_PLANAR_ENTRIES]

    def spatial_sums(
        self,
        field: DistanceField,
        points_sensor: FloatArray,
        variances: FloatArray,
        T_map_sensor: FloatArray,
        loss_scale: float,
    ) -> FloatArray:
        origin = np.zeros(3)
        return self._run_kernel(field, origin, points_sensor, variances, T_map_sensor, loss_scale)

    def _run_kernel(
        self,
        field: DistanceField,
        origin: FloatArray,
        points: FloatArray,
        variances: FloatArray,
        T_map_frame: FloatArray,
        loss_scale: float,
    ) -> FloatArray:
        """The (8, 6) sums. The sensor's `origin` and the `points` are in the frame that moves."""
        self._upload(field)
        corner = field.x, field.y, field.z
        grid = pack_struct(
            float, field.values.shape, corner, field.cos, field.sin, field.resolution
        )
        iteration = pack_struct(float, T_map_frame[:3], T_map_frame[:3, :3] @ origin, loss_scale)
        threads = math.ceil(len(points) / _POINTS_PER_THREAD)
        rows = self._device.upload(np.column_stack([points, variances]))
        sums = self._device.upload(np.zeros((8, 6)))
        self._device.launch(
            "spatial_sums", threads, self._device_values, grid, len(points), rows, iteration, sums
        )
        return sums.get()

    def _upload(self, field: DistanceField) -> None:
        """Copy the field to the device, unless it is there already."""
        if field.values is not self._host_values:
            # The old copy goes first, because its memory is needed.
            self._host_values = self._device_values = None
            self._device_values = self._grids.upload(field.values)
            self._host_values = field.values
