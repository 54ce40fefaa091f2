"""The compiled loops behind `rays.py`. Spheres are (S, 4) x, y, z, radius in the sensor's frame."""

import math

import numpy as np

from steap_ros.arrays import BoolArray, Float32Array, FloatArray
from steap_ros.compiled import leaf


@leaf
def mark_outside_spheres(
    directions: FloatArray, ranges: FloatArray, spheres: FloatArray, keep: BoolArray
) -> None:
    """Set the (N,) `keep` to whether each ray ends outside all the spheres."""
    farthest = 0.0
    for sphere in spheres:
        centre_range = math.sqrt(sphere[0] ** 2 + sphere[1] ** 2 + sphere[2] ** 2)
        farthest = max(farthest, centre_range + sphere[3])
    for i in range(len(ranges)):
        keep[i] = True
        if ranges[i] < farthest:
            x = directions[i, 0] * ranges[i]
            y = directions[i, 1] * ranges[i]
            z = directions[i, 2] * ranges[i]
            for sphere in spheres:
                squared = (x - sphere[0]) ** 2 + (y - sphere[1]) ** 2 + (z - sphere[2]) ** 2
                if squared < sphere[3] ** 2:
                    keep[i] = False
                    break


@leaf
def find_column_maxima(
    depth: Float32Array, secants: Float32Array, max_depth: Float32Array, max_range: Float32Array
) -> None:
    """Raise the (width,) `max_depth` and `max_range` to each column's greatest finite values."""
    for v in range(len(depth)):
        for u in range(depth.shape[1]):
            z = depth[v, u] if depth[v, u] < math.inf else np.float32(0)
            max_depth[u] = z if z > max_depth[u] else max_depth[u]
            max_range[u] = z * secants[v, u] if z * secants[v, u] > max_range[u] else max_range[u]


@leaf
def clear_inside_spheres(
    depth: Float32Array, column_slopes: FloatArray, row_slopes: FloatArray, spheres: FloatArray
) -> None:
    """Set to zero each pixel whose point is inside a sphere.

    The slopes are the x / z of each column and the y / z of each row.
    """
    for n in range(len(spheres)):
        x, y, z, radius = spheres[n, 0], spheres[n, 1], spheres[n, 2], spheres[n, 3]
        if z > -radius:
            left, right = _span_of_sphere(column_slopes, x, z, radius)
            top, bottom = _span_of_sphere(row_slopes, y, z, radius)
            for v in range(top, bottom):
                row = depth[v, left:right]
                slopes = column_slopes[left:right]
                for u in range(len(row)):
                    dx = row[u] * slopes[u] - x
                    dy = row[u] * row_slopes[v] - y
                    dz = row[u] - z
                    inside = dx**2 + dy**2 + dz**2 < radius**2
                    row[u] = 0 if inside else row[u]


@leaf
def _span_of_sphere(slopes: FloatArray, lateral: float, z: float, radius: float) -> tuple[int, int]:
    """The start and the end of the rows or columns whose planes cut a sphere.

    `lateral` is the centre's x for columns, and its y for rows.
    """
    start = len(slopes)
    end = 0
    for n in range(len(slopes)):
        if (lateral - slopes[n] * z) ** 2 < radius**2 * (1 + slopes[n] ** 2):
            start = min(start, n)
            end = n + 1
    return start, end
