"""A log-odds occupancy grid, built from range readings at known poses."""

import math

import numpy as np

from steap_ros.arrays import BoolArray, Float32Array, FloatArray, Int8Array
from steap_ros.gpu import BackendArray
from steap_ros.mapping.backend import CPU, Evidence, MappingBackend
from steap_ros.mapping.fields.distance_field import BINARY_MAP_ACCURACY, Map
from steap_ros.mapping.fusion.centroids import add_returns, compute_centroids, empty_return_sums
from steap_ros.mapping.fusion.evidence import (
    CLEARING_SIGMAS,
    LOG_ODDS_MISS,
    LOG_ODDS_UNKNOWN,
    MAX_LOG_ODDS,
    MAX_RAYS,
    MIN_LOG_ODDS,
    MIN_VARIANCE,
    TRUNCATION,
    WEIGHT_SCALE,
)
from steap_ros.mapping.fusion.fuse_depth import Camera
from steap_ros.mapping.fusion.fuse_rays import GridRays, shortest_neighbour
from steap_ros.mapping.grid import HEADROOM, Grid, Region
from steap_ros.messages.rays import DepthRays, Rays, pixel_secants
from steap_ros.robot.model import MIN_OBSTACLE_HEIGHT, Robot

_FUSED_MAP_ACCURACY = 0.15  # cells, one sigma
_MAX_HIT_SIGMA = 1.25  # cells; a return whose range is noisier than this is not a hit
_MAX_LEVEL_SLOPE = 0.03  # the most that the rays of a level scan rise or fall, per metre
_COMMON_CAMERA_RANGE = 3.0  # metres that nearly every depth camera sees
_RANGE_EXTENSION = 1.1  # times a camera's farthest return, within that range


