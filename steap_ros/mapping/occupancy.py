"""Log-odds occupancy from range readings at known poses."""

import math
from collections import deque
from dataclasses import replace

import numpy as np

from steap_ros.compiled import Array, inline, leaf
from steap_ros.geometry import se3
from steap_ros.mapping.field import Map, distances
from steap_ros.mapping.grid import FLOOR, HEADROOM, Grid
from steap_ros.mapping.rays import Rays
from steap_ros.robot.model import Robot

# Log-odds in tenths: a hit is p = 0.71, a miss p = 0.40, and belief stops at 0.12 and 0.97.
_HIT, _MISS, _LEAST, _MOST = 9, -4, -20, 35
_NEVER_SEEN = -128
_SHARP = 1.25  # A return marks a cell only if its range is good to this many cells (one sigma).


class OccupancyGrid:
    """A cell with p >= 0.5 is occupied. One reading changes a cell once, and a hit beats a miss."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.log_odds = np.full(grid.shape, _NEVER_SEEN, dtype=np.int8)
        self._changed_by = np.zeros(grid.shape, dtype=np.uint16)
        self._readings = 0
        self._some_hits_map: deque[Array] = deque(maxlen=1000)

    @classmethod
    def for_robot(cls, bounds: tuple[float, float, float, float], resolution: float, robot: Robot) -> "OccupancyGrid":
        """On the rectangle (x0, y0, x1, y1), from just above the floor to above the robot's reach."""
        return cls(Grid.around([*bounds[:2], FLOOR], [*bounds[2:], robot.height + HEADROOM], resolution))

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
        _fuse(self.log_odds, self._changed_by, self._readings, origin, self.grid.to_cells(ends_map), hit)
        self._some_hits_map.append(ends_map[hit][:: 1 + int(hit.sum()) // 100])

    def fuse_from_robot(self, rays: Rays, robot: Robot, frame: str, configuration: Array) -> None:
        """Add a reading from one of the robot's links. Its body is no obstacle, and where it stands is free."""
        T_map_sensor, balls_map = robot.T_map_link(frame, configuration), robot.balls(configuration)
        self.fuse(rays.outside(balls_map, T_map_sensor), T_map_sensor)
        self.log_odds[self.grid.cells_within(balls_map) & (self.log_odds == _NEVER_SEEN)] = _MISS

    def to_map(self) -> Map:
        """The signed distance fields of the evidence so far."""
        result = Map.from_cells(self.grid, self.log_odds >= 0, self.log_odds == _NEVER_SEEN)
        hits_map = np.vstack([np.empty((0, 3)), *self._some_hits_map])
        if not len(hits_map):
            return result
        # Cells and noise both thicken a surface towards the sensor. The hits tell by how much.
        return replace(result, surface_depth=max(0.0, -float(np.median(distances(result.obstacles, hits_map)))))


@inline
def _update(log_odds: Array, changed_by: Array, reading: int, i: int, j: int, k: int, change: int) -> bool:
    """Change a cell unless this reading did. Returns whether it is in the grid."""
    nx, ny, nz = log_odds.shape
    if not (0 <= i < nx and 0 <= j < ny and 0 <= k < nz):
        return False
    if changed_by[i, j, k] != reading:
        changed_by[i, j, k] = reading
        before = 0 if log_odds[i, j, k] == _NEVER_SEEN else log_odds[i, j, k]
        log_odds[i, j, k] = min(max(before + change, _LEAST), _MOST)
    return True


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
def _fuse(log_odds: Array, changed_by: Array, reading: int, origin: Array, ends: Array, hit: Array) -> None:
    """Walk each ray cell by cell (Amanatides and Woo). Points are in units of cells."""
    for n in range(len(ends)):
        if hit[n]:
            i, j, k = math.floor(ends[n, 0]), math.floor(ends[n, 1]), math.floor(ends[n, 2])
            _update(log_odds, changed_by, reading, i, j, k, _HIT)
    for end in ends:
        i, step_i, left_i, next_i, period_i = _crossings(origin[0], end[0])
        j, step_j, left_j, next_j, period_j = _crossings(origin[1], end[1])
        k, step_k, left_k, next_k, period_k = _crossings(origin[2], end[2])
        entered = False
        for _ in range(left_i + left_j + left_k):
            inside = _update(log_odds, changed_by, reading, i, j, k, _MISS)
            if entered and not inside:
                break
            entered = inside
            if next_i <= next_j and next_i <= next_k:
                i, next_i = i + step_i, next_i + period_i
            elif next_j <= next_k:
                j, next_j = j + step_j, next_j + period_j
            else:
                k, next_k = k + step_k, next_k + period_k
