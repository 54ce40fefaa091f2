"""The second step of fusing a depth image: each cell in view looks up the pixel that it falls on.

That gives the cell its miss and its offset. No cell's result depends on another's, or on the order
of the pixels. Lengths are in cells.

The grid is swept one slab at a time, a slab being the cells with one index along x. The work on a
slab is split into long loops without branches, so that they are vectorized. In those loops `dx`,
`dy` and `dz` are a cell's centre relative to the camera, along the grid's axes, and `x`, `y` and
`z` are the same point in the optical frame.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from steap_ros.arrays import Float32Array, Int8Array, Int32Array, IntArray, UInt8Array
from steap_ros.compiled import kernel
from steap_ros.mapping.fusion.evidence import (
    LOG_ODDS_MISS,
    LOG_ODDS_UNKNOWN,
    MIN_LOG_ODDS,
    MIN_VARIANCE,
    OFFSET_SCALE,
    OFFSET_SUM,
    TRUNCATION,
    WEIGHT_SCALE,
    WEIGHT_SUM,
    cap_weight,
    carve,
    updated_log_odds,
)
from steap_ros.mapping.fusion.fuse_depth import Camera
from steap_ros.mapping.grid import CellIndex

_MAX_FOOTPRINT = 1e6  # pixels; keeps a cell at the camera from overflowing an integer


class _Slab(NamedTuple):
    """The cells of one slab that may be in view, with one entry for each in every array."""

    dx: float
    dy: Float32Array
    dz: Float32Array
    cell_depth: Float32Array  # of the cell's centre, or inf if it is out of view
    pixel_depth: Float32Array  # the `seen_depth` of the pixel that it falls on


@kernel
def sweep_frustum(
    camera: Camera,
    seen_depth: Float32Array,
    log_odds: Int8Array,
    offsets: Int32Array,
    marks: UInt8Array,
    low: CellIndex,
    high: CellIndex,
) -> None:
    """Give each cell from `low` to `high` its miss and its offset.

    `seen_depth` and the (nx, ny, nz) `marks` come from `mark_hits`. `log_odds` and `offsets` have
    flat indices.
    """
    _, ny, nz = marks.shape
    flat_marks = marks.reshape(-1)
    flat_image = seen_depth.reshape(-1)
    packed_offsets = offsets.reshape(-1).view(np.int64)

    size = max(high[1] - low[1], 0) * nz
    all_dy = np.empty(size, np.float32)
    all_dz = np.empty(size, np.float32)
    cell_depth = np.empty(size, np.float32)
    pixel_depth = np.empty(size, np.float32)
    indices = np.empty(size, np.uint32)  # first of the pixels, then of the pending cells
    is_pending = np.zeros(size // 8 * 8 + 8, np.uint8)
    pending_by_eight = is_pending.view(np.uint64)
    for j in range(high[1] - low[1]):
        for k in range(nz):
            all_dy[j * nz + k] = low[1] + j + 0.5 - camera.origin[1]
            all_dz[j * nz + k] = k + 0.5 - camera.origin[2]

    for i in range(low[0], high[0]):
        dx = i + 0.5 - camera.origin[0]
        first_j, end_j = _columns_in_view(camera, seen_depth.shape, dx, nz, low[1], high[1])
        skipped = (first_j - low[1]) * nz
        count = max(end_j - first_j, 0) * nz
        dy = all_dy[skipped : skipped + count]
        dz = all_dz[skipped : skipped + count]
        start = (i * ny + first_j) * nz
        end = start + count
        slab_log_odds = log_odds[start:end]
        slab_marks = flat_marks[start:end]

        _project(camera, seen_depth.shape, dx, dy, dz, cell_depth, indices)
        _gather(flat_image, indices[:count], pixel_depth)
        _clear_open_space(
            pixel_depth,
            cell_depth[:count],
            slab_log_odds,
            packed_offsets[start:end],
            slab_marks,
            is_pending,
        )

        # Few cells are pending, so their flags are tested eight at a time.
        pending_count = 0
        for group in range((count + 7) // 8):
            if pending_by_eight[group]:
                for n in range(8 * group, min(8 * group + 8, count)):
                    indices[pending_count] = n
                    pending_count += is_pending[n]
        slab = _Slab(dx, dy, dz, cell_depth, pixel_depth)
        pending = indices[:pending_count]
        _update_near_surfaces(
            camera, seen_depth, slab, pending, slab_log_odds, offsets[start:end], slab_marks
        )


@kernel
def _columns_in_view(
    camera: Camera, image_shape: tuple[int, ...], dx: float, nz: int, first_j: int, end_j: int
) -> tuple[int, int]:
    """Narrow a slab's range of j to the columns that may reach into the frustum, to save time."""
    R = camera.R_grid_optical
    cx, cy = camera.cx + 0.5, camera.cy + 0.5
    low, high = float(first_j), float(end_j)
    # The frustum is where a x + b y + c z + d >= 0 in the optical frame, for each of five planes.
    for a, b, c, d in (
        (camera.fx, 0.0, cx, 0.0),
        (-camera.fx, 0.0, image_shape[1] - cx, 0.0),
        (0.0, camera.fy, cy, 0.0),
        (0.0, -camera.fy, image_shape[0] - cy, 0.0),
        (0.0, 0.0, -1.0, camera.max_depth + TRUNCATION),
    ):
        normal_x = a * R[0, 0] + b * R[0, 1] + c * R[0, 2]
        normal_y = a * R[1, 0] + b * R[1, 1] + c * R[1, 2]
        normal_z = a * R[2, 0] + b * R[2, 1] + c * R[2, 2]
        best_z_term = max(-normal_z * camera.origin[2], normal_z * (nz - camera.origin[2]))
        value_at_zero_j = d + normal_x * dx - normal_y * camera.origin[1] + best_z_term
        if normal_y > 1e-6:
            low = min(max(low, -value_at_zero_j / normal_y - 1), end_j)
        elif normal_y < -1e-6:
            high = max(min(high, -value_at_zero_j / normal_y + 1), first_j)
    return int(low), int(high)