class OccupancyGrid:
    """The evidence for each cell of a grid, as `evidence.py` describes it.

    A cell with p >= 0.5 is occupied. One reading changes a cell's odds once, and a hit beats a
    miss. `log_odds` and `offsets` are in the memory of `backend`, so read them through it.
    """

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.backend = CPU
        self.log_odds: BackendArray = np.full(grid.shape, LOG_ODDS_UNKNOWN, dtype=np.int8)
        self.offsets: BackendArray = np.zeros((*grid.shape, 2), dtype=np.int32)
        self.return_sums = empty_return_sums(grid)  # for `centroids.py`; always a NumPy array
        self.accuracy = _FUSED_MAP_ACCURACY * grid.resolution  # see `Map.accuracy`
        self._scratch = CPU.allocate_scratch(grid.shape)
        # The greatest range and depth that each camera has returned, by its intrinsics.
        self._farthest_returns: dict[tuple[float, ...], FloatArray] = {}

    @classmethod
    def for_robot(
        cls,
        bounds: tuple[float, float, float, float],
        resolution: float,
        robot: Robot,
        planar: bool = False,
    ) -> "OccupancyGrid":
        """An unknown grid on the rectangle (x0, y0, x1, y1).

        Unless it is planar, it goes from just above the floor to above the robot's reach.
        """
        top = MIN_OBSTACLE_HEIGHT if planar else robot.height + HEADROOM
        return cls(
            Grid.from_bounds([*bounds[:2], MIN_OBSTACLE_HEIGHT], [*bounds[2:], top], resolution)
        )

    @classmethod
    def from_cells(cls, grid: Grid, occupied: BoolArray, unknown: BoolArray) -> "OccupancyGrid":
        """Build it from two masks of the grid's shape. Its map is that of `Map.from_cells`."""
        occupancy = cls(grid)
        occupancy.log_odds[~unknown] = MIN_LOG_ODDS
        occupancy.log_odds[occupied] = MAX_LOG_ODDS
        occupancy.accuracy = BINARY_MAP_ACCURACY * grid.resolution
        return occupancy

    def move_to(self, backend: MappingBackend) -> None:
        """Move `log_odds` and `offsets` to another backend, which does the work from now on."""
        log_odds = backend.upload(self.backend.read(self.log_odds))
        offsets = backend.upload(self.backend.read(self.offsets))
        self.log_odds, self.offsets = log_odds, offsets
        self._scratch = backend.allocate_scratch(self.grid.shape)
        self.backend = backend

    @property
    def occupied(self) -> BoolArray:
        """A mask of the grid's shape: the cells with p >= 0.5."""
        return self._read_log_odds() >= 0

    @property
    def unknown(self) -> BoolArray:
        """A mask of the grid's shape: the cells that no reading has reached."""
        return self._read_log_odds() == LOG_ODDS_UNKNOWN

    def fuse(self, rays: Rays, T_map_sensor: FloatArray) -> Region:
        """Add a reading taken from a (4, 4) pose. Returns a box around the cells it reached."""
        if not isinstance(rays, DepthRays):
            return self._fuse_rays(rays.subsampled(MAX_RAYS), T_map_sensor, rays.max_range)
        max_range, max_depth = self._update_camera_limits(rays)
        if self.grid.planar:
            return self._fuse_rays(rays.subsampled(MAX_RAYS), T_map_sensor, max_depth)
        return self._fuse_depth(rays, T_map_sensor, max_range, max_depth)

    def fuse_without_robot(
        self, rays: Rays, T_map_sensor: FloatArray, spheres_map: FloatArray
    ) -> Region:
        """Like `fuse`, for a reading that may show the robot, whose (S, 4) spheres are given.

        Returns from its body are dropped, and the unknown cells within it become free.
        """
        fused_region = self.fuse(rays.without_self_hits(spheres_map, T_map_sensor), T_map_sensor)
        robot_region = self.grid.region_around(spheres_map)
        log_odds = self._read_log_odds(robot_region)
        unknown = log_odds == LOG_ODDS_UNKNOWN
        if unknown.any():
            log_odds[unknown & self.grid.cells_within(spheres_map, robot_region)] = LOG_ODDS_MISS
            self.backend.write(self.log_odds, robot_region, log_odds)
        return Region.bounding([fused_region, robot_region])

    def to_map(self, limit: float = math.inf) -> Map:
        """The signed distance fields of the evidence so far, truncated at `limit` metres."""
        obstacle_field, surface_field = self.compute_fields(limit)
        obstacle_values: Float32Array = self.backend.read(obstacle_field)
        surface_values: Float32Array = self.backend.read(surface_field)
        means = (
            compute_centroids(self.return_sums, self._read_log_odds()) if self.grid.planar else None
        )
        return Map(self.grid, obstacle_values, surface_values, self.accuracy, centroids=means)

    def compute_fields(self, limit: float) -> tuple[BackendArray, BackendArray]:
        """The obstacle and surface values of `to_map`, left in the backend's memory."""
        backend = self.backend
        whole = self.grid.full_region
        resolution = float(self.grid.resolution)
        # The masks have no names, so that each is freed as soon as its field is done.
        obstacle_field = backend.signed_distance(
            backend.blocked_cells(self.log_odds, whole), resolution, limit
        )
        surface_field = backend.signed_distance(
            backend.solid_cells(self.log_odds, self.offsets, whole), resolution, limit
        )
        backend.refine_surface(surface_field, self.offsets, resolution, whole)
        return obstacle_field, surface_field

    @property
    def _evidence(self) -> Evidence:
        return Evidence(self.log_odds, self.offsets, self._scratch)

    def _read_log_odds(self, region: Region | None = None) -> Int8Array:
        return self.backend.read(self.log_odds, region)

    def _update_camera_limits(self, rays: DepthRays) -> tuple[float, float]:
        """The range and the depth in metres up to which a pixel without a return clears.

        An image does not say how far its camera sees, so that is taken to be its farthest return so
        far. Within a range that nearly all cameras have, it is a little more, so that the farthest
        thing can clear too.
        """
        farthest = self._farthest_returns.setdefault(rays.intrinsics, np.zeros(2))
        np.maximum(farthest, [rays.max_range, rays.max_depth], out=farthest)
        extended = np.minimum(_RANGE_EXTENSION * farthest, _COMMON_CAMERA_RANGE)
        max_range, max_depth = np.maximum(farthest, extended).tolist()
        return max_range, max_depth

    def _fuse_rays(self, rays: Rays, T_map_sensor: FloatArray, max_range: float) -> Region:
        grid = self.grid
        origin_map = T_map_sensor[:3, 3]
        directions_map = rays.directions @ T_map_sensor[:3, :3].T
        # The noise is that of inverse range, so a range r has the standard deviation noise * r^2.
        noise = min(rays.noise, rays.far_noise or math.inf)
        has_return = rays.ranges < math.inf
        is_precise = rays.ranges < math.sqrt(_MAX_HIT_SIGMA * grid.resolution / noise)

        # A noisy return, or none, still shows free space up to a few sigmas short of its end.
        ranges = np.where(has_return, rays.ranges, max(max_range, 1e-6))
        free_ranges = 1 / (1 / ranges + CLEARING_SIGMAS * noise)
        lengths = np.where(is_precise, rays.ranges, free_ranges)
        # A lone ray without a return is a dropout, and clears only as far as its neighbours.
        neighbour_lengths = shortest_neighbour(directions_map, lengths)
        lengths = np.where(has_return, lengths, neighbour_lengths)

        ends_map = origin_map + directions_map * lengths[:, None]
        is_hit = is_precise & (ends_map[:, 2] >= grid.origin[2])
        variances = (noise * lengths**2 / grid.resolution) ** 2
        weights = (WEIGHT_SCALE / (MIN_VARIANCE + variances)).astype(np.int32)
        points = np.ascontiguousarray(grid.to_grid_coordinates(np.vstack([origin_map, ends_map])))
        low = points.min(axis=0) - TRUNCATION
        high = points.max(axis=0) + TRUNCATION + 1
        region = Region.from_bounds(low, high, grid.shape)
        grid_rays = GridRays(points, is_hit, weights, grazing_from=neighbour_lengths / lengths)
        self.backend.fuse_rays(self._evidence, region, grid_rays)

        if grid.planar and np.abs(directions_map[:, 2]).max(initial=0.0) < _MAX_LEVEL_SLOPE:
            add_returns(self.return_sums, points[1:][is_hit])
        return region

    def _fuse_depth(
        self, rays: DepthRays, T_map_sensor: FloatArray, max_range: float, max_depth: float
    ) -> Region:
        cells_per_metre = 1 / self.grid.resolution
        T_grid_sensor = np.linalg.inv(self.grid.T_map_grid) @ T_map_sensor
        noise = rays.noise / cells_per_metre
        fx, fy, cx, cy = map(float, rays.intrinsics)
        camera = Camera(
            R_grid_optical=T_grid_sensor[:3, :3].copy(),
            origin=cells_per_metre * T_grid_sensor[:3, 3],
            fx=fx,
            fy=fy,
            cx=cx,
            cy=cy,
            cells_per_metre=cells_per_metre,
            noise=noise,
            max_hit_range=math.sqrt(_MAX_HIT_SIGMA / noise),
            max_range=cells_per_metre * max_range,
            max_depth=cells_per_metre * max_depth,
        )
        region = _frustum_region(camera, rays.depth.shape, self.grid)
        secants = pixel_secants(rays.depth.shape, rays.intrinsics)
        self.backend.fuse_depth(self._evidence, region, camera, rays.depth, secants)
        return region


def _frustum_region(camera: Camera, image_shape: tuple[int, ...], grid: Grid) -> Region:
    """A box around all cells that an image can change."""
    height, width = image_shape
    corner_rays = np.array(
        [
            [(u - camera.cx) / camera.fx, (v - camera.cy) / camera.fy, 1]
            for u in (-1, width)
            for v in (-1, height)
        ]
    )
    far_corners = (camera.max_depth + TRUNCATION) * corner_rays @ camera.R_grid_optical.T
    vertices = np.vstack([camera.origin, camera.origin + far_corners])
    return Region.from_bounds(vertices.min(axis=0) - 1, vertices.max(axis=0) + 1, grid.shape)
