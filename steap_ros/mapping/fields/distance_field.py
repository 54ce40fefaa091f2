"""Signed distance fields, and the map that the planner and the localizer share."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from steap_ros.arrays import FloatArray
from steap_ros.compiled import inline, leaf
from steap_ros.errors import InputError
from steap_ros.geometry.shapes import Shape
from steap_ros.geometry.solids import Solids
from steap_ros.mapping.fields.distance_transform import signed_distance
from steap_ros.mapping.grid import Grid

_NO_SOLIDS = Solids.of([])


class Field(NamedTuple):
    """A grid of distances as kernels take it. Below the grid, its lowest layer goes on: no floor."""

    values: FloatArray  # (nx, ny, nz) float32, metres at the cells' centres
    x: float  # the lowest corner
    y: float
    z: float
    cos: float
    sin: float
    resolution: float
    closed: bool  # whether all that lies beside and above the grid is solid


@inline
def _axis(cells: float, count: int) -> tuple[np.uint64, np.uint64, float]:
    """The two centres around a coordinate, and the fraction between them. Beyond the last, it twice."""
    centres = cells - 0.5 if cells > 0.5 else 0.0
    low = int(min(centres, count - 1.0))
    return np.uint64(low), np.uint64(low + (0.5 < cells < count - 0.5)), min(centres - low, 1.0)


@inline
def sample(field: Field, x: float, y: float, z: float) -> tuple[float, float, float, float]:
    """The trilinear distance at a map-frame point, and its gradient."""
    values, scale = field.values, 1.0 / field.resolution
    nx, ny, nz = values.shape
    u = (field.cos * (x - field.x) + field.sin * (y - field.y)) * scale
    v = (field.cos * (y - field.y) - field.sin * (x - field.x)) * scale
    (i0, i1, a), (j0, j1, b) = _axis(u, nx), _axis(v, ny)
    if nz == 1:  # Adding zero widens the values to 64 bits.
        f00, f01 = values[i0, j0, 0] + 0.0, values[i0, j1, 0] + 0.0
        f10, f11 = values[i1, j0, 0] + 0.0, values[i1, j1, 0] + 0.0
        dw, to_top = 0.0, math.inf
    else:
        w = (z - field.z) * scale
        k0, k1, c = _axis(w, nz)
        d00, d01, d10, d11 = (
            values[i0, j0, k0],
            values[i0, j1, k0],
            values[i1, j0, k0],
            values[i1, j1, k0],
        )
        e00, e01 = values[i0, j0, k1] - d00, values[i0, j1, k1] - d01
        e10, e11 = values[i1, j0, k1] - d10, values[i1, j1, k1] - d11
        f00, f01, f10, f11 = d00 + c * e00, d01 + c * e01, d10 + c * e10, d11 + c * e11
        dw, to_top = (
            ((1 - a) * (e00 + b * (e01 - e00)) + a * (e10 + b * (e11 - e10))) * scale,
            nz - w,
        )
    near, far = f00 + b * (f01 - f00), f10 + b * (f11 - f10)
    distance = near + a * (far - near)
    du, dv = (far - near) * scale, ((1 - a) * (f01 - f00) + a * (f11 - f10)) * scale

    to_u, to_v = min(u, nx - u), min(v, ny - v)
    to_edge = min(to_u, to_v, to_top)
    if field.closed and to_edge * field.resolution < distance:
        distance = to_edge * field.resolution
        du = math.copysign(1.0, nx - 2 * u) if to_edge == to_u else 0.0
        dv = math.copysign(1.0, ny - 2 * v) if to_edge == to_v else 0.0
        dw = -1.0 if to_edge == to_top else 0.0
    elif not field.closed and to_edge < 0:
        distance -= to_edge * field.resolution
    return distance, field.cos * du - field.sin * dv, field.sin * du + field.cos * dv, dw


@leaf
def _sample_all(field: Field, points: FloatArray, distances: FloatArray) -> None:
    for i in range(len(points)):
        distances[i] = sample(field, points[i, 0], points[i, 1], points[i, 2])[0]


def distances(field: Field, points_map: FloatArray) -> FloatArray:
    """(N,) metres at (N, 3) points."""
    result = np.empty(len(points_map))
    _sample_all(field, np.array(points_map, dtype=float, order="C"), result)
    return result


@dataclass(frozen=True, eq=False)
class Map:
    """Two fields on one grid: what was never seen is an obstacle, but it is not a surface."""

    grid: Grid
    obstacle_values: FloatArray
    surface_values: FloatArray  # the same array where nothing is unknown
    accuracy: float  # how far real surfaces may be from the map's, one sigma in metres
    solids: Solids = _NO_SOLIDS  # known objects: obstacles too, at their exact distances
    centroids: FloatArray | None = (
        None  # (nx, ny, 3) where a 2D map was made from scans; see centroids.py
    )

    @classmethod
    def from_cells(cls, grid: Grid, occupied: FloatArray, unknown: FloatArray) -> "Map":
        """From two bool arrays of the grid's shape."""
        surface = signed_distance(occupied, grid.resolution)
        obstacle = (
            signed_distance(occupied | unknown, grid.resolution) if unknown.any() else surface
        )
        return cls(grid, obstacle, surface, accuracy=0.3 * grid.resolution)

    def _field(self, values: FloatArray, closed: bool) -> Field:
        x, y, z = map(float, self.grid.origin)
        yaw = self.grid.yaw
        return Field(
            values, x, y, z, math.cos(yaw), math.sin(yaw), float(self.grid.resolution), closed
        )

    @cached_property
    def obstacles(self) -> Field:
        """What the planner keeps away from."""
        return self._field(self.obstacle_values, closed=True)

    @cached_property
    def surfaces(self) -> Field:
        """What sensors can see."""
        return self._field(self.surface_values, closed=False)

    def distance(self, points: ArrayLike) -> FloatArray:
        """The signed distance in metres from N x 3 map-frame points to the nearest obstacle.

        It is negative inside obstacles, in space never seen, and outside the map.
        """
        try:
            points_map = np.asarray(points, dtype=float)
        except (TypeError, ValueError):
            raise InputError("points should be an N x 3 array of numbers") from None
        if points_map.ndim != 2 or points_map.shape[1] != 3:
            raise InputError(f"points should have the shape N x 3, not {points_map.shape}")
        if not np.isfinite(points_map).all():
            raise InputError("points holds a NaN or an infinity")
        return np.minimum(distances(self.obstacles, points_map), self.solids.nearest(points_map))

    def knowing(self, objects_map: Iterable[Shape]) -> "Map":
        """The same fields, not copied, with these known objects in place of any others."""
        return replace(self, solids=Solids.of(list(objects_map)))

    def seen_within(self, balls_map: FloatArray) -> "Map":
        """This map with the never-seen cells in (N, 4) balls made free."""
        freed = (
            self.grid.cells_within(balls_map)
            & (self.obstacle_values < 0)
            & (self.surface_values > 0)
        )
        if not freed.any():
            return self
        values = signed_distance((self.obstacle_values < 0) & ~freed, self.grid.resolution)
        np.minimum(values, self.surface_values, out=values)
        return replace(self, obstacle_values=np.maximum(values, self.obstacle_values, out=values))
