"""Finding what has gone from a 2D map, such as a door that has opened or a crate that has moved."""

import math

import numpy as np

from steap_ros.arrays import BoolArray, FloatArray, IntArray
from steap_ros.compiled import leaf
from steap_ros.geometry import se3
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.sensors.free_space import FreeSpace

_MAX_RANGE = 5.0  # metres from the sensor along each axis of the grid
_MAX_THICKNESS = 1.5  # metres behind a hit that count as the same object
_HIT_TOLERANCE = 0.08  # metres between a return and the cell that it came from
_MISSES_TO_CLEAR = 3  # updates in a row


class Clearing:
    """Clears the cells of a loaded 2D map that scans keep passing through.

    The returns must come from far enough behind a cell to allow for the error of the pose.

    People draw lines on maps to keep robots away from stairs. So with `only_seen`, a cell can be
    cleared only if a scan hit it before any passed through it.
    """

    def __init__(self, loaded: Map, only_seen: bool) -> None:
        self._grid = loaded.grid
        # These arrays are (nx, ny). A blocked cell is occupied or unknown.
        self._blocked = loaded.obstacle_values[:, :, 0] < 0
        self._occupied = loaded.surface_values[:, :, 0] < 0
        self._clearable = np.zeros_like(self._blocked) if only_seen else self._blocked.copy()
        self._miss_counts = np.zeros(self._blocked.shape, dtype=np.uint8)

    def update(self, scan: FreeSpace, mapped_rays: IntArray, margin: float) -> IntArray:
        """Take a level scan, and return the (N, 2) indices of the cells that it has now cleared.

        `mapped_rays` are the indices of its rays that hit something on the map, and `margin` is how
        far off the scan may be placed, in metres.
        """
        origin = self._grid.to_grid_coordinates(scan.origin[None])[0]
        self._allow_clearing_where_hit(scan, mapped_rays, origin)

        cells = self._candidates_around(origin)
        indices = tuple(cells.T)
        centres = self._centres_at_height(cells, scan.origin[2])
        is_missed = scan.returns_only().sees_through(centres, margin + self._grid.resolution)
        self._miss_counts[indices] = np.where(is_missed, self._miss_counts[indices] + 1, 0)
        is_cleared = self._miss_counts[indices] >= _MISSES_TO_CLEAR

        # A cell that is missed before it is hit is a drawn line. It stays on the map for good.
        is_drawn = is_missed & ~self._clearable[indices]
        decided = tuple(cells[is_cleared | is_drawn].T)
        self._clearable[decided] = False
        self._blocked[decided] = False
        self._occupied[decided] = False
        return cells[is_cleared]

    def _allow_clearing_where_hit(
        self, scan: FreeSpace, mapped_rays: IntArray, origin: FloatArray
    ) -> None:
        resolution = self._grid.resolution
        _mark_hit_objects(
            self._occupied,
            self._blocked,
            origin,
            scan.directions[mapped_rays] @ self._grid.T_map_grid[:3, :3],
            scan.rays.ranges[mapped_rays] / resolution,
            _HIT_TOLERANCE / resolution,
            _MAX_THICKNESS / resolution,
            self._clearable,
        )

    def _candidates_around(self, origin: FloatArray) -> IntArray:
        """The (N, 2) clearable or occupied cells in range of a point in grid coordinates."""
        max_range = _MAX_RANGE / self._grid.resolution
        low = np.maximum(origin[:2] - max_range, 0).astype(int)
        high = np.maximum(origin[:2] + max_range, 0).astype(int)
        window = tuple(map(slice, low, high))
        return np.argwhere(self._clearable[window] | self._occupied[window]) + low

    def _centres_at_height(self, cells: IntArray, height: float) -> FloatArray:
        centres_grid = np.column_stack([cells + 0.5, np.zeros(len(cells))]) * self._grid.resolution
        centres_map = se3.apply(self._grid.T_map_grid, centres_grid)
        centres_map[:, 2] = height
        return centres_map


@leaf
def _mark_hit_objects(
    occupied: BoolArray,
    blocked: BoolArray,
    origin: FloatArray,
    directions: FloatArray,
    lengths: FloatArray,
    tolerance: float,
    max_thickness: float,
    clearable: BoolArray,
) -> None:
    """Make clearable the occupied cell that each ray hit, and the blocked ones around and behind.

    The rays are in grid coordinates, and lengths are in cells.
    """
    nx, ny = blocked.shape
    pad = math.ceil(tolerance)
    for n in range(len(lengths)):
        t = lengths[n] - tolerance
        inside = False
        while t < lengths[n] + (max_thickness if inside else tolerance):
            i = math.floor(origin[0] + t * directions[n, 0])
            j = math.floor(origin[1] + t * directions[n, 1])
            if not (0 <= i < nx and 0 <= j < ny) or (inside and not blocked[i, j]):
                break
            inside = inside or occupied[i, j]
            if inside:
                far_i, far_j = min(i + pad, nx - 1), min(j + pad, ny - 1)
                already_marked = clearable[i, j] and clearable[far_i, far_j]
                if not already_marked:
                    for u in range(max(i - pad, 0), min(i + pad + 1, nx)):
                        for v in range(max(j - pad, 0), min(j + pad + 1, ny)):
                            clearable[u, v] = blocked[u, v]
            t += pad if inside else 0.5
