"""A map whose fields follow the evidence, at a cost that depends on what was seen and not on the map's size."""

from steap_ros.mapping.fields.distance_field import Map
from steap_ros.mapping.fields.local_update import MAX_REACH
from steap_ros.mapping.fields.surfaces import INFLUENCE
from steap_ros.mapping.fusion.occupancy import OccupancyGrid
from steap_ros.mapping.grid import Region

LIMIT = 1.0  # metres


class IncrementalMap:
    """After `update`, `world` has the fields of `occupancy.to_map(limit)`. They change in place."""

    def __init__(self, occupancy: OccupancyGrid) -> None:
        self.occupancy = occupancy
        self.limit = min(LIMIT, MAX_REACH * occupancy.grid.resolution)
        self._held = occupancy.fields(self.limit)
        obstacle, surface = map(occupancy.backend.read, self._held)
        self.world = Map(occupancy.grid, obstacle, surface, occupancy.accuracy)
        self._touched: list[Region] = []

    def touch(self, region: Region) -> None:
        """Note where the evidence changed, as `OccupancyGrid.fuse` tells."""
        if not region.size:
            return
        for other in self._touched:
            if (both := Region.bounding([region, other])).size <= region.size + other.size:
                self._touched.remove(other)
                self.touch(both)
                return
        self._touched.append(region)

    def update(self) -> list[Region]:
        """Bring the fields up to date, and return regions that hold every value that changed."""
        backend, log_odds, offsets = (
            self.occupancy.backend,
            self.occupancy.log_odds,
            self.occupancy.offsets,
        )
        (obstacle, surface), resolution, changed = self._held, float(self.world.grid.resolution), []
        for region in self._touched:
            around = region.grown(INFLUENCE, self.world.grid.shape)
            blocked, solid = (
                backend.blocked_cells(log_odds, region),
                backend.solid_cells(log_odds, offsets, around),
            )
            rewritten = (
                backend.update_field(obstacle, region, blocked, resolution, self.limit),
                backend.update_field(surface, around, solid, resolution, self.limit),
            )
            backend.sharpen(
                surface, offsets, resolution, Region.bounding([around, rewritten[1] or around])
            )
            changed.append(Region.bounding([around, *filter(None, rewritten)]))
            backend.refresh(self.world.obstacle_values, obstacle, changed[-1])
            backend.refresh(self.world.surface_values, surface, changed[-1])
        self._touched = []
        return changed
