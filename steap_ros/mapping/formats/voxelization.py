"""Voxelizing a triangle mesh. Points are in grid coordinates, and lengths in cells."""

import math

import numpy as np
from scipy import ndimage

from steap_ros.arrays import BoolArray, FloatArray, Int32Array
from steap_ros.compiled import leaf
from steap_ros.mapping.grid import CellIndex

_SAMPLE_SPACING = 0.4  # between the points on a triangle; near enough to leave no gap in its cells
_INSET = 1e-3  # moves a face that is on the border of two cells into the one behind it
_PROBE_DISTANCE = 1.75  # from a face to a point that is clear of its cells
_PROBE_COUNT = 200_000
_EPSILON = 1e-12  # keeps a degenerate triangle from a division by zero


def voxelize_mesh(triangles: FloatArray, shape: CellIndex, min_room_cells: float) -> BoolArray:
    """Mask the cells that (N, 3, 3) triangles touch or enclose.

    The grid's outermost cells must be clear of the mesh. An enclosed space stays free if it has at
    least `min_room_cells` cells and most of its walls face it. Deciding this for each space, and
    not from the mesh's topology, copes with parts that overlap, with cracks, and with boxes that
    have no bottom.
    """
    normals = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
    double_areas = np.linalg.norm(normals, axis=1) + _EPSILON
    normals /= double_areas[:, None]
    towards_centre = triangles.mean(axis=1, keepdims=True) - triangles
    towards_centre /= np.linalg.norm(towards_centre, axis=2, keepdims=True) + _EPSILON
    surface = np.zeros(shape, dtype=bool)
    _rasterize(triangles + _INSET * (towards_centre / 2 - normals[:, None]), surface)

    # The surface has the label 0, and each connected space between its cells has another.
    labels, space_count = ndimage.label(~surface)
    votes = _facing_votes(triangles, normals, double_areas, labels, space_count)
    is_free = (votes > 0) & (np.bincount(labels.ravel()) >= min_room_cells)
    outside = labels[0, 0, 0]
    is_free[0] = False
    is_free[outside] = True
    return ~is_free[labels]


def _facing_votes(
    triangles: FloatArray,
    normals: FloatArray,
    areas: FloatArray,
    labels: Int32Array,
    space_count: int,
) -> FloatArray:
    """For each label, how many random points of the mesh face it, less how many face away."""
    rng = np.random.default_rng(0)
    chosen = rng.choice(len(triangles), _PROBE_COUNT, p=areas / areas.sum())
    barycentric = rng.dirichlet(np.ones(3), _PROBE_COUNT)
    points = np.einsum("nc,ncx->nx", barycentric, triangles[chosen])
    votes = np.zeros(space_count + 1)
    for side in (1, -1):
        probes = points + side * _PROBE_DISTANCE * normals[chosen]
        cells = np.clip(probes, 0, np.subtract(labels.shape, 1)).astype(int)
        votes += side * np.bincount(labels[tuple(cells.T)], minlength=space_count + 1)
    return votes


@leaf
def _rasterize(triangles: FloatArray, surface: BoolArray) -> None:
    """Mark the cells of each triangle, by rows of points that are parallel to its last edge."""
    for t in triangles:
        first_edge = math.sqrt(
            (t[1, 0] - t[0, 0]) ** 2 + (t[1, 1] - t[0, 1]) ** 2 + (t[1, 2] - t[0, 2]) ** 2
        )
        second_edge = math.sqrt(
            (t[2, 0] - t[0, 0]) ** 2 + (t[2, 1] - t[0, 1]) ** 2 + (t[2, 2] - t[0, 2]) ** 2
        )
        last_edge = math.sqrt(
            (t[2, 0] - t[1, 0]) ** 2 + (t[2, 1] - t[1, 1]) ** 2 + (t[2, 2] - t[1, 2]) ** 2
        )
        rows = int(max(first_edge, second_edge) / _SAMPLE_SPACING) + 1
        for row in range(rows + 1):
            a = row / rows
            steps = int(a * last_edge / _SAMPLE_SPACING) + 1
            for step in range(steps + 1):
                b = a * step / steps
                # The point's barycentric coordinates are (1 - a, a - b, b).
                i = int((1 - a) * t[0, 0] + (a - b) * t[1, 0] + b * t[2, 0])
                j = int((1 - a) * t[0, 1] + (a - b) * t[1, 1] + b * t[2, 1])
                k = int((1 - a) * t[0, 2] + (a - b) * t[1, 2] + b * t[2, 2])
                surface[i, j, k] = True
