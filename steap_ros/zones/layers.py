"""The zones on a grid: a distance field for those to keep out of, and a table of speed limits."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from steap_ros.arrays import BoolArray, Float32Array, FloatArray
from steap_ros.mapping.fields.distance_field import DistanceField
from steap_ros.mapping.fields.distance_transform import signed_distance
from steap_ros.mapping.grid import Grid, Region
from steap_ros.zones.zone import Zone, ZoneType

LEAVING_SPEED = 0.25  # m/s, on the way out of a keep-out zone
SPEED_ZONE_MARGIN = 0.15  # metres around a speed zone, for the errors of estimate and tracking
MAX_KEEP_OUT_MARGIN = 1.0  # metres. The field's gradient is right up to about twice as far.

_BORDER = 2.0  # metres that a grid reaches beyond its zones
_KEEP_OUT_RESOLUTION = 0.025  # metres
_SPEED_RESOLUTION = 0.05  # metres
_MAX_CELLS = 2_000_000  # A grid that would have more gets larger cells.
_GROWTH = 1.25  # cells by which keep-out zones are grown, which is what a grid can be off
_TOUCHING = 3.0  # cells. A sphere that is this near to a zone's cell may be found inside it.

# It is far from everything.
NO_KEEP_OUT = DistanceField(
    np.full((1, 1, 1), 1e6, np.float32), 0.0, 0.0, 0.0, 1.0, 0.0, 1.0, False
)


class _Patch(NamedTuple):
    """One zone's part of a grid."""

    name: str
    window: tuple[slice, ...]
    limits: Float32Array  # inf outside the zone


@dataclass(frozen=True, eq=False)
class ZoneLayers:
    """The zones as far as they lie on a map with this `extent`. Each layer is made on first use.

    A robot that is on its way out of keep-out zones has the (S, 4) spheres that it is `leaving`
    with. The connected parts of zones that those touch do not count, and its speed is limited.
    """

    zones: Mapping[str, Zone] = field(default_factory=dict)
    extent: Grid | None = None
    leaving: FloatArray | None = None

    @cached_property
    def keep_out(self) -> DistanceField | None:
        """The planar signed distance in metres to the keep-out zones; None if there are none."""
        grid, patches = self._keep_out_cells
        if grid is None or not any(inside.any() for _, _, inside in patches):
            return None
        is_forbidden = np.zeros(grid.shape, dtype=bool)
        for _, window, inside in patches:
            is_forbidden[:, :, 0][window] |= inside
        values = signed_distance(is_forbidden, grid.resolution)
        values -= np.float32(_GROWTH * grid.resolution)
        x, y, z = grid.origin
        return DistanceField(values, x, y, z, 1.0, 0.0, grid.resolution, False)

    @property
    def limits_speed(self) -> bool:
        """Whether `speed_limits` can be finite anywhere."""
        return self.leaving is not None or bool(self._speed_tables)

    def speed_limits(self, positions_map: FloatArray, full_speed: float) -> FloatArray:
        """(N,) m/s at (N, 2) positions, where 100 percent is `full_speed`; inf for no limit."""
        limits = np.full(len(positions_map), math.inf if self.leaving is None else LEAVING_SPEED)
        for zone_type, (grid, table) in self._speed_tables.items():
            cells = np.floor((positions_map - grid.origin[:2]) / grid.resolution).astype(int)
            i, j = cells.clip(0, np.subtract(table.shape, 1)).T
            unit = full_speed / 100 if zone_type is ZoneType.PERCENT else 1.0
            limits = np.minimum(limits, unit * table[i, j])
        return limits

    def touched_by(self, spheres_map: FloatArray) -> list[str]:
        """The names of the keep-out zones that (N, 4) spheres reach into, or very nearly do."""
        grid, patches = self._keep_out_cells
        if grid is None:
            return []
        is_covered = _covered(grid, spheres_map)
        return [name for name, window, inside in patches if (inside & is_covered[window]).any()]

    @cached_property
    def _keep_out_cells(self) -> tuple[Grid | None, list[tuple[str, tuple[slice, ...], BoolArray]]]:
        """The grid, and for each zone its name, its window of the grid and its cells in that."""
        grid = self._grid(ZoneType.KEEP_OUT, _KEEP_OUT_RESOLUTION)
        if grid is None:
            return None, []
        is_covered = None if self.leaving is None else _covered(grid, self.leaving)
        cells = []
        for name, window, limits in self._patches(ZoneType.KEEP_OUT, grid):
            inside = np.isfinite(limits)
            if is_covered is not None:
                parts, _ = ndimage.label(inside, np.ones((3, 3)))
                inside &= ~np.isin(parts, parts[is_covered[window]])
            cells.append((name, window, inside))
        return grid, cells

    @cached_property
    def _speed_tables(self) -> dict[ZoneType, tuple[Grid, Float32Array]]:
        """For each unit, the lowest limit within the margin of each cell."""
        tables = {}
        for zone_type in (ZoneType.PERCENT, ZoneType.SPEED):
            grid = self._grid(zone_type, _SPEED_RESOLUTION)
            if grid is None:
                continue
            table = np.full(grid.shape[:2], math.inf, dtype=np.float32)
            for _, window, limits in self._patches(zone_type, grid):
                np.minimum(table[window], limits, out=table[window])
            reach = math.ceil(SPEED_ZONE_MARGIN / grid.resolution) + 1
            tables[zone_type] = grid, ndimage.minimum_filter(table, 2 * reach + 1)
        return tables

    def _grid(self, zone_type: ZoneType, resolution: float) -> Grid | None:
        """A grid round the zones of one type; None if none of them is on the map or near it."""
        if self.extent is None:
            return None
        corners = self.extent.corners()[:, :2]
        map_low, map_high = corners.min(axis=0) - _BORDER, corners.max(axis=0) + _BORDER
        bounds = [zone.bounds for zone in self.zones.values() if zone.type is zone_type]
        bounds = [one for one in bounds if (one[0] < map_high).all() and (one[1] > map_low).all()]
        if not bounds:
            return None
        low = np.maximum(np.vstack(bounds).min(axis=0) - _BORDER, map_low)
        high = np.minimum(np.vstack(bounds).max(axis=0) + _BORDER, map_high)
        resolution = max(resolution, math.sqrt((high - low).prod() / _MAX_CELLS))
        return Grid.from_bounds([*low, 0.0], [*high, 0.0], resolution)

    def _patches(self, zone_type: ZoneType, grid: Grid) -> Iterator[_Patch]:
        origin = np.array(grid.origin[:2])
        for name, zone in self.zones.items():
            low, high = (zone.bounds - origin) / grid.resolution
            region = Region.from_bounds([*low - 1, 0], [*high + 1, 1], grid.shape)
            if zone.type is zone_type and region.size:
                x, y = origin + grid.resolution * np.array(region.low[:2])
                nx, ny, _ = region.shape
                limits = zone.paint(replace(grid, origin=(x, y, 0.0), shape=(nx, ny, 1)))
                yield _Patch(name, region.slices[:2], limits)


def _covered(grid: Grid, spheres_map: FloatArray) -> BoolArray:
    """(nx, ny) the cells under (N, 4) spheres, and those next to them."""
    grown = spheres_map + np.array([0, 0, 0, _TOUCHING * grid.resolution])
    return grid.cells_within(grown[spheres_map[:, 3] > 0])[:, :, 0]
