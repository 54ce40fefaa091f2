"""The geometry of a voxel grid: where it lies in the map frame, and boxes of its cells."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from steap_ros.arrays import BoolArray, FloatArray, IntArray
from steap_ros.errors import InputError
from steap_ros.geometry import se2, se3

MAX_CELLS = 50_000_000
MIN_RESOLUTION = 0.001  # metres
MAX_RESOLUTION = 10.0
MAX_COORDINATE = 1e9  # metres
HEADROOM = 0.3  # metres that a map reaches above the robot
ROUNDING_TOLERANCE = 1e-6  # cells; keeps a rounding error from adding or losing a whole cell
_PEAK_BYTES_PER_CELL = 45  # in a mapper that loads one map in place of another

CellIndex = tuple[int, int, int]


class Region(NamedTuple):
    """The box of cells from the index `low` up to, but not including, `high`."""

    low: CellIndex
    high: CellIndex

    @classmethod
    def from_bounds(cls, low: ArrayLike, high: ArrayLike, shape: Sequence[int]) -> "Region":
        """The cells of a grid of `shape` that overlap a box, whose corners are given in cells."""
        i0, j0, k0 = np.clip(np.floor(low), 0, shape).astype(int).tolist()
        i1, j1, k1 = np.clip(np.ceil(high), (i0, j0, k0), shape).astype(int).tolist()
        return cls((i0, j0, k0), (i1, j1, k1))

    @classmethod
    def bounding(cls, regions: Iterable["Region"]) -> "Region":
        """The smallest region that contains one or more others."""
        lows, highs = zip(*regions, strict=True)
        i0, j0, k0 = map(min, zip(*lows, strict=True))
        i1, j1, k1 = map(max, zip(*highs, strict=True))
        return cls((i0, j0, k0), (i1, j1, k1))

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of cells along each axis."""
        return tuple(max(high - low, 0) for low, high in zip(self.low, self.high, strict=True))

    @property
    def size(self) -> int:
        """The number of cells."""
        return math.prod(self.shape)

    @property
    def slices(self) -> tuple[slice, ...]:
        """The index that selects this region from an array of the grid's shape."""
        return tuple(map(slice, self.low, self.high))

    def padded(self, cells: int, shape: Sequence[int]) -> "Region":
        """This region with more cells on every side, as far as a grid of `shape` has them."""
        return Region.from_bounds(np.subtract(self.low, cells), np.add(self.high, cells), shape)


@dataclass(frozen=True)
class Grid:
    """A grid of cubic cells. With one layer it is planar, and its cells hold at every height."""

    origin: tuple[float, float, float]  # the lowest corner in the map frame, in metres
    yaw: float  # radians about that corner
    resolution: float  # the edge of a cell, in metres
    shape: tuple[int, int, int]

    def __post_init__(self) -> None:
        if not MIN_RESOLUTION <= self.resolution <= MAX_RESOLUTION:
            raise InputError(
                f"a map's resolution is from {MIN_RESOLUTION:g} to {MAX_RESOLUTION:g} m, "
                f"not {self.resolution:g}"
            )
        if not all(abs(coordinate) <= MAX_COORDINATE for coordinate in self.origin):
            raise InputError("the map lies more than a million kilometres from the origin")
        cells = math.prod(self.shape)
        if not 0 < cells <= MAX_CELLS:
            counts = self.shape[:2] if self.planar else self.shape
            size = " x ".join(f"{count * self.resolution:.6g}" for count in counts)
            gigabytes = cells * _PEAK_BYTES_PER_CELL / 1e9
            raise InputError(
                f"a map of {size} m at {self.resolution:g} m takes {cells:,} cells and up to "
                f"{gigabytes:,.1f} GB of memory; the limit is {MAX_CELLS:,} cells"
            )

    @classmethod
    def from_bounds(cls, low: Sequence[float], high: Sequence[float], resolution: float) -> "Grid":
        """The grid from the corner `low` to at least `high`, planar if they are at one height."""
        nx, ny, nz = (
            max(1, math.ceil((end - start) / resolution - ROUNDING_TOLERANCE))
            for start, end in zip(low, high, strict=True)
        )
        return cls((float(low[0]), float(low[1]), float(low[2])), 0.0, resolution, (nx, ny, nz))

    @property
    def planar(self) -> bool:
        """Whether this is the grid of a 2D map."""
        return self.shape[2] == 1

    @property
    def full_region(self) -> Region:
        """The region of all cells."""
        return Region((0, 0, 0), self.shape)

    @property
    def T_map_grid(self) -> FloatArray:
        """The (4, 4) pose of the grid's lowest corner."""
        T_map_grid = se2.to_matrix(np.array([*self.origin[:2], self.yaw]))
        T_map_grid[2, 3] = self.origin[2]
        return T_map_grid

    def to_grid_coordinates(self, points_map: FloatArray) -> FloatArray:
        """Convert (N, 3) points to grid coordinates, whose floor is the index of their cell."""
        T_grid_map = np.asarray(np.linalg.inv(self.T_map_grid), dtype=np.float64)
        cells = se3.apply(T_grid_map, points_map) / self.resolution
        if self.planar:
            cells[:, 2] = 0.5
        return cells

    def corners(self) -> FloatArray:
        """The (4, 3) corners of the grid's bottom face in the map frame."""
        unit_square = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [1, 1, 0]])
        return se3.apply(self.T_map_grid, unit_square * self.shape * self.resolution)

    def cell_centres(self, indices: IntArray) -> FloatArray:
        """The map-frame centres of the cells with these (N, 3) indices."""
        return se3.apply(self.T_map_grid, (indices + 0.5) * self.resolution)

    def region_around(self, spheres_map: FloatArray) -> Region:
        """The bounding box of (N, 4) spheres: x, y, z and radius."""
        centres = self.to_grid_coordinates(spheres_map[:, :3])
        radii = spheres_map[:, 3:] / self.resolution
        low = (centres - radii).min(axis=0)
        high = (centres + radii).max(axis=0)
        return Region.from_bounds(low, high, self.shape)

    def cells_within(self, spheres_map: FloatArray, region: Region | None = None) -> BoolArray:
        """Mask the cells of the grid, or of a region, whose centres are in (N, 4) spheres."""
        region = region or self.full_region
        inside = np.zeros(region.shape, dtype=bool)
        centres = self.to_grid_coordinates(spheres_map[:, :3]) - region.low
        radii = spheres_map[:, 3] / self.resolution
        for centre, radius in zip(centres, radii, strict=True):
            box = Region.from_bounds(centre - radius, centre + radius, inside.shape)
            offsets = [np.arange(box.low[a], box.high[a]) + 0.5 - centre[a] for a in range(3)]
            x, y, z = np.ix_(*offsets)
            inside[box.slices] |= x**2 + y**2 + z**2 <= radius**2
        return inside


class CellMasks(NamedTuple):
    """A map that only says which cells are occupied and which are unknown. The others are free."""

    grid: Grid
    occupied: BoolArray  # of the grid's shape
    unknown: BoolArray
