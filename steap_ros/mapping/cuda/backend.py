"""The steps of `MappingBackend` as CUDA kernels, on grids that stay on the device."""

import math
from importlib.resources import files
from types import ModuleType

import numpy as np
from numpy.typing import NDArray

from steap_ros.arrays import Float32Array
from steap_ros.gpu import BackendArray, Device, cuda_source, pack_struct
from steap_ros.mapping.backend import CellType, Evidence, MappingBackend
from steap_ros.mapping.fields.distance_transform import max_distance
from steap_ros.mapping.fields.local_update import limit_in_cells
from steap_ros.mapping.fusion import evidence as evidence_module
from steap_ros.mapping.fusion.fuse_depth import Camera
from steap_ros.mapping.fusion.fuse_rays import GridRays
from steap_ros.mapping.grid import Region

# Each file may use what those before it define.
_SOURCE_FILES = (
    "cells.cu",
    "evidence.cu",
    "fuse_depth.cu",
    "sweep_frustum.cu",
    "fuse_rays.cu",
    "surfaces.cu",
    "distance_transform.cu",
)


def source() -> str:
    """The CUDA program of all mapping kernels, with the constants of `fusion/evidence.py`."""
    texts = [(files(__package__) / name).read_text() for name in _SOURCE_FILES]
    constants = {name: value for name, value in vars(evidence_module).items() if name.isupper()}
    return cuda_source(texts, **constants)


