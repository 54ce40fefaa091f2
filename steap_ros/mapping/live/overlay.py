"""A loaded map's fields, with things put on it and taken off it."""

import math
from dataclasses import replace

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.mapping.fields.distance_transform import signed_distance
from steap_ros.mapping.grid import Region
from steap_ros.tracking.clustering import clusters


class Overlay:
    """`world` changes in place, and is right up to `reach` metres from what was changed. `loaded` never changes."""

    def __init__(self, loaded: Map, reach: float) -> None:
        self.loaded, self._reach = loaded, reach
        self._pad = math.ceil(reach / loaded.grid.resolution) + 1
        self.lasting = loaded  # without what was erased or ceded
        self.world = replace(
            loaded,
            obstacle_values=loaded.obstacle_values.copy(),
            surface_values=loaded.surface_values.copy(),
        )
        self._heights = np.zeros(
            loaded.grid.shape[:2], dtype=np.int16
        )  # of what stands on each column, in cells
        self._columns = np.empty(0, dtype=int)  # the flat indices of those that are not zero
        self._erased = np.zeros(loaded.grid.shape[:2], dtype=bool)
        self._covered = self._vacated = np.zeros((1, 1, 1), dtype=bool)

    def put(self, tops_map: FloatArray) -> list[Region]:
        """Make all that is below (N, 3) points solid, in place of what was put before. Returns what changed."""
        if not (len(tops_map) or len(self._columns)):
            return []
        grid, heights = self.world.grid, self._heights.ravel()
        cells = np.floor(grid.to_cells(tops_map)).astype(int)
        cells = cells[((cells[:, :2] >= 0) & (cells[:, :2] < grid.shape[:2])).all(axis=1)]
        columns = cells[:, 0] * grid.shape[1] + cells[:, 1]
        touched = np.union1d(self._columns, columns)
        before, heights[touched], self._columns = heights[touched], 0, columns
        np.maximum.at(heights, columns, np.clip(cells[:, 2] + 1, 1, grid.shape[2]).astype(np.int16))
        changed = np.column_stack(np.divmod(touched[heights[touched] != before], grid.shape[1]))
        return [self._refresh(region) for region in self._regions(changed)]

    def erase(self, cells: FloatArray) -> list[Region]:
        """Take (N, 2) cells off a planar map. Returns what changed."""
        self._erased[tuple(cells.T)] = True
        return self._reopen(cells)

    def mask_known_objects(self, covered: FloatArray, vacated: FloatArray) -> list[Region]:
        """Take two bool arrays of the grid's shape: cells that known objects stand in for, and where those have gone.

        Neither are obstacles any more, but the first stay surfaces. Returns what changed.
        """
        solid = self.loaded.obstacle_values < 0
        covered, vacated = covered & solid, vacated & solid & ~covered
        changed = (covered ^ self._covered) | (vacated ^ self._vacated)
        self._covered, self._vacated = covered, vacated
        return self._reopen(np.argwhere(changed.any(axis=2)))

    def _reopen(self, cells: FloatArray) -> list[Region]:
        """Bring `lasting` and `world` up to date around (N, 2) cells."""
        loaded, regions = self.loaded, self._regions(cells)
        if regions and self.lasting is loaded:
            self.lasting = replace(loaded, obstacle_values=loaded.obstacle_values.copy())
        for region in regions:
            box, gone = region.slices, self._erased[:, :, None] | self._vacated
            opened = self._opened(region, gone) if gone.any() else -math.inf
            self.world.surface_values[box] = np.maximum(loaded.surface_values[box], opened)
            opened = self._opened(region, gone | self._covered) if self._covered.any() else opened
            self.lasting.obstacle_values[box] = np.maximum(loaded.obstacle_values[box], opened)
        return [self._refresh(region) for region in regions]

    def _opened(self, region: Region, gone: FloatArray) -> FloatArray:
        """A region's distances without the loaded map's `gone` cells; -inf where those make no difference."""
        grid = self.world.grid
        wide = region.grown(self._pad, grid.shape)
        solid = self.loaded.obstacle_values[wide.slices] < 0
        before, after = (
            np.minimum(signed_distance(kept, grid.resolution)[_within(region, wide)], self._reach)
            for kept in (solid, solid & ~gone[wide.slices])
        )
        return np.where(after > before, after - grid.resolution / 2, -math.inf)

    def _regions(self, cells: FloatArray) -> list[Region]:
        """One for each group of (N, 2) cells, with all that is within reach of them."""
        return [
            self._columns_around(cells[group]).grown(self._pad, self.world.grid.shape)
            for group in clusters(cells, self._pad)
        ]

    def _columns_around(self, cells: FloatArray) -> Region:
        shape = self.world.grid.shape
        return Region.between([*cells.min(axis=0), 0], [*cells.max(axis=0) + 1, shape[2]], shape)

    def _refresh(self, region: Region) -> Region:
        grid, values = self.world.grid, self.lasting.obstacle_values[region.slices]
        wide = region.grown(self._pad, grid.shape)
        if len(near := np.argwhere(self._heights[wide.slices[:2]])):
            span = Region.bounding([region, self._columns_around(near + wide.low[:2])])
            solid = self._heights[span.slices[:2]][:, :, None] > np.arange(grid.shape[2])
            distances = signed_distance(solid, grid.resolution)[_within(region, span)]
            values = np.where(distances < self._reach, np.minimum(values, distances), values)
        self.world.obstacle_values[region.slices] = values
        return region


def _within(region: Region, outer: Region) -> tuple[slice, ...]:
    return tuple(
        slice(a - origin, b - origin) for a, b, origin in zip(*region, outer.low, strict=True)
    )