@kernel
def _project(
    camera: Camera,
    image_shape: tuple[int, ...],
    dx: float,
    dy: Float32Array,
    dz: Float32Array,
    cell_depth: Float32Array,
    pixel_indices: NDArray[np.uint32],
) -> None:
    """Set each cell's depth and the flat index of its pixel, or inf and 0 if it is out of view."""
    R = camera.R_grid_optical
    f32 = np.float32
    fx, fy = f32(camera.fx), f32(camera.fy)
    cx, cy = f32(camera.cx + 0.5), f32(camera.cy + 0.5)
    x0, x_per_dy, x_per_dz = f32(R[0, 0] * dx), f32(R[1, 0]), f32(R[2, 0])
    y0, y_per_dy, y_per_dz = f32(R[0, 1] * dx), f32(R[1, 1]), f32(R[2, 1])
    z0, z_per_dy, z_per_dz = f32(R[0, 2] * dx), f32(R[1, 2]), f32(R[2, 2])
    height, width = f32(image_shape[0]), f32(image_shape[1])
    zero = f32(0)
    for n in range(len(dy)):
        z = z0 + z_per_dy * dy[n] + z_per_dz * dz[n]
        inverse_z = f32(1) / z
        u = fx * (x0 + x_per_dy * dy[n] + x_per_dz * dz[n]) * inverse_z + cx
        v = fy * (y0 + y_per_dy * dy[n] + y_per_dz * dz[n]) * inverse_z + cy
        in_view = (z > zero) & (u >= zero) & (u < width) & (v >= zero) & (v < height)
        cell_depth[n] = z if in_view else f32(math.inf)
        row_start = np.int32(v if in_view else zero) * image_shape[1]
        column = np.int32(u if in_view else zero)
        pixel_indices[n] = row_start + column


@kernel
def _gather(source: Float32Array, indices: NDArray[np.uint32], result: Float32Array) -> None:
    for n in range(len(indices)):
        result[n] = source[indices[n]]


