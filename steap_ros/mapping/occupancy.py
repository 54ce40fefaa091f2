"""Log-odds occupancy from range readings at known poses."""

import math

import numpy as np

from steap_ros.compiled import Array
from steap_ros.geometry import se3
from steap_ros.mapping.distance_transform import signed_distance
from steap_ros.mapping.evidence import BAND, LEAST, MISS, MOST, MOST_RAYS, NEVER_SEEN, settle
from steap_ros.mapping.field import Map
from steap_ros.mapping.fuse_rays import shortest_nearby, walk
from steap_ros.mapping.grid import FLOOR, HEADROOM, Grid, Region
from steap_ros.mapping.rays import Rays
from steap_ros.mapping.surfaces import sharpen, solid_cells
from steap_ros.robot.model import Robot

_SHARP = 1.25  # A return marks a cell only if its range is good to this many cells (one sigma).


class OccupancyGrid:
    """A cell with p >= 0.5 is occupied. One reading changes a cell's odds once, and a hit beats a miss."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.log_odds = np.full(grid.shape, NEVER_SEEN, dtype=np.int8)  # see evidence.py
        self.offsets = np.zeros((*grid.shape, 2), dtype=np.int32)
        self.accuracy = 0.15 * grid.resolution  # see Map.accuracy
        self._marks = np.zeros(grid.shape, dtype=np.uint8)
        self._marked = np.empty(self._marks.size, dtype=np.uint32)

    @classmethod
    def for_robot(
        cls, bounds: tuple[float, float, float, float], resolution: float, robot: Robot, planar: bool = False
    ) -> "OccupancyGrid":
        """On the rectangle (x0, y0, x1, y1), planar, or from just above the floor to above the robot's reach."""
        top = FLOOR if planar else robot.height + HEADROOM
        return cls(Grid.around([*bounds[:2], FLOOR], [*bounds[2:], top], resolution))

    @classmethod
    def from_cells(cls, grid: Grid, occupied: Array, unknown: Array) -> "OccupancyGrid":
        """From two bool arrays of the grid's shape. Its map is that of `Map.from_cells`."""
        occupancy = cls(grid)
        occupancy.log_odds[~unknown], occupancy.log_odds[occupied] = LEAST, MOST
        occupancy.accuracy = 0.3 * grid.resolution
        return occupancy

    @property
    def occupied(self) -> Array:
        """A bool array of the grid's shape."""
        return self.log_odds >= 0

    @property
    def unknown(self) -> Array:
        """A bool array of the grid's shape: the cells never seen."""
        return self.log_odds == NEVER_SEEN

    def blocked(self, region: Region) -> Array:
        """A bool array of the region's shape: the cells that are occupied or were never seen."""
        return self.log_odds[region.slices].view(np.uint8) <= NEVER_SEEN % 256

    def fuse(self, rays: Rays, T_map_sensor: Array) -> Region:
        """Add one reading, taken from a (4, 4) pose. Returns a box around the cells that it reached."""
        return self._fuse_rays(rays.thinned(MOST_RAYS), T_map_sensor)

    def fuse_from_robot(self, rays: Rays, robot: Robot, frame: str, configuration: Array) -> Region:
        """Add a reading from one of the robot's links. Its body is no obstacle, and where it stands is free."""
        T_map_sensor, balls_map = robot.T_map_link(frame, configuration), robot.balls(configuration)
        seen, body = self.fuse(rays.outside(balls_map, T_map_sensor), T_map_sensor), self.grid.region_of(balls_map)
        log_odds = self.log_odds[body.slices]
        if (unknown := log_odds == NEVER_SEEN).any():
            log_odds[unknown & self.grid.cells_within(balls_map, body)] = MISS
        return Region.bounding([seen, body])

    def to_map(self) -> Map:
        """The signed distance fields of the evidence so far."""
        whole, resolution = self.grid.whole, float(self.grid.resolution)
        obstacle = signed_distance(self.blocked(whole), resolution)
        surface = signed_distance(solid_cells(self.log_odds, self.offsets, *whole), resolution)
        sharpen(surface, self.offsets, resolution, *whole)
        return Map(self.grid, obstacle, surface, self.accuracy)

    def _fuse_rays(self, rays: Rays, T_map_sensor: Array) -> Region:
        grid = self.grid
        sharp = rays.ranges < math.sqrt(_SHARP * grid.resolution / rays.noise)
        # A blurred return, or none, still shows free space, up to three sigmas short of it.
        surely_free = 1 / (1 / np.minimum(rays.ranges, max(rays.reach, 1e-6)) + 3 * rays.noise)
        lengths = np.where(sharp, rays.ranges, surely_free)
        ends_map = se3.apply(T_map_sensor, rays.directions * lengths[:, None])
        hit = sharp & (ends_map[:, 2] >= grid.origin[2])
        # The nearer a return, the more its offsets weigh.
        weights = (4 / (0.1 + (rays.noise * lengths**2 / grid.resolution) ** 2)).astype(np.int32)
        sure = shortest_nearby(np.ascontiguousarray(rays.directions), lengths) / lengths
        points = np.ascontiguousarray(grid.to_cells(np.vstack([T_map_sensor[:3, 3], ends_map])))
        offsets = self.offsets.reshape(-1, 2)
        count = walk(offsets, self._marks, self._marked, points[0], points[1:], hit, weights, sure)
        settle(self.log_odds.reshape(-1), offsets, self._marks.reshape(-1), self._marked[:count])
        return Region.between(points.min(axis=0) - BAND, points.max(axis=0) + BAND + 1, grid.shape)
