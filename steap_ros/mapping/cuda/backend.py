"""The steps of `Backend` as CUDA kernels, on grids that stay on the device."""

import math
from importlib.resources import files
from types import ModuleType

import numpy as np
from numpy.typing import NDArray

from steap_ros.arrays import Float32Array
from steap_ros.gpu import Device, Held, program, struct
from steap_ros.mapping.backend import Backend, CellType, Evidence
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
    return program(texts, **constants)


class CudaBackend(Backend):
    """The GPU backend. Its arrays are CuPy's, and its results equal those of the CPU."""

    def __init__(self, cupy: ModuleType) -> None:
        self.device = Device(cupy, source())

    def hold(self, values: NDArray[np.generic]) -> Held:
        return self.device.put(values)

    def read(self, array: Held, region: Region | None = None) -> NDArray[CellType]:
        if region is None:
            return array.get()
        packed = self.device.empty((*region.shape, *array.shape[3:]), array.dtype)
        self._run_per_byte("pack", array, region, packed)
        return packed.get()

    def write(self, array: Held, region: Region, values: NDArray[np.generic]) -> None:
        assert (values.shape[:3], values.dtype) == (region.shape, array.dtype)
        self._run_per_byte("unpack", array, region, self.hold(values))

    def sync_host_copy(self, host_copy: Float32Array, array: Held, region: Region) -> None:
        host_copy[region.slices] = self.read(array, region)

    def allocate_scratch(self, shape: tuple[int, ...]) -> Held:
        # These are the marks, in whole words because atomic operations need those.
        return self.hold(np.zeros(shape, np.int32))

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
        camera_struct = struct(np.float64, *camera)
        seen_depth = self.device.empty(depth.shape, np.float32)
        images = self.hold(depth), self.hold(secants), seen_depth
        self.device.run("mark_hits", depth.size, box, camera_struct, width, *images, marks)
        self._run_per_cell(
            "sweep_frustum", marks, region, camera_struct, height, width, seen_depth, *evidence
        )
        self._run_per_cell("apply_marks", marks, region, *evidence)

    def fuse_rays(self, evidence: Evidence, region: Region, rays: GridRays) -> None:
        box = _region_struct(evidence.log_odds, region)
        rays_on_device = map(self.hold, (rays.points, rays.is_hit, rays.weights, rays.grazing_from))
        self.device.run("cast_rays", len(rays.is_hit), box, *rays_on_device, *evidence)
        self._run_per_cell("apply_marks", evidence.log_odds, region, *evidence)

    def blocked_cells(self, log_odds: Held, region: Region) -> Held:
        blocked = self.device.empty(region.shape, bool)
        self._run_per_cell("blocked_cells", log_odds, region, log_odds, blocked)
        return blocked

    def solid_cells(self, log_odds: Held, offsets: Held, region: Region) -> Held:
        solid = self.device.empty(region.shape, bool)
        self._run_per_cell("solid_cells", log_odds, region, log_odds, offsets, solid)
        return solid

    def refine_surface(
        self, values: Held, offsets: Held, resolution: float, region: Region
    ) -> None:
        self._run_per_cell("refine_surface", values, region, values, offsets, resolution)

    def signed_distance(self, solid: Held, resolution: float, limit: float) -> Held:
        values = self.device.empty(solid.shape, np.float32)
        whole = Region((0, 0, 0), solid.shape)
        self.device.run("seed_from_cells", whole.size, solid, _seed(resolution, limit), values)
        self._transform(values, whole, values, whole, resolution, limit)
        return values

    def update_field(
        self, values: Held, region: Region, solid: Held, resolution: float, limit: float
    ) -> Region | None:
        flipped_bounds = self.hold(np.array([values.shape, (-1, -1, -1)], np.int32))
        self._run_per_cell("flip_signs", values, region, solid, values, flipped_bounds)
        first, last = flipped_bounds.get()
        if last[0] < 0:
            return None

        radius = limit_in_cells(resolution, limit)
        target = Region.between(first - radius, last + 1 + radius, values.shape)
        window = target.padded(radius, values.shape)
        squared = self.device.empty(window.shape, np.float32)
        seed = _seed(resolution, limit)
        self._run_per_cell("seed_from_field", values, window, values, seed, squared)
        low, high = np.subtract(target, window.low)
        target_in_window = Region.between(low, high, window.shape)
        self._transform(squared, target_in_window, values, target, resolution, limit)
        return target

    def wait(self) -> None:
        self.device.wait()

    def _run_per_cell(self, kernel: str, array: Held, region: Region, *arguments: object) -> None:
        """Run a kernel with a thread for each cell of a region. `array` gives the grid's shape."""
        self.device.run(kernel, region.size, _region_struct(array, region), *arguments)

    def _run_per_byte(self, kernel: str, array: Held, region: Region, packed: Held) -> None:
        """Run a kernel that copies between a region of an array and the packed cells of it."""
        cell_bytes = array.dtype.itemsize * math.prod(array.shape[3:])
        box = _region_struct(array, region)
        self.device.run(kernel, region.size * cell_bytes, box, cell_bytes, array, packed)

    def _transform(
        self,
        squared: Held,
        source: Region,
        values: Held,
        target: Region,
        resolution: float,
        limit: float,
    ) -> None:
        """Transform a seeded window, and write its region `source` to `target` in the field."""
        shape = squared.shape
        spare = self.device.empty(shape, np.float32)
        for axis in (2, 1, 0):
            stride = math.prod(shape[axis + 1 :])
            self.device.run("transform_axis", math.prod(shape), shape[axis], stride, squared, spare)
            squared, spare = spare, squared
        largest = max_distance(values.shape, resolution, limit)
        box = _region_struct(values, target)
        self._run_per_cell(
            "to_metres", squared, source, squared, box, values, np.float32(resolution), largest
        )


def _region_struct(array: Held, region: Region) -> NDArray[np.void]:
    """The `Region` of `cells.cu`, for a region of this array."""
    return struct(np.int32, array.shape[:3], region.low, region.shape)


def _seed(resolution: float, limit: float) -> np.float32:
    """The squared distance in cells that a transform starts from. It is surely past the limit."""
    return np.float32((limit / resolution + 2) ** 2)
