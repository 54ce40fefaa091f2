"""The first step of fusing a depth image: each pixel marks a hit in the cell where it ends.

The second step is in `sweep_frustum.py`. Lengths are in cells unless they are said to be in metres.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from steap_ros.arrays import Float32Array, FloatArray, UInt8Array
from steap_ros.compiled import kernel
from steap_ros.mapping.fusion.evidence import CLEARING_SIGMAS, MARK_HIT


class Camera(NamedTuple):
    """A pinhole camera in grid coordinates. `cuda/fuse_depth.cu` has these fields in this order."""

    R_grid_optical: FloatArray  # (3, 3)
    origin: FloatArray  # (3,)
    fx: float
    fy: float
    cx: float
    cy: float
    cells_per_metre: float
    noise: float  # the standard deviation of inverse range
    max_hit_range: float  # Beyond this, a return is too noisy to be a hit.
    # A pixel without a return clears up to this range or this depth, whichever comes first.
    max_range: float
    max_depth: float


@kernel
def mark_hits(
    camera: Camera,
    depth: Float32Array,
    secants: Float32Array,
    seen_depth: Float32Array,
    marks: UInt8Array,
    marked_cells: NDArray[np.uint32],
) -> int:
    """Mark the cells that pixels hit, list them in `marked_cells`, and return their number.

    The three images are (height, width). `depth` is in metres, and `secants` is range over depth.
    For each pixel, `seen_depth` is set to
    - the depth of a hit,
    - minus the depth that is surely free, if the return is too noisy or missing, or
    - zero, if the pixel is invalid.
    """
    nx, ny, nz = marks.shape
    flat_marks = marks.reshape(-1)
    count = 0
    R = camera.R_grid_optical
    origin_x, origin_y, origin_z = camera.origin[0], camera.origin[1], camera.origin[2]
    hit_cells = np.empty(depth.shape[1], np.int32)  # of one row; -1 where there is no hit

    # A pixel's direction in the grid is the sum of a term of its column and a term of its row.
    right = (np.arange(depth.shape[1]) - camera.cx) / camera.fx
    column_x, column_y, column_z = R[0, 0] * right, R[1, 0] * right, R[2, 0] * right
    for v in range(depth.shape[0]):
        down = (v - camera.cy) / camera.fy
        depth_row = depth[v]
        secant_row = secants[v]
        seen_row = seen_depth[v]
        row_x = R[0, 1] * down + R[0, 2]
        row_y = R[1, 1] * down + R[1, 2]
        row_z = R[2, 1] * down + R[2, 2]

        # This loop has only selections and no branches, so that it is vectorized.
        for u in range(len(depth_row)):
            d = depth_row[u] * camera.cells_per_metre
            is_hit = (d > 0) & (d * secant_row[u] < camera.max_hit_range)
            length = (d if d < camera.max_depth else camera.max_depth) * secant_row[u]
            length = length if length < camera.max_range else camera.max_range
            free_depth = length / ((1 + CLEARING_SIGMAS * camera.noise * length) * secant_row[u])
            without_hit = -free_depth if d > 0 else 0.0
            seen_row[u] = d if is_hit else without_hit

            x = origin_x + d * (column_x[u] + row_x)
            y = origin_y + d * (column_y[u] + row_y)
            z = origin_z + d * (column_z[u] + row_z)
            hits_grid = is_hit & (x >= 0) & (x < nx) & (y >= 0) & (y < ny) & (z >= 0) & (z < nz)
            flat_index = (np.floor(x) * ny + np.floor(y)) * nz + np.floor(z)
            hit_cells[u] = np.int32(flat_index if hits_grid else -1.0)

        for cell in hit_cells:
            if cell >= 0 and flat_marks[np.uint32(cell)] == 0:
                flat_marks[cell] = MARK_HIT
                marked_cells[count] = cell
                count += 1
    return count
