"""Signed distance fields, and the map that the planner and the localizer share."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from steap_ros.arrays import BoolArray, Float32Array, FloatArray, UInt8Array
from steap_ros.compiled import inline, leaf
from steap_ros.errors import InputError
from steap_ros.geometry.shapes import Shape
from steap_ros.geometry.solids import Solids
from steap_ros.mapping.fields.distance_transform import signed_distance
from steap_ros.mapping.grid import Grid

BINARY_MAP_ACCURACY = 0.3  # cells, one sigma, where a map knows only which cells are occupied
_NO_SOLIDS = Solids.from_shapes([])


class DistanceField(NamedTuple):
    """A signed distance field in the form that kernels take.

    The floor is not an obstacle: below the grid, its lowest layer goes on.
    """

    values: Float32Array  # (nx, ny, nz) metres, at the cells' centres
    # The grid's lowest corner in the map frame, in metres.
    x: float
    y: float
    z: float
    # Of the grid's yaw.
    cos: float
    sin: float
    resolution: float  # metres
    outside_is_solid: bool  # whether all that lies beside and above the grid is an obstacle
    has_top: bool = True  # If not, the grid's highest layer goes on, as its lowest does.


@inline
def _bracket(coordinate: float, size: int) -> tuple[np.uint64, np.uint64, float]:
    """The indices of the two cell centres around a grid coordinate, and the fraction between them.

    Beyond the outermost centre, both indices are its own.
    """
    from_first_centre = coordinate - 0.5 if coordinate > 0.5 else 0.0
    low = int(min(from_first_centre, size - 1.0))
    high = low + (0.5 < coordinate < size - 0.5)
    return np.uint64(low), np.uint64(high), min(from_first_centre - low, 1.0)


@inline
def sample(field: DistanceField, x: float, y: float, z: float) -> tuple[float, float, float, float]:
    """Interpolate a field trilinearly at a map-frame point.

    Returns the distance in metres, and the x, y and z of its gradient in the map frame.
    """
    values = field.values
    scale = 1.0 / field.resolution  # cells per metre
    nx, ny, nz = values.shape
    # (u, v, w) is the point in grid coordinates, and (du, dv, dw) the gradient along those axes.
    u = (field.cos * (x - field.x) + field.sin * (y - field.y)) * scale
    v = (field.cos * (y - field.y) - field.sin * (x - field.x)) * scale
    i0, i1, tu = _bracket(u, nx)
    j0, j1, tv = _bracket(v, ny)

    # Interpolate along w in each of the four columns around the point.
    if nz == 1:
        # Adding zero widens the values to 64 bits.
        f00, f01 = values[i0, j0, 0] + 0.0, values[i0, j1, 0] + 0.0
        f10, f11 = values[i1, j0, 0] + 0.0, values[i1, j1, 0] + 0.0
        dw, to_top = 0.0, math.inf
    else:
        w = (z - field.z) * scale
        k0, k1, tw = _bracket(w, nz)
        below00, below01 = values[i0, j0, k0], values[i0, j1, k0]
        below10, below11 = values[i1, j0, k0], values[i1, j1, k0]
        rise00, rise01 = values[i0, j0, k1] - below00, values[i0, j1, k1] - below01
        rise10, rise11 = values[i1, j0, k1] - below10, values[i1, j1, k1] - below11
        f00, f01 = below00 + tw * rise00, below01 + tw * rise01
        f10, f11 = below10 + tw * rise10, below11 + tw * rise11
        rise = (1 - tu) * (rise00 + tv * (rise01 - rise00)) + tu * (rise10 + tv * (rise11 - rise10))
        dw, to_top = rise * scale, nz - w if field.has_top else math.inf

    # Then along v, and along u.
    f0, f1 = f00 + tv * (f01 - f00), f10 + tv * (f11 - f10)
    distance = f0 + tu * (f1 - f0)
    du, dv = (f1 - f0) * scale, ((1 - tu) * (f01 - f00) + tu * (f11 - f10)) * scale

    # These distances to the grid's sides and top are in cells, and negative outside it.
    to_side_u, to_side_v = min(u, nx - u), min(v, ny - v)
    to_edge = min(to_side_u, to_side_v, to_top)
    if field.outside_is_solid and to_edge * field.resolution < distance:
        distance = to_edge * field.resolution
        du = math.copysign(1.0, nx - 2 * u) if to_edge == to_side_u else 0.0
        dv = math.copysign(1.0, ny - 2 * v) if to_edge == to_side_v else 0.0
        dw = -1.0 if to_edge == to_top else 0.0
    elif not field.outside_is_solid and to_edge < 0:
        distance -= to_edge * field.resolution
    return distance, field.cos * du - field.sin * dv, field.sin * du + field.cos * dv, dw


@leaf
def _sample_distances(field: DistanceField, points_map: FloatArray, result: FloatArray) -> None:
    for n in range(len(points_map)):
        result[n] = sample(field, points_map[n, 0], points_map[n, 1], points_map[n, 2])[0]


def sample_distances(field: DistanceField, points_map: FloatArray) -> FloatArray:
    """Interpolate a field at (N, 3) points. Returns (N,) distances in metres."""
    result = np.empty(len(points_map))
    _sample_distances(field, np.array(points_map, dtype=float, order="C"), result)
    return result


@dataclass(frozen=True, eq=False)
class Map:
    """Two signed distance fields on one grid: to obstacles, and to surfaces.

    They differ in unknown space, which is an obstacle for the planner, but not a surface that the
    localizer could match a reading to.
    """

    grid: Grid
    obstacle_values: Float32Array  # (nx, ny, nz) metres
    surface_values: Float32Array  # may be the same array, if nothing is unknown
    accuracy: float  # how far real surfaces may be from the map's: one sigma, in metres
    known_objects: Solids = (
        _NO_SOLIDS  # known objects, which are obstacles at their exact distances
    )
    centroids: UInt8Array | None = None  # (nx, ny, 3) for a 2D map from scans; see `centroids.py`

    @classmethod
    def from_cells(cls, grid: Grid, occupied: BoolArray, unknown: BoolArray) -> "Map":
        """Compute the fields from two masks of the grid's shape."""
        surface_values = signed_distance(occupied, grid.resolution)
        if unknown.any():
            obstacle_values = signed_distance(occupied | unknown, grid.resolution)
        else:
            obstacle_values = surface_values
        return cls(grid, obstacle_values, surface_values, BINARY_MAP_ACCURACY * grid.resolution)

    @cached_property
    def obstacles(self) -> DistanceField:
        """The field of what the planner keeps away from, apart from the known objects."""
        return self._as_field(self.obstacle_values, outside_is_solid=True)

    @cached_property
    def surfaces(self) -> DistanceField:
        """The field of what sensors can see."""
        return self._as_field(self.surface_values, outside_is_solid=False)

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
        return np.minimum(
            sample_distances(self.obstacles, points_map), self.known_objects.nearest(points_map)
        )

    def with_known_objects(self, objects_map: Iterable[Shape]) -> "Map":
        """A map that shares these fields, with the given known objects in place of any others."""
        return replace(self, known_objects=Solids.from_shapes(list(objects_map)))

    def with_unknown_cleared(self, spheres_map: FloatArray) -> "Map":
        """A map in which the unknown cells within (N, 4) spheres are free. This one is kept."""
        blocked = self.obstacle_values < 0
        freed = self.grid.cells_within(spheres_map) & blocked & (self.surface_values > 0)
        if not freed.any():
            return self
        values = signed_distance(blocked & ~freed, self.grid.resolution)
        np.minimum(values, self.surface_values, out=values)
        np.maximum(values, self.obstacle_values, out=values)
        return replace(self, obstacle_values=values)

    def _as_field(self, values: Float32Array, outside_is_solid: bool) -> DistanceField:
        x, y, z = map(float, self.grid.origin)
        cos, sin = math.cos(self.grid.yaw), math.sin(self.grid.yaw)
        return DistanceField(
            values, x, y, z, cos, sin, float(self.grid.resolution), outside_is_solid
        )
