"""Where a grid of cells lies in the map frame."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from steap_ros.compiled import Array
from steap_ros.errors import InputError
from steap_ros.geometry import se2, se3

MAX_CELLS = 50_000_000
FLOOR = 0.06  # Returns from below this height, in metres, are the floor.
HEADROOM = 0.3  # how far a map reaches above the robot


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
            size = " x ".join(f"{n * self.resolution:.6g}" for n in self.shape[: 2 if self.planar else 3])
            raise InputError(
                f"a map of {size} m at {self.resolution:g} m takes {cells:,} cells; the limit is {MAX_CELLS:,}"
            )

    @classmethod
    def around(cls, low: Sequence[float], high: Sequence[float], resolution: float) -> "Grid":
        """The grid from `low` to at least `high`. It is planar if they are at one height."""
        nx, ny, nz = (max(1, math.ceil((b - a) / resolution - 1e-6)) for a, b in zip(low, high, strict=True))
        return cls((float(low[0]), float(low[1]), float(low[2])), 0.0, resolution, (nx, ny, nz))

    @property
    def planar(self) -> bool:
        return self.shape[2] == 1

    @property
    def T_map_grid(self) -> Array:
        """(4, 4), at the lowest corner."""
        T = se2.to_matrix(np.array([*self.origin[:2], self.yaw]))
        T[2, 3] = self.origin[2]
        return T

    def to_cells(self, points_map: Array) -> Array:
        """(N, 3) points in units of cells from the lowest corner."""
        cells = se3.apply(np.linalg.inv(self.T_map_grid), points_map) / self.resolution
        if self.planar:
            cells[:, 2] = 0.5
        return cells

    def cells_within(self, balls_map: Array) -> Array:
        """A bool array of the grid's shape: the cells whose centres are in any of (N, 4) balls."""
        inside = np.zeros(self.shape, dtype=bool)
        for centre, radius in zip(self.to_cells(balls_map[:, :3]), balls_map[:, 3] / self.resolution, strict=True):
            low = np.clip(np.floor(centre - radius), 0, self.shape).astype(int)
            high = np.clip(np.ceil(centre + radius), 0, self.shape).astype(int)
            x, y, z = np.ix_(*(np.arange(a, b) + 0.5 - c for a, b, c in zip(low, high, centre, strict=True)))
            inside[tuple(map(slice, low, high))] |= x**2 + y**2 + z**2 <= radius**2
        return inside
