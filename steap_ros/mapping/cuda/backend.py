"""The steps of `Backend` as CUDA kernels, on grids that stay on the device."""

import math
from importlib.resources import files
from types import ModuleType

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.gpu import Device, Held, program, struct
from steap_ros.mapping.backend import Backend, Evidence
from steap_ros.mapping.fusion import evidence as constants
from steap_ros.mapping.fusion.fuse_depth import View
from steap_ros.mapping.grid import Region

_FILES = ("cells", "evidence", "fuse_depth", "fuse_rays", "surfaces", "distance_transform")


def source() -> str:
    texts = [(files(__package__) / f"{name}.cu").read_text() for name in _FILES]
    return program(
        texts, **{name: value for name, value in vars(constants).items() if name.isupper()}
    )


def _box(grid: Held, region: Region) -> FloatArray:
    return struct(np.int32, grid.shape[:3], region.low, region.shape)


def _whole(grid: Held) -> Region:
    return Region((0, 0, 0), grid.shape[:3])


class CudaBackend(Backend):
    def __init__(self, cupy: ModuleType) -> None:
        self.device = Device(cupy, source())

    def hold(self, values: FloatArray) -> Held:
        return self.device.put(values)

    def read(self, held: Held, region: Region | None = None) -> FloatArray:
        if region is None:
            return held.get()
        packed = self.device.empty((*region.shape, *held.shape[3:]), held.dtype)
        self._copy("pack", held, region, packed)
        return packed.get()

    def write(self, held: Held, region: Region, values: FloatArray) -> None:
        assert (values.shape[:3], values.dtype) == (region.shape, held.dtype)
        self._copy("unpack", held, region, self.hold(values))

    def refresh(self, copy: FloatArray, held: Held, region: Region) -> None:
        copy[region.slices] = self.read(held, region)

    def scratch(self, shape: tuple[int, ...]) -> Held:
        return self.hold(np.zeros(shape, np.int32))  # the marks: atomics need whole words

    def fuse_depth(
        self, evidence: Evidence, region: Region, view: View, depth: FloatArray, secants: FloatArray
    ) -> None:
        device, marks, camera = self.device, evidence[2], struct(np.float64, *view)
        seen, images = device.empty(depth.shape, np.float32), (self.hold(depth), self.hold(secants))
        device.run(
            "mark_returns",
            depth.size,
            _box(marks, region),
            camera,
            depth.shape[1],
            *images,
            seen,
            marks,
        )
        self._each("sweep_view", marks, region, camera, *depth.shape, seen, *evidence)
        self._each("settle", marks, region, *evidence)

    def fuse_rays(
        self,
        evidence: Evidence,
        region: Region,
        points: FloatArray,
        hit: FloatArray,
        weights: FloatArray,
        sure: FloatArray,
    ) -> None:
        rays = map(self.hold, (points, hit, weights, sure))
        self.device.run("walk", len(hit), _box(evidence[0], region), *rays, *evidence)
        self._each("settle", evidence[0], region, *evidence)

    def blocked_cells(self, log_odds: Held, region: Region) -> Held:
        blocked = self.device.empty(region.shape, bool)
        self._each("blocked_cells", log_odds, region, log_odds, blocked)
        return blocked

    def solid_cells(self, log_odds: Held, offsets: Held, region: Region) -> Held:
        solid = self.device.empty(region.shape, bool)
        self._each("solid_cells", log_odds, region, log_odds, offsets, solid)
        return solid

    def sharpen(self, values: Held, offsets: Held, resolution: float, region: Region) -> None:
        self._each("sharpen", values, region, values, offsets, resolution)

    def signed_distance(self, solid: Held, resolution: float, limit: float) -> Held:
        values, whole = self.device.empty(solid.shape, np.float32), _whole(solid)
        self.device.run("seed_from_cells", whole.size, solid, _far(resolution, limit), values)
        self._transform(values, whole, values, whole, resolution, limit)
        return values

    def update_field(
        self, values: Held, region: Region, solid: Held, resolution: float, limit: float
    ) -> Region | None:
        bounds = self.hold(np.array([values.shape, (-1, -1, -1)], np.int32))
        self._each("flip", values, region, solid, values, bounds)
        low, high = bounds.get()
        if high[0] < 0:
            return None
        reach = math.ceil(limit / resolution + 0.5)
        target = Region.between(low - reach, high + 1 + reach, values.shape)
        window = target.grown(reach, values.shape)
        squared = self.device.empty(window.shape, np.float32)
        self._each("seed_from_field", values, window, values, _far(resolution, limit), squared)
        first, end = np.subtract(target, window.low)
        within = Region.between(first, end, window.shape)
        self._transform(squared, within, values, target, resolution, limit)
        return target

    def wait(self) -> None:
        self.device.wait()

    def _each(self, kernel: str, grid: Held, region: Region, *arguments: object) -> None:
        """Run a kernel with a thread for each cell of a region."""
        self.device.run(kernel, region.size, _box(grid, region), *arguments)

    def _copy(self, kernel: str, held: Held, region: Region, packed: Held) -> None:
        width = held.dtype.itemsize * math.prod(held.shape[3:])
        self.device.run(kernel, region.size * width, _box(held, region), width, held, packed)

    def _transform(
        self,
        squared: Held,
        within: Region,
        values: Held,
        target: Region,
        resolution: float,
        limit: float,
    ) -> None:
        """Transform a seeded window, and write the part `within` it to `target` in the field."""
        other, shape = self.device.empty(squared.shape, np.float32), squared.shape
        for axis in (2, 1, 0):
            self.device.run(
                "along_axis",
                math.prod(shape),
                shape[axis],
                math.prod(shape[axis + 1 :]),
                squared,
                other,
            )
            squared, other = other, squared
        most = np.float32(min(limit, (math.hypot(*values.shape) - 0.5) * resolution))
        self._each(
            "to_metres",
            squared,
            within,
            squared,
            _box(values, target),
            values,
            np.float32(resolution),
            most,
        )


def _far(resolution: float, limit: float) -> np.float32:
    """A squared distance in cells that is surely cut off."""
    return np.float32((limit / resolution + 2) ** 2)
