"""A map whose fields follow an occupancy grid, at a cost that depends only on what changed."""

from steap_ros.arrays import Float32Array
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.mapping.fields.local_update import MAX_LIMIT_CELLS
from steap_ros.mapping.fields.surfaces import INFLUENCE_RADIUS
from steap_ros.mapping.fusion.occupancy import OccupancyGrid
from steap_ros.mapping.grid import Region

_DEFAULT_LIMIT = 1.0  # metres at which the fields are truncated, unless the cells are very small


class IncrementalMap:
    """Keeps the truncated distance fields of an occupancy grid up to date.

    Pass each region that was fused to `mark_dirty`. After `update`, the fields of `world`, which
    change in place, equal those of `occupancy.to_map(limit)`.
    """

    def __init__(self, occupancy: OccupancyGrid) -> None:
        self.occupancy = occupancy
        self.limit = min(_DEFAULT_LIMIT, MAX_LIMIT_CELLS * occupancy.grid.resolution)
        self._obstacle_field, self._surface_field = occupancy.compute_fields(self.limit)
        obstacle_values: Float32Array = occupancy.backend.read(self._obstacle_field)
        surface_values: Float32Array = occupancy.backend.read(self._surface_field)
        self.world = Map(occupancy.grid, obstacle_values, surface_values, occupancy.accuracy)
        self._dirty_regions: list[Region] = []

    def mark_dirty(self, region: Region) -> None:
        """Note a region in which the evidence has changed, as `OccupancyGrid.fuse` returns it."""
        if not region.size:
            return
        for other in self._dirty_regions:
            merged = Region.bounding([region, other])
            if merged.size <= region.size + other.size:
                self._dirty_regions.remove(other)
                self.mark_dirty(merged)
                return
        self._dirty_regions.append(region)

    def update(self) -> list[Region]:
        """Bring the fields up to date, and return regions that hold every value that changed."""
        changed = [self._update_region(region) for region in self._dirty_regions]
        self._dirty_regions = []
        return changed

    def _update_region(self, dirty: Region) -> Region:
        occupancy = self.occupancy
        backend = occupancy.backend
        obstacles, surfaces = self._obstacle_field, self._surface_field
        resolution = float(self.world.grid.resolution)
        influenced = dirty.padded(INFLUENCE_RADIUS, self.world.grid.shape)

        blocked = backend.blocked_cells(occupancy.log_odds, dirty)
        solid = backend.solid_cells(occupancy.log_odds, occupancy.offsets, influenced)
        obstacle_change = backend.update_field(obstacles, dirty, blocked, resolution, self.limit)
        surface_change = backend.update_field(surfaces, influenced, solid, resolution, self.limit)
        refined = Region.bounding([influenced, surface_change or influenced])
        backend.refine_surface(surfaces, occupancy.offsets, resolution, refined)

        changed = Region.bounding([refined, obstacle_change or refined])
        backend.sync_host_copy(self.world.obstacle_values, obstacles, changed)
        backend.sync_host_copy(self.world.surface_values, surfaces, changed)
        return changed
