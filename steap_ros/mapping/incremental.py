"""A map whose fields follow the evidence, at a cost that depends on what was seen and not on the map's size."""

from steap_ros.mapping.grid import Region
from steap_ros.mapping.occupancy import OccupancyGrid
from steap_ros.mapping.surfaces import INFLUENCE, sharpen, solid_cells
from steap_ros.mapping.updates import MOST_REACH, update_field

LIMIT = 1.0  # metres


class IncrementalMap:
    """After `update`, `world` equals `occupancy.to_map(limit)`. Its arrays change in place."""

    def __init__(self, occupancy: OccupancyGrid) -> None:
        self.occupancy = occupancy
        self.limit = min(LIMIT, MOST_REACH * occupancy.grid.resolution)
        self.world = occupancy.to_map(self.limit)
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
        occupancy, grid, changed = self.occupancy, self.world.grid, []
        obstacle, surface, resolution = self.world.obstacle_values, self.world.surface_values, float(grid.resolution)
        for region in self._touched:
            around = region.grown(INFLUENCE, grid.shape)
            solid = solid_cells(occupancy.log_odds, occupancy.offsets, *around)
            rewritten = (
                update_field(obstacle, region, occupancy.blocked(region), resolution, self.limit),
                update_field(surface, around, solid, resolution, self.limit),
            )
            sharpen(surface, occupancy.offsets, resolution, *Region.bounding([around, rewritten[1] or around]))
            changed.append(Region.bounding([around, *filter(None, rewritten)]))
        self._touched = []
        return changed
