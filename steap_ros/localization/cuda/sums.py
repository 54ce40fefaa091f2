"""`Sums` as a CUDA kernel, on a field that stays on the device."""

import math
from collections.abc import Iterable
from importlib.resources import files
from types import ModuleType

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.geometry import se2
from steap_ros.gpu import Device, Held, program, struct
from steap_ros.localization.backend import Sums
from steap_ros.localization.sums import AWAY, BACK, WIDTH
from steap_ros.mapping.cuda.backend import CudaBackend
from steap_ros.mapping.fields.distance_field import Field
from steap_ros.mapping.grid import Region

_POINTS_A_THREAD = 8  # Fewer would queue up at the atomics.
_PLANAR = np.ix_([0, 1, 5, 6, 7], [0, 1, 5])  # the sums for x, y and yaw among those in space


def source() -> str:
    return program(
        [(files(__package__) / "sums.cu").read_text()], AWAY=AWAY, BACK=BACK, WIDTH=WIDTH
    )


class CudaSums(Sums):
    """Keeps the last field that it was given."""

    def __init__(self, cupy: ModuleType) -> None:
        self._device, self._grids = Device(cupy, source()), CudaBackend(cupy)
        self._values: FloatArray | None = None
        self._held: Held = None

    def changed(self, field: Field, regions: Iterable[Region]) -> None:
        if field.values is self._values:
            for region in regions:
                self._grids.write(self._held, region, field.values[region.slices])

    def planar(
        self,
        field: Field,
        origin: FloatArray,
        points: FloatArray,
        variances: FloatArray,
        pose: FloatArray,
        scale: float,
    ) -> FloatArray:
        return self._sums(field, origin, points, variances, se2.to_matrix(pose), scale)[_PLANAR]

    def spatial(
        self,
        field: Field,
        points: FloatArray,
        variances: FloatArray,
        pose: FloatArray,
        scale: float,
    ) -> FloatArray:
        return self._sums(field, np.zeros(3), points, variances, pose, scale)

    def _sums(
        self,
        field: Field,
        origin: FloatArray,
        points: FloatArray,
        variances: FloatArray,
        T: FloatArray,
        scale: float,
    ) -> FloatArray:
        if field.values is not self._values:
            self._values = self._held = None  # Its memory is needed.
            self._held, self._values = self._grids.hold(field.values), field.values
        placing = struct(
            float,
            field.values.shape,
            field.x,
            field.y,
            field.z,
            field.cos,
            field.sin,
            field.resolution,
        )
        step, threads = (
            struct(float, T[:3], T[:3, :3] @ origin, scale),
            math.ceil(len(points) / _POINTS_A_THREAD),
        )
        rows, sums = (
            self._device.put(np.column_stack([points, variances])),
            self._device.put(np.zeros((8, 6))),
        )
        self._device.run(
            "spatial_sums", threads, self._held, placing, len(points), rows, step, sums
        )
        return sums.get()
