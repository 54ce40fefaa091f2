"""Where a grid of cells lies in the map frame."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from steap_ros.arrays import FloatArray
from steap_ros.errors import InputError
from steap_ros.geometry import se2, se3

MAX_CELLS = 50_000_000
_BYTES_A_CELL = 45  # at the peak, in a mapper that loads one map in place of another
FLOOR = 0.06  # Returns from below this height, in metres, are the floor.
HEADROOM = 0.3  # how far a map reaches above the robot


class Region(NamedTuple):
    """The box of cells from `low` up to, but without, `high`."""

    low: tuple[int, int, int]
    high: tuple[int, int, int]

    @classmethod
    def between(cls, low: ArrayLike, high: ArrayLike, shape: Sequence[int]) -> "Region":
        """The cells of a grid of `shape` that overlap a box, given in units of cells."""
        a, b, c = np.clip(np.floor(low), 0, shape).astype(int).tolist()
        d, e, f = np.clip(np.ceil(high), (a, b, c), shape).astype(int).tolist()
        return cls((a, b, c), (d, e, f))

    @classmethod
    def bounding(cls, regions: Iterable["Region"]) -> "Region":
        """The least box around one or more."""
        lows, highs = zip(*regions, strict=True)
        (a, b, c), (d, e, f) = map(min, zip(*lows, strict=True)), map(max, zip(*highs, strict=True))
        return cls((a, b, c), (d, e, f))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(max(b - a, 0) for a, b in zip(self.low, self.high, strict=True))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def slices(self) -> tuple[slice, ...]:
        return tuple(map(slice, self.low, self.high))

    def grown(self, cells: int, shape: Sequence[int]) -> "Region":
        """Wider on all sides, within a grid of `shape`."""
        return Region.between(np.subtract(self.low, cells), np.add(self.high, cells), shape)


@dataclass(frozen=True)
class Grid:
    """Cubic cells. With one layer the grid is planar: it holds at every height."""

    origin: tuple[float, float, float]  # the lowest corner, in metres
    yaw: float
    resolution: float
    shape: tuple[int, int, int]

    def __post_init__(self) -> None:
        cells = math.prod(self.shape)
        if not 0 < cells <= MAX_CELLS:
            size = " x ".join(
                f"{n * self.resolution:.6g}" for n in self.shape[: 2 if self.planar else 3]
            )
            raise InputError(
                f"a map of {size} m at {self.resolution:g} m takes {cells:,} cells and up to "
                f"{cells * _BYTES_A_CELL / 1e9:,.1f} GB of memory; the limit is {MAX_CELLS:,} cells"
            )

    @classmethod
    def around(cls, low: Sequence[float], high: Sequence[float], resolution: float) -> "Grid":
        """The grid from `low` to at least `high`. It is planar if they are at one height."""
        nx, ny, nz = (
            max(1, math.ceil((b - a) / resolution - 1e-6)) for a, b in zip(low, high, strict=True)
        )
        return cls((float(low[0]), float(low[1]), float(low[2])), 0.0, resolution, (nx, ny, nz))

    @property
    def planar(self) -> bool:
        return self.shape[2] == 1

    @property
    def whole(self) -> Region:
        return Region((0, 0, 0), self.shape)

    @property
    def T_map_grid(self) -> FloatArray:
        """(4, 4), at the lowest corner."""
        T = se2.to_matrix(np.array([*self.origin[:2], self.yaw]))
        T[2, 3] = self.origin[2]
        return T

    def to_cells(self, points_map: FloatArray) -> FloatArray:
        """(N, 3) points in units of cells from the lowest corner."""
        cells = se3.apply(np.linalg.inv(self.T_map_grid), points_map) / self.resolution
        if self.planar:
            cells[:, 2] = 0.5
        return cells

    def region_of(self, balls_map: FloatArray) -> Region:
        """The box around (N, 4) balls."""
        centres, radii = self.to_cells(balls_map[:, :3]), balls_map[:, 3:] / self.resolution
        return Region.between(
            (centres - radii).min(axis=0), (centres + radii).max(axis=0), self.shape
        )

    def cells_within(self, balls_map: FloatArray, region: Region | None = None) -> FloatArray:
        """A bool array of the grid's shape, or a region's: the cells whose centres are in any of (N, 4) balls."""
        region = region or self.whole
        inside, centres = (
            np.zeros(region.shape, dtype=bool),
            self.to_cells(balls_map[:, :3]) - region.low,
        )
        for centre, radius in zip(centres, balls_map[:, 3] / self.resolution, strict=True):
            box = Region.between(centre - radius, centre + radius, inside.shape)
            x, y, z = np.ix_(
                *(np.arange(a, b) + 0.5 - c for a, b, c in zip(*box, centre, strict=True))
            )
            inside[box.slices] |= x**2 + y**2 + z**2 <= radius**2
        return inside