@kernel
def _clear_open_space(
    pixel_depth: Float32Array,
    cell_depth: Float32Array,
    log_odds: Int8Array,
    packed_offsets: IntArray,
    marks: UInt8Array,
    is_pending: UInt8Array,
) -> None:
    """Give a miss to the free or unknown cells far in front of any surface, which most cells are.

    `is_pending` is set for the cells that need `_update_near_surfaces`. `packed_offsets` holds each
    cell's two sums as one int64, with the sum of offsets in its lower half.
    """
    for n in range(len(cell_depth)):
        gap = abs(pixel_depth[n]) - cell_depth[n]
        before = log_odds[n]
        is_observed = (pixel_depth[n] != np.float32(0)) & (gap > np.float32(-TRUNCATION))
        is_open = gap >= np.float32(TRUNCATION)
        is_simple = is_open & (before < 0) & (marks[n] == 0) & (np.int32(packed_offsets[n]) >= 0)
        is_pending[n] = is_observed & ~is_simple & ~(is_open & (before == MIN_LOG_ODDS))

        # This is `updated_log_odds` for a miss, kept in 8 bits.
        lowered = np.int8(before + LOG_ODDS_MISS)
        clamped = lowered if lowered > MIN_LOG_ODDS else np.int8(MIN_LOG_ODDS)
        after = np.int8(LOG_ODDS_MISS) if before == LOG_ODDS_UNKNOWN else clamped
        log_odds[n] = after if is_simple else before


@kernel
def _update_near_surfaces(
    camera: Camera,
    seen_depth: Float32Array,
    slab: _Slab,
    pending: NDArray[np.uint32],
    log_odds: Int8Array,
    offsets: Int32Array,
    marks: UInt8Array,
) -> None:
    """Apply the full update to a slab's `pending` cells, which are or were near a surface."""
    R = camera.R_grid_optical
    noise = camera.noise
    dx, dy, dz, cell_depth, pixel_depth = slab
    x0, x_per_dy, x_per_dz = R[0, 0] * dx, R[1, 0], R[2, 0]
    y0, y_per_dy, y_per_dz = R[0, 1] * dx, R[1, 1], R[2, 1]
    for n in pending:
        x = x0 + x_per_dy * dy[n] + x_per_dz * dz[n]
        y = y0 + y_per_dy * dy[n] + y_per_dz * dz[n]
        z = np.float64(cell_depth[n])
        gap = abs(pixel_depth[n]) - cell_depth[n]
        before = log_odds[n]
        near_surface = False
        if pixel_depth[n] > 0 and gap < TRUNCATION:
            squared_range = x * x + y * y + z * z
            offset = gap * math.sqrt(squared_range) / z
            if abs(offset) < TRUNCATION:
                near_surface = True
                weight = int(WEIGHT_SCALE / (MIN_VARIANCE + (noise * squared_range) ** 2))
                offsets[n, OFFSET_SUM] += weight * math.floor(offset * OFFSET_SCALE + 0.5)
                offsets[n, WEIGHT_SUM] += weight
                cap_weight(offsets, n)
        is_passed = gap > 0 and marks[n] == 0
        if is_passed and (before < 0 or _is_seen_through(camera, seen_depth, x, y, z)):
            log_odds[n] = updated_log_odds(before, LOG_ODDS_MISS)
            if not near_surface:
                carve(offsets, n)


@kernel
def _is_seen_through(
    camera: Camera, seen_depth: Float32Array, x: float, y: float, z: float
) -> bool:
    """Whether the image shows that the occupied cell at an optical-frame point is empty.

    At least one pixel must fall on the cell, and none on it or next to it may end in front of it.
    That keeps thin things, and walls that are seen at a grazing angle.
    """
    R = camera.R_grid_optical
    height, width = seen_depth.shape
    # The cell's footprint in the image is (u ± half_u, v ± half_v).
    a, b = x / z, y / z
    span_u = abs(R[0, 0] - a * R[0, 2]) + abs(R[1, 0] - a * R[1, 2]) + abs(R[2, 0] - a * R[2, 2])
    span_v = abs(R[0, 1] - b * R[0, 2]) + abs(R[1, 1] - b * R[1, 2]) + abs(R[2, 1] - b * R[2, 2])
    u = camera.fx * a + camera.cx
    v = camera.fy * b + camera.cy
    half_u = min(span_u * camera.fx / (2 * z), _MAX_FOOTPRINT)
    half_v = min(span_v * camera.fy / (2 * z), _MAX_FOOTPRINT)
    if math.ceil(u - half_u) > u + half_u or math.ceil(v - half_v) > v + half_v:
        return False
    top, bottom = max(math.floor(v - half_v), 0), min(math.ceil(v + half_v) + 1, height)
    left, right = max(math.floor(u - half_u), 0), min(math.ceil(u + half_u) + 1, width)
    for row in range(top, bottom):
        for column in range(left, right):
            if 0 < abs(seen_depth[row, column]) < z:
                return False
    return True
