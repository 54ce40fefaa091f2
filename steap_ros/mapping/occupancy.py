"""Log-odds occupancy from range readings at known poses."""

import math

import numpy as np

from steap_ros.compiled import Array, inline, leaf
from steap_ros.geometry import se3
from steap_ros.mapping.distance_transform import signed_distance
from steap_ros.mapping.field import Map
from steap_ros.mapping.grid import FLOOR, HEADROOM, Grid
from steap_ros.mapping.rays import Rays
from steap_ros.mapping.surfaces import BAND, surface_field
from steap_ros.robot.model import Robot

# Log-odds in tenths: a hit is p = 0.71, a miss p = 0.40, and belief stops at 0.12 and 0.97.
_HIT, _MISS, _LEAST, _MOST = 9, -4, -20, 35
_MOST_WEIGHT = 2000.0  # of a cell's offset, so that it can still follow a change
_NEVER_SEEN = -128
_SHARP = 1.25  # A return marks a cell only if its range is good to this many cells (one sigma).


class OccupancyGrid:
    """A cell with p >= 0.5 is occupied. One reading changes a cell once, and a hit beats a miss."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.log_odds = np.full(grid.shape, _NEVER_SEEN, dtype=np.int8)
        self._changed_by = np.zeros(grid.shape, dtype=np.uint16)
        self._readings = 0
        self._offsets = np.zeros((*grid.shape, 2), dtype=np.float32)  # see surfaces.py

    @classmethod
    def for_robot(
        cls, bounds: tuple[float, float, float, float], resolution: float, robot: Robot, planar: bool = False
    ) -> "OccupancyGrid":
        """On the rectangle (x0, y0, x1, y1), planar, or from just above the floor to above the robot's reach."""
        top = FLOOR if planar else robot.height + HEADROOM
        return cls(Grid.around([*bounds[:2], FLOOR], [*bounds[2:], top], resolution))

    def fuse(self, rays: Rays, T_map_sensor: Array) -> None:
        """Add one reading, taken from a (4, 4) pose."""
        self._readings = self._readings % 65535 + 1
        if self._readings == 1:
            self._changed_by[:] = 0
        sharp = rays.ranges < math.sqrt(_SHARP * self.grid.resolution / rays.noise)
        # A blurred return, or none, still shows free space, up to three sigmas short of it.
        surely_free = 1 / (1 / np.minimum(rays.ranges, max(rays.reach, 1e-6)) + 3 * rays.noise)
        ends_map = se3.apply(T_map_sensor, rays.directions * np.where(sharp, rays.ranges, surely_free)[:, None])
        hit = sharp & (ends_map[:, 2] > FLOOR)
        origin = self.grid.to_cells(T_map_sensor[None, :3, 3])[0]
        # Lengths are in cells from here on. The nearer a return, the more its offsets weigh.
        weights = 1 / (0.1 + (rays.noise * np.minimum(rays.ranges, 1e3) ** 2 / self.grid.resolution) ** 2)
        ends = self.grid.to_cells(ends_map)
        _fuse(self.log_odds, self._changed_by, self._offsets, self._readings, origin, ends, hit, weights * sharp)

    def fuse_from_robot(self, rays: Rays, robot: Robot, frame: str, configuration: Array) -> None:
        """Add a reading from one of the robot's links. Its body is no obstacle, and where it stands is free."""
        T_map_sensor, balls_map = robot.T_map_link(frame, configuration), robot.balls(configuration)
        self.fuse(rays.outside(balls_map, T_map_sensor), T_map_sensor)
        self.log_odds[self.grid.cells_within(balls_map) & (self.log_odds == _NEVER_SEEN)] = _MISS

    def to_map(self) -> Map:
        """The signed distance fields of the evidence so far."""
        occupied, resolution = self.log_odds >= 0, self.grid.resolution
        obstacle = signed_distance(occupied | (self.log_odds == _NEVER_SEEN), resolution)
        return Map(self.grid, obstacle, surface_field(occupied, self._offsets, resolution), accuracy=0.15 * resolution)


@inline
def _update(log_odds: Array, changed_by: Array, reading: int, i: int, j: int, k: int, change: int) -> None:
    """Change a cell, unless this reading did."""
    if changed_by[i, j, k] != reading:
        changed_by[i, j, k] = reading
        before = 0 if log_odds[i, j, k] == _NEVER_SEEN else log_odds[i, j, k]
        log_odds[i, j, k] = min(max(before + change, _LEAST), _MOST)


@leaf
def _crossings(start: float, end: float) -> tuple[int, int, int, float, float]:
    """Along one axis: the first cell, the step, the steps to go, and when they fall (first, period)."""
    cell = math.floor(start)
    steps = abs(math.floor(end) - cell)
    if steps == 0:
        return cell, 0, 0, math.inf, math.inf
    period = 1 / abs(end - start)
    if end > start:
        return cell, 1, steps, (cell + 1 - start) * period, period
    return cell, -1, steps, (start - cell) * period, period


@leaf
def _fuse(
    log_odds: Array,
    changed_by: Array,
    offsets: Array,
    reading: int,
    origin: Array,
    ends: Array,
    hit: Array,
    weights: Array,
) -> None:
    """Walk each ray cell by cell (Amanatides and Woo), and a little past a hit."""
    nx, ny, nz = log_odds.shape
    for n in range(len(ends)):
        i, j, k = math.floor(ends[n, 0]), math.floor(ends[n, 1]), math.floor(ends[n, 2])
        if hit[n] and 0 <= i < nx and 0 <= j < ny and 0 <= k < nz:
            _update(log_odds, changed_by, reading, i, j, k, _HIT)
    for n in range(len(ends)):
        x, y, z = ends[n, 0] - origin[0], ends[n, 1] - origin[1], ends[n, 2] - origin[2]
        length = max(math.sqrt(x * x + y * y + z * z), 1e-9)
        free = abs(math.floor(ends[n, 0]) - math.floor(origin[0])) + abs(math.floor(ends[n, 1]) - math.floor(origin[1]))
        free += abs(math.floor(ends[n, 2]) - math.floor(origin[2]))
        farther = 1 + hit[n] * BAND / length
        i, step_i, left_i, next_i, period_i = _crossings(origin[0], origin[0] + farther * x)
        j, step_j, left_j, next_j, period_j = _crossings(origin[1], origin[1] + farther * y)
        k, step_k, left_k, next_k, period_k = _crossings(origin[2], origin[2] + farther * z)
        entered = False
        for step in range(left_i + left_j + left_k):
            if 0 <= i < nx and 0 <= j < ny and 0 <= k < nz:
                entered = True
                if step < free:
                    _update(log_odds, changed_by, reading, i, j, k, _MISS)
                if weights[n] > 0 and (hit[n] or step < free):
                    ahead = (ends[n, 0] - i - 0.5) * x + (ends[n, 1] - j - 0.5) * y + (ends[n, 2] - k - 0.5) * z
                    cell = offsets[i, j, k]
                    cell[1] = min(cell[1] + weights[n], _MOST_WEIGHT)
                    cell[0] += (min(ahead / length, BAND) - cell[0]) * weights[n] / cell[1]
            elif entered:
                break
            if next_i <= next_j and next_i <= next_k:
                i, next_i = i + step_i, next_i + period_i
            elif next_j <= next_k:
                j, next_j = j + step_j, next_j + period_j
            else:
                k, next_k = k + step_k, next_k + period_k
