"""Triangles as cells. Lengths are in cells, from the grid's lowest corner."""

import math

import numpy as np
from scipy import ndimage

from steap_ros.arrays import FloatArray
from steap_ros.compiled import leaf

_SPACING = (
    0.4  # between the points that mark a triangle: near enough that nothing slips between its cells
)
_NUDGE = 1e-3  # A face on the border of two cells takes the one behind it.
_VOTES = 200_000


def solid_from_triangles(
    triangles: FloatArray, shape: tuple[int, int, int], least_room: float
) -> FloatArray:
    """The cells that (N, 3, 3) triangles touch or enclose. The grid's outermost cells must be clear of them.

    An enclosed space stays free if it has `least_room` cells and most of its walls face it. Asking the space, and
    not the mesh, copes with parts that overlap, with cracks, and with boxes that have no bottom.
    """
    normals = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
    areas = np.linalg.norm(normals, axis=1) + 1e-12
    normals /= areas[:, None]
    inwards = triangles.mean(axis=1, keepdims=True) - triangles
    inwards /= np.linalg.norm(inwards, axis=2, keepdims=True) + 1e-12
    surface = np.zeros(shape, dtype=bool)
    _mark(triangles + _NUDGE * (inwards / 2 - normals[:, None]), surface)

    spaces, count = ndimage.label(~surface)
    rng = np.random.default_rng(0)
    chosen = rng.choice(len(triangles), _VOTES, p=areas / areas.sum())
    points = np.einsum("nc,ncx->nx", rng.dirichlet(np.ones(3), _VOTES), triangles[chosen])
    facing = np.zeros(count + 1)
    for side in (1, -1):
        cells = np.clip(points + side * 1.75 * normals[chosen], 0, np.subtract(shape, 1)).astype(
            int
        )
        facing += side * np.bincount(spaces[tuple(cells.T)], minlength=count + 1)
    free = (facing > 0) & (np.bincount(spaces.ravel()) >= least_room)
    free[0], free[spaces[0, 0, 0]] = False, True
    return ~free[spaces]


@leaf
def _mark(triangles: FloatArray, surface: FloatArray) -> None:
    """Rows of points, each parallel to the triangle's last edge."""
    for t in triangles:
        side_1 = math.sqrt(
            (t[1, 0] - t[0, 0]) ** 2 + (t[1, 1] - t[0, 1]) ** 2 + (t[1, 2] - t[0, 2]) ** 2
        )
        side_2 = math.sqrt(
            (t[2, 0] - t[0, 0]) ** 2 + (t[2, 1] - t[0, 1]) ** 2 + (t[2, 2] - t[0, 2]) ** 2
        )
        across = math.sqrt(
            (t[2, 0] - t[1, 0]) ** 2 + (t[2, 1] - t[1, 1]) ** 2 + (t[2, 2] - t[1, 2]) ** 2
        )
        rows = int(max(side_1, side_2) / _SPACING) + 1
        for row in range(rows + 1):
            a = row / rows
            steps = int(a * across / _SPACING) + 1
            for step in range(steps + 1):
                b = a * step / steps
                i = int((1 - a) * t[0, 0] + (a - b) * t[1, 0] + b * t[2, 0])
                j = int((1 - a) * t[0, 1] + (a - b) * t[1, 1] + b * t[2, 1])
                k = int((1 - a) * t[0, 2] + (a - b) * t[1, 2] + b * t[2, 2])
                surface[i, j, k] = True
