"""Find what has gone from a 2D map: a door that has opened, a crate that was carried off."""

import math

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.compiled import leaf
from steap_ros.geometry import se3
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.sensors.free_space import View

_REACH = 5.0  # metres
_DEPTH = 1.5  # how thick a thing may be, in metres
_PASSES = 3  # updates in a row


class Clearing:
    """A cell has gone once scans keep returning from behind it, with room to spare for the pose's error.

    People draw lines on maps to keep robots from stairs. So with `only_seen`, a cell can go only if a scan met it
    before any passed through it.
    """

    def __init__(self, world: Map, only_seen: bool) -> None:
        self._grid, self._solid = world.grid, world.obstacle_values[:, :, 0] < 0
        self._occupied = world.surface_values[:, :, 0] < 0
        self._suspect = np.zeros_like(self._solid) if only_seen else self._solid.copy()
        self._passes = np.zeros(self._solid.shape, dtype=np.uint8)

    def update(self, view: View, explained: FloatArray, slack: float) -> FloatArray:
        """Take a level view and the rays of it that met mapped things. Returns the (N, 2) cells that have now gone."""
        grid = self._grid
        origin = grid.to_cells(view.origin[None])[0]
        directions = view.directions[explained] @ grid.T_map_grid[:3, :3]
        lengths, depth = view.rays.ranges[explained] / grid.resolution, _DEPTH / grid.resolution
        _note_met(
            self._occupied,
            self._solid,
            origin,
            directions,
            lengths,
            0.08 / grid.resolution,
            depth,
            self._suspect,
        )

        low = np.maximum(origin[:2] - _REACH / grid.resolution, 0).astype(int)
        high = np.maximum(origin[:2] + _REACH / grid.resolution, 0).astype(int)
        window = tuple(map(slice, low, high))
        cells = np.argwhere(self._suspect[window] | self._occupied[window]) + low
        centres = se3.apply(
            grid.T_map_grid, np.column_stack([cells + 0.5, np.zeros(len(cells))]) * grid.resolution
        )
        centres[:, 2] = view.origin[2]
        at, passed = (
            tuple(cells.T),
            view.returns_only().sees_through(centres, slack + grid.resolution),
        )
        self._passes[at] = (self._passes[at] + 1) * passed
        gone = self._passes[at] >= _PASSES
        settled = tuple(cells[gone | (passed & ~self._suspect[at])].T)
        self._suspect[settled] = self._solid[settled] = self._occupied[settled] = False
        return cells[gone]


@leaf
def _note_met(
    occupied: FloatArray,
    solid: FloatArray,
    origin: FloatArray,
    directions: FloatArray,
    lengths: FloatArray,
    blur: float,
    depth: float,
    suspect: FloatArray,
) -> None:
    """Mark the occupied cell that each ray met, and the solid ones beside and behind it. Lengths are in cells."""
    (nx, ny), pad = solid.shape, math.ceil(blur)
    for n in range(len(lengths)):
        t, inside = lengths[n] - blur, False
        while t < lengths[n] + (depth if inside else blur):
            i, j = (
                math.floor(origin[0] + t * directions[n, 0]),
                math.floor(origin[1] + t * directions[n, 1]),
            )
            if not (0 <= i < nx and 0 <= j < ny) or (inside and not solid[i, j]):
                break
            inside = inside or occupied[i, j]
            if inside and not (
                suspect[i, j] and suspect[min(i + pad, nx - 1), min(j + pad, ny - 1)]
            ):
                for u in range(max(i - pad, 0), min(i + pad + 1, nx)):
                    for v in range(max(j - pad, 0), min(j + pad + 1, ny)):
                        suspect[u, v] = solid[u, v]
            t += pad if inside else 0.5
