"""Log-odds occupancy from range readings at known poses."""

import math

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.gpu import Held
from steap_ros.mapping.backend import CPU, Backend, Evidence
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.mapping.fusion.centroids import add_returns, centroids, no_returns
from steap_ros.mapping.fusion.evidence import (
    BAND,
    MAX_LOG_ODDS,
    MAX_RAYS,
    MIN_LOG_ODDS,
    MISS,
    NEVER_SEEN,
)
from steap_ros.mapping.fusion.fuse_depth import View
from steap_ros.mapping.fusion.fuse_rays import shortest_nearby
from steap_ros.mapping.grid import FLOOR, HEADROOM, Grid, Region
from steap_ros.messages.rays import DepthRays, Rays, pixel_secants
from steap_ros.robot.model import Robot

_SHARP = 1.25  # A return marks a cell only if its range is good to this many cells (one sigma).
# An image does not say how far its camera sees. That is taken to be its farthest return so far. Up to a range that
# nearly all cameras have it is a tenth more, so that the farthest thing can clear too.
_COMMON_REACH, _BEYOND = 3.0, 1.1
_LEVEL = 0.03  # the most that the rays of a level scan rise or fall


class OccupancyGrid:
    """A cell with p >= 0.5 is occupied. One reading changes a cell's odds once, and a hit beats a miss."""

    def __init__(self, grid: Grid) -> None:
        self.grid, self.backend = grid, CPU
        self.log_odds: Held = np.full(grid.shape, NEVER_SEEN, dtype=np.int8)  # see evidence.py
        self.offsets: Held = np.zeros((*grid.shape, 2), dtype=np.int32)
        self.returns = no_returns(grid)  # see centroids.py; no backend holds these
        self.accuracy = 0.15 * grid.resolution  # see Map.accuracy
        self._scratch = CPU.scratch(grid.shape)
        self._farthest: dict[
            tuple[float, ...], FloatArray
        ] = {}  # each camera's range and depth, by its intrinsics

    @classmethod
    def for_robot(
        cls,
        bounds: tuple[float, float, float, float],
        resolution: float,
        robot: Robot,
        planar: bool = False,
    ) -> "OccupancyGrid":
        """On the rectangle (x0, y0, x1, y1), planar, or from just above the floor to above the robot's reach."""
        top = FLOOR if planar else robot.height + HEADROOM
        return cls(Grid.around([*bounds[:2], FLOOR], [*bounds[2:], top], resolution))

    @classmethod
    def from_cells(cls, grid: Grid, occupied: FloatArray, unknown: FloatArray) -> "OccupancyGrid":
        """From two bool arrays of the grid's shape. Its map is that of `Map.from_cells`."""
        occupancy = cls(grid)
        occupancy.log_odds[~unknown], occupancy.log_odds[occupied] = MIN_LOG_ODDS, MAX_LOG_ODDS
        occupancy.accuracy = 0.3 * grid.resolution
        return occupancy

    def move_to(self, backend: Backend) -> None:
        """From now on that backend holds `log_odds` and `offsets`, and does the work."""
        self.log_odds, self.offsets = (
            backend.hold(self.backend.read(held)) for held in (self.log_odds, self.offsets)
        )
        self.backend, self._scratch = backend, backend.scratch(self.grid.shape)

    @property
    def occupied(self) -> FloatArray:
        """A bool array of the grid's shape."""
        return self.backend.read(self.log_odds) >= 0

    @property
    def unknown(self) -> FloatArray:
        """A bool array of the grid's shape: the cells never seen."""
        return self.backend.read(self.log_odds) == NEVER_SEEN

    def fuse(self, rays: Rays, T_map_sensor: FloatArray) -> Region:
        """Add one reading, taken from a (4, 4) pose. Returns a box around the cells that it reached."""
        if not isinstance(rays, DepthRays):
            return self._fuse_rays(rays.thinned(MAX_RAYS), T_map_sensor, rays.reach)
        farthest = self._farthest.setdefault(rays.intrinsics, np.zeros(2))
        np.maximum(farthest, [rays.reach, rays.deepest], out=farthest)
        reach, deepest = np.maximum(
            farthest, np.minimum(_BEYOND * farthest, _COMMON_REACH)
        ).tolist()
        if self.grid.planar:
            return self._fuse_rays(rays.thinned(MAX_RAYS), T_map_sensor, deepest)
        return self._fuse_depth(rays, T_map_sensor, reach, deepest)

    def fuse_around(self, rays: Rays, T_map_sensor: FloatArray, balls_map: FloatArray) -> Region:
        """Add a reading that may show a robot of (S, 4) spheres. Its body is no obstacle, and its place is free."""
        seen, body = (
            self.fuse(rays.outside(balls_map, T_map_sensor), T_map_sensor),
            self.grid.region_of(balls_map),
        )
        log_odds = self.backend.read(self.log_odds, body)
        if (unknown := log_odds == NEVER_SEEN).any():
            log_odds[unknown & self.grid.cells_within(balls_map, body)] = MISS
            self.backend.write(self.log_odds, body, log_odds)
        return Region.bounding([seen, body])

    def to_map(self, limit: float = math.inf) -> Map:
        """The signed distance fields of the evidence so far, cut off at `limit` metres."""
        obstacle, surface = map(self.backend.read, self.fields(limit))
        detail = (
            centroids(self.returns, self.backend.read(self.log_odds)) if self.grid.planar else None
        )
        return Map(self.grid, obstacle, surface, self.accuracy, centroids=detail)

    def fields(self, limit: float) -> tuple[Held, Held]:
        """That map's obstacle and surface values, as the backend holds them."""
        backend, whole, resolution = self.backend, self.grid.whole, float(self.grid.resolution)
        obstacle = backend.signed_distance(
            backend.blocked_cells(self.log_odds, whole), resolution, limit
        )
        surface = backend.signed_distance(
            backend.solid_cells(self.log_odds, self.offsets, whole), resolution, limit
        )
        backend.sharpen(surface, self.offsets, resolution, whole)
        return obstacle, surface

    def _fuse_rays(self, rays: Rays, T_map_sensor: FloatArray, reach: float) -> Region:
        grid, noise = self.grid, min(rays.noise, rays.far_noise or math.inf)
        sharp = rays.ranges < math.sqrt(_SHARP * grid.resolution / noise)
        # A blurred return, or none, still shows free space, up to three sigmas short of it.
        surely_free = 1 / (
            1 / np.where(rays.ranges < math.inf, rays.ranges, max(reach, 1e-6)) + 3 * noise
        )
        lengths = np.where(sharp, rays.ranges, surely_free)
        directions_map = rays.directions @ T_map_sensor[:3, :3].T
        nearby = shortest_nearby(directions_map, lengths)
        lengths = np.where(
            rays.ranges < math.inf, lengths, nearby
        )  # A lone ray without a return is a dropout.
        ends_map = T_map_sensor[:3, 3] + directions_map * lengths[:, None]
        hit = sharp & (ends_map[:, 2] >= grid.origin[2])
        # The nearer a return, the more its offsets weigh.
        weights = (4 / (0.1 + (noise * lengths**2 / grid.resolution) ** 2)).astype(np.int32)
        points = np.ascontiguousarray(grid.to_cells(np.vstack([T_map_sensor[:3, 3], ends_map])))
        region = Region.between(
            points.min(axis=0) - BAND, points.max(axis=0) + BAND + 1, grid.shape
        )
        self.backend.fuse_rays(self._evidence, region, points, hit, weights, nearby / lengths)
        if grid.planar and np.abs(directions_map[:, 2]).max(initial=0.0) < _LEVEL:
            add_returns(self.returns, points[1:][hit])
        return region

    def _fuse_depth(
        self, rays: DepthRays, T_map_sensor: FloatArray, reach: float, deepest: float
    ) -> Region:
        grid, scale, (height, width) = self.grid, 1 / self.grid.resolution, rays.depth.shape
        T_grid_sensor = np.linalg.inv(grid.T_map_grid) @ T_map_sensor
        axes, origin, noise = (
            T_grid_sensor[:3, :3].copy(),
            scale * T_grid_sensor[:3, 3],
            rays.noise / scale,
        )
        fx, fy, cx, cy = map(float, rays.intrinsics)
        view = View(
            axes,
            origin,
            fx,
            fy,
            cx,
            cy,
            scale,
            noise,
            math.sqrt(_SHARP / noise),
            scale * reach,
            scale * deepest,
        )
        corners = np.array(
            [[(u - cx) / fx, (v - cy) / fy, 1] for u in (-1, width) for v in (-1, height)]
        )
        tips = np.vstack([origin, origin + (view.deepest + BAND) * corners @ axes.T])
        region = Region.between(tips.min(axis=0) - 1, tips.max(axis=0) + 1, grid.shape)
        secants = pixel_secants(rays.depth.shape, rays.intrinsics)
        self.backend.fuse_depth(self._evidence, region, view, rays.depth, secants)
        return region

    @property
    def _evidence(self) -> Evidence:
        return self.log_odds, self.offsets, self._scratch
