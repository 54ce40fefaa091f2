"""Voxelizing a triangle mesh. Points are in grid coordinates, and lengths in cells."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from steap_ros.arrays import BoolArray, FloatArray, Int32Array
from steap_ros.compiled import leaf
from steap_ros.errors import InputError
from steap_ros.mapping.grid import CellIndex

MAX_CROSSED_CELLS = 1_000_000_000  # summed over the triangles, however they overlap
_BATCH_SIZE = 100_000  # triangles
_SAMPLE_SPACING = 0.4  # between the points on a triangle; near enough to leave no gap in its cells
_SLIVER_RATIO = 2  # of a triangle's last edge to its shortest
_INSET = 1e-3  # moves a face that is on the border of two cells into the one behind it
_PROBE_DISTANCE = 1.75  # from a face to a point that is clear of its cells
_PROBE_COUNT = 200_000
_EPSILON = 1e-12  # keeps a degenerate triangle from a division by zero


def voxelize_mesh(
    points: FloatArray, faces: NDArray[np.integer], shape: CellIndex, min_room_cells: float
) -> BoolArray:
    """Mask the cells that a mesh touches or encloses. Its (M, 3) faces index its (N, 3) points.

    The grid's outermost cells must be clear of the mesh. An enclosed space stays free if it has at
    least `min_room_cells` cells and most of its walls face it. Deciding this for each space, and
    not from the mesh's topology, copes with parts that overlap, with cracks, and with boxes that
    have no bottom.
    """
    batches = np.array_split(faces, math.ceil(len(faces) / _BATCH_SIZE))
    crossed_cells = sum(_count_crossed_cells(points[batch]) for batch in batches)
    if crossed_cells > MAX_CROSSED_CELLS:
        raise InputError(
            f"its triangles together cross about {crossed_cells:,.0f} cells, and the limit is "
            f"{MAX_CROSSED_CELLS:,}; remove those that overlap, or choose a coarser --resolution"
        )
    surface = np.zeros(shape, dtype=bool)
    double_areas = np.concatenate([_mark_cells(points[batch], surface) for batch in batches])

    # The surface has the label 0, and each connected space between its cells has another.
    labels, space_count = ndimage.label(~surface)
    votes = _facing_votes(points, faces, double_areas, labels, space_count)
    is_free = (votes > 0) & (np.bincount(labels.ravel()) >= min_room_cells)
    outside = labels[0, 0, 0]
    is_free[0] = False
    is_free[outside] = True
    return ~is_free[labels]


def _opposite_edges(triangles: FloatArray) -> FloatArray:
    """The (N, 3) length of the edge across from each corner of (N, 3, 3) triangles."""
    return np.linalg.norm(triangles[:, [1, 2, 0]] - triangles[:, [2, 0, 1]], axis=2)


def _with_short_last_edges(triangles: FloatArray) -> FloatArray:
    """Turn the corners of the slivers among (N, 3, 3) triangles, so that they take few points."""
    edges = _opposite_edges(triangles)
    is_sliver = edges[:, 0] > _SLIVER_RATIO * (edges.min(axis=1) + 1)
    first_corners = np.where(is_sliver, edges.argmin(axis=1), 0)
    order = (first_corners[:, None] + np.arange(3)) % 3
    return np.take_along_axis(triangles, order[:, :, None], axis=1)


def _count_crossed_cells(triangles: FloatArray) -> float:
    """About how many cells (N, 3, 3) triangles cross. The time to mark them grows with that."""
    edges = _opposite_edges(triangles)
    return float(((edges.max(axis=1) + 1) * (edges.min(axis=1) / 2 + 1)).sum())


def _normals_and_double_areas(triangles: FloatArray) -> tuple[FloatArray, FloatArray]:
    normals = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
    double_areas = np.linalg.norm(normals, axis=1) + _EPSILON
    return normals / double_areas[:, None], double_areas


def _mark_cells(triangles: FloatArray, surface: BoolArray) -> FloatArray:
    """Mark the cells that (N, 3, 3) triangles touch. Returns twice the area of each."""
    normals, double_areas = _normals_and_double_areas(triangles)
    towards_centre = triangles.mean(axis=1, keepdims=True) - triangles
    towards_centre /= np.linalg.norm(towards_centre, axis=2, keepdims=True) + _EPSILON
    inset = triangles + _INSET * (towards_centre / 2 - normals[:, None])
    _rasterize(_with_short_last_edges(inset), surface)
    return double_areas


def _facing_votes(
    points: FloatArray,
    faces: NDArray[np.integer],
    areas: FloatArray,
    labels: Int32Array,
    space_count: int,
) -> FloatArray:
    """For each label, how many random points of the mesh face it, less how many face away."""
    rng = np.random.default_rng(0)
    chosen = rng.choice(len(faces), _PROBE_COUNT, p=areas / areas.sum())
    triangles = points[faces[chosen]]
    normals, _ = _normals_and_double_areas(triangles)
    barycentric = rng.dirichlet(np.ones(3), _PROBE_COUNT)
    samples = np.einsum("nc,ncx->nx", barycentric, triangles)
    votes = np.zeros(space_count + 1)
    for side in (1, -1):
        probes = samples + side * _PROBE_DISTANCE * normals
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