class CudaBackend(MappingBackend):
    """The GPU backend. Its arrays are CuPy's, and its results equal those of the CPU."""

    def __init__(self, cupy: ModuleType) -> None:
        self.device = Device(cupy, source())

    def upload(self, values: NDArray[np.generic]) -> BackendArray:
        return self.device.upload(values)

    def read(self, array: BackendArray, region: Region | None = None) -> NDArray[CellType]:
        if region is None:
            return array.get()
        packed = self.device.empty((*region.shape, *array.shape[3:]), array.dtype)
        self._run_per_byte("pack", array, region, packed)
        return packed.get()

    def write(self, array: BackendArray, region: Region, values: NDArray[np.generic]) -> None:
        assert (values.shape[:3], values.dtype) == (region.shape, array.dtype)
        self._run_per_byte("unpack", array, region, self.upload(values))

    def sync_host_copy(self, host_copy: Float32Array, array: BackendArray, region: Region) -> None:
        host_copy[region.slices] = self.read(array, region)

    def allocate_scratch(self, shape: tuple[int, ...]) -> BackendArray:
        # These are the marks, in whole words because atomic operations need those.
        return self.upload(np.zeros(shape, np.int32))

    def fuse_depth(
        self,
        evidence: Evidence,
        region: Region,
        camera: Camera,
        depth: Float32Array,
        secants: Float32Array,
    ) -> None:
        marks = evidence.scratch
        height, width = depth.shape
        box = _region_struct(marks, region)
        camera_struct = pack_struct(np.float64, *camera)
        seen_depth = self.device.empty(depth.shape, np.float32)
        images = self.upload(depth), self.upload(secants), seen_depth
        self.device.launch("mark_hits", depth.size, box, camera_struct, width, *images, marks)
        self._run_per_cell(
            "sweep_frustum", marks, region, camera_struct, height, width, seen_depth, *evidence
        )
        self._run_per_cell("apply_marks", marks, region, *evidence)

    def fuse_rays(self, evidence: Evidence, region: Region, rays: GridRays) -> None:
        box = _region_struct(evidence.log_odds, region)
        rays_on_device = map(
            self.upload, (rays.points, rays.is_hit, rays.weights, rays.grazing_from)
        )
        self.device.launch("cast_rays", len(rays.is_hit), box, *rays_on_device, *evidence)
        self._run_per_cell("apply_marks", evidence.log_odds, region, *evidence)

    def blocked_cells(self, log_odds: BackendArray, region: Region) -> BackendArray:
        blocked = self.device.empty(region.shape, bool)
        self._run_per_cell("blocked_cells", log_odds, region, log_odds, blocked)
        return blocked

    def solid_cells(
        self, log_odds: BackendArray, offsets: BackendArray, region: Region
    ) -> BackendArray:
        solid = self.device.empty(region.shape, bool)
        self._run_per_cell("solid_cells", log_odds, region, log_odds, offsets, solid)
        return solid

    def refine_surface(
        self, values: BackendArray, offsets: BackendArray, resolution: float, region: Region
    ) -> None:
        self._run_per_cell("refine_surface", values, region, values, offsets, resolution)

    def signed_distance(self, solid: BackendArray, resolution: float, limit: float) -> BackendArray:
        values = self.device.empty(solid.shape, np.float32)
        whole = Region((0, 0, 0), solid.shape)
        self.device.launch("seed_from_cells", whole.size, solid, _seed(resolution, limit), values)
        self._transform(values, whole, values, whole, resolution, limit)
        return values

    def update_field(
        self,
        values: BackendArray,
        region: Region,
        solid: BackendArray,
        resolution: float,
        limit: float,
    ) -> Region | None:
        flipped_bounds = self.upload(np.array([values.shape, (-1, -1, -1)], np.int32))
        self._run_per_cell("flip_signs", values, region, solid, values, flipped_bounds)
        first, last = flipped_bounds.get()
        if last[0] < 0:
            return None

        radius = limit_in_cells(resolution, limit)
        target = Region.from_bounds(first - radius, last + 1 + radius, values.shape)
        window = target.padded(radius, values.shape)
        squared = self.device.empty(window.shape, np.float32)
        seed = _seed(resolution, limit)
        self._run_per_cell("seed_from_field", values, window, values, seed, squared)
        low, high = np.subtract(target, window.low)
        target_in_window = Region.from_bounds(low, high, window.shape)
        self._transform(squared, target_in_window, values, target, resolution, limit)
        return target

    def synchronize(self) -> None:
        self.device.synchronize()

    def _run_per_cell(
        self, kernel: str, array: BackendArray, region: Region, *arguments: object
    ) -> None:
        """Run a kernel with a thread for each cell of a region. `array` gives the grid's shape."""
        self.device.launch(kernel, region.size, _region_struct(array, region), *arguments)

    def _run_per_byte(
        self, kernel: str, array: BackendArray, region: Region, packed: BackendArray
    ) -> None:
        """Run a kernel that copies between a region of an array and the packed cells of it."""
        cell_bytes = array.dtype.itemsize * math.prod(array.shape[3:])
        box = _region_struct(array, region)
        self.device.launch(kernel, region.size * cell_bytes, box, cell_bytes, array, packed)

    def _transform(
        self,
        squared: BackendArray,
        source: Region,
        values: BackendArray,
        target: Region,
        resolution: float,
        limit: float,
    ) -> None:
        """Transform a seeded window, and write its region `source` to `target` in the field."""
        shape = squared.shape
        spare = self.device.empty(shape, np.float32)
        for axis in (2, 1, 0):
            stride = math.prod(shape[axis + 1 :])
            self.device.launch(
                "transform_axis", math.prod(shape), shape[axis], stride, squared, spare
            )
            squared, spare = spare, squared
        largest = max_distance(values.shape, resolution, limit)
        box = _region_struct(values, target)
        self._run_per_cell(
            "to_metres", squared, source, squared, box, values, np.float32(resolution), largest
        )


def _region_struct(array: BackendArray, region: Region) -> NDArray[np.void]:
    """The `Region` of `cells.cu`, for a region of this array."""
    return pack_struct(np.int32, array.shape[:3], region.low, region.shape)


def _seed(resolution: float, limit: float) -> np.float32:
    """The squared distance in cells that a transform starts from. It is surely past the limit."""
    return np.float32((limit / resolution + 2) ** 2)
