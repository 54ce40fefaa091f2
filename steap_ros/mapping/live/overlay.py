"""A copy of a loaded map's fields, with obstacles added to it and cells taken off it."""

import math
from dataclasses import replace

import numpy as np

from steap_ros.arrays import BoolArray, Float32Array, FloatArray, IntArray
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.mapping.fields.distance_transform import signed_distance
from steap_ros.mapping.grid import Region
from steap_ros.tracking.clustering import cluster_points


class Overlay:
    """Three versions of a map, like the layers of a costmap.

    - `loaded` never changes.
    - `static` is that without the cells that were erased or that belong to known objects.
    - `world` is that with the live obstacles, and changes in place.

    Distances are recomputed only within `influence_radius` metres of a change. Each public method
    returns the regions of `world` that it changed.
    """

    def __init__(self, loaded: Map, influence_radius: float) -> None:
        self.loaded = loaded
        self.static = loaded  # It is copied when it first changes.
        self.world = replace(
            loaded,
            obstacle_values=loaded.obstacle_values.copy(),
            surface_values=loaded.surface_values.copy(),
        )
        self._grid = loaded.grid
        self._influence_radius = influence_radius
        self._influence_cells = math.ceil(influence_radius / loaded.grid.resolution) + 1
        # The height in cells of the live obstacle in each column, and the flat indices of the
        # columns that have one.
        self._heights = np.zeros(loaded.grid.shape[:2], dtype=np.int16)
        self._obstacle_columns: IntArray = np.empty(0, dtype=int)
        self._erased = np.zeros(loaded.grid.shape[:2], dtype=bool)
        # Until they are set, these two broadcast to the grid's shape.
        self._covered: BoolArray = np.zeros((1, 1, 1), dtype=bool)
        self._vacated: BoolArray = np.zeros((1, 1, 1), dtype=bool)

    def set_obstacles(self, tops_map: FloatArray) -> list[Region]:
        """Replace the live obstacles by columns that reach from the floor up to (N, 3) points."""
        if not (len(tops_map) or len(self._obstacle_columns)):
            return []
        nx, ny, nz = self._grid.shape
        cells = np.floor(self._grid.to_grid_coordinates(tops_map)).astype(int)
        cells = cells[((cells[:, :2] >= 0) & (cells[:, :2] < (nx, ny))).all(axis=1)]
        columns = cells[:, 0] * ny + cells[:, 1]

        heights = self._heights.ravel()
        touched = np.union1d(self._obstacle_columns, columns)
        old_heights = heights[touched]
        heights[touched] = 0
        np.maximum.at(heights, columns, np.clip(cells[:, 2] + 1, 1, nz).astype(np.int16))
        self._obstacle_columns = columns

        changed_columns = touched[heights[touched] != old_heights]
        regions = self._influenced_regions(np.column_stack(np.divmod(changed_columns, ny)))
        for region in regions:
            self._update_world(region)
        return regions

    def erase(self, cells: IntArray) -> list[Region]:
        """Take the cells with these (N, 2) indices off a planar map."""
        self._erased[tuple(cells.T)] = True
        return self._update_static(cells)

    def erased_cells(self) -> IntArray:
        """The (N, 2) indices of all cells that `erase` has taken off."""
        return np.argwhere(self._erased)

    def mask_known_objects(self, covered: BoolArray, vacated: BoolArray) -> list[Region]:
        """Take off the cells that known objects have `covered`, and those that they have `vacated`.

        Both masks have the grid's shape, and replace those of the last call. Neither kind of cell
        is an obstacle any more, but the covered ones stay surfaces.
        """
        blocked = self.loaded.obstacle_values < 0
        covered = covered & blocked
        vacated = vacated & blocked & ~covered
        changed = (covered ^ self._covered) | (vacated ^ self._vacated)
        self._covered = covered
        self._vacated = vacated
        return self._update_static(np.argwhere(changed.any(axis=2)))

    def extend_influence(self, radius: float) -> list[Region]:
        """Make the distances true up to `radius` metres from every change so far, and to come.

        The radius never shrinks, or an obstacle that goes would leave its far field behind.
        """
        if radius <= self._influence_radius:
            return []
        self._influence_radius = radius
        self._influence_cells = math.ceil(radius / self._grid.resolution) + 1
        removed = self._erased | (self._covered | self._vacated).any(axis=2)
        around_obstacles = self._influenced_regions(np.argwhere(self._heights))
        for region in around_obstacles:
            self._update_world(region)
        return around_obstacles + self._update_static(np.argwhere(removed))

    def _update_static(self, columns: IntArray) -> list[Region]:
        """Bring `static` and `world` up to date around (N, 2) columns."""
        loaded = self.loaded
        regions = self._influenced_regions(columns)
        if regions and self.static is loaded:
            self.static = replace(loaded, obstacle_values=loaded.obstacle_values.copy())
        for region in regions:
            box = region.slices
            gone = self._erased[:, :, None] | self._vacated
            raised = self._distances_without(region, gone) if gone.any() else -math.inf
            self.world.surface_values[box] = np.maximum(loaded.surface_values[box], raised)
            if self._covered.any():
                raised = self._distances_without(region, gone | self._covered)
            self.static.obstacle_values[box] = np.maximum(loaded.obstacle_values[box], raised)
        for region in regions:
            self._update_world(region)
        return regions

    def _distances_without(self, region: Region, removed: BoolArray) -> Float32Array:
        """A lower bound on a region's distances once some cells of the loaded map are removed.

        It is -inf where their removal makes no difference.
        """
        window = region.padded(self._influence_cells, self._grid.shape)
        resolution = self._grid.resolution

        def truncated_distances(solid: BoolArray) -> Float32Array:
            values = signed_distance(solid, resolution)[_slices_within(region, window)]
            return np.minimum(values, self._influence_radius)

        blocked = self.loaded.obstacle_values[window.slices] < 0
        before = truncated_distances(blocked)
        after = truncated_distances(blocked & ~removed[window.slices])
        return np.where(after > before, after - resolution / 2, -math.inf)

    def _update_world(self, region: Region) -> None:
        """Set a region of `world`'s obstacle field from `static` and the live obstacles."""
        grid = self._grid
        values = self.static.obstacle_values[region.slices]
        search = region.padded(self._influence_cells, grid.shape)
        columns = np.argwhere(self._heights[search.slices[:2]])
        if len(columns):
            window = Region.bounding([region, self._region_of_columns(columns + search.low[:2])])
            solid = self._heights[window.slices[:2]][:, :, None] > np.arange(grid.shape[2])
            live = signed_distance(solid, grid.resolution)[_slices_within(region, window)]
            values = np.where(live < self._influence_radius, np.minimum(values, live), values)
        self.world.obstacle_values[region.slices] = values

    def _influenced_regions(self, columns: IntArray) -> list[Region]:
        """A region for each cluster of (N, 2) columns, with all cells that it can influence."""
        padding = self._influence_cells
        return [
            self._region_of_columns(columns[cluster]).padded(padding, self._grid.shape)
            for cluster in cluster_points(columns, padding)
        ]

    def _region_of_columns(self, columns: IntArray) -> Region:
        """The bounding box of (N, 2) columns, over the grid's whole height."""
        shape = self._grid.shape
        low = [*columns.min(axis=0), 0]
        high = [*columns.max(axis=0) + 1, shape[2]]
        return Region.from_bounds(low, high, shape)


def _slices_within(region: Region, outer: Region) -> tuple[slice, ...]:
    """The index that selects a region from an array of the cells of a larger one."""
    return tuple(
        slice(low - origin, high - origin)
        for low, high, origin in zip(region.low, region.high, outer.low, strict=True)
    )
