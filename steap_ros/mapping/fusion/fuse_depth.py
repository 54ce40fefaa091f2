"""Fusing depth images: each pixel marks the cell that it ends in, and each cell looks up the pixel that it falls on.

Lengths are in cells. No cell's result depends on another's, or on the order of the pixels.
"""

import math
from typing import NamedTuple

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.compiled import kernel
from steap_ros.mapping.fusion.evidence import (
    BAND,
    ENDED,
    MIN_LOG_ODDS,
    MISS,
    NEVER_SEEN,
    STEPS,
    believe,
    fade,
    wear,
)


class View(NamedTuple):
    """A pinhole camera in a grid."""

    axes: FloatArray  # (3, 3): the optical frame's x, y and z as columns
    origin: FloatArray  # (3,)
    fx: float
    fy: float
    cx: float
    cy: float
    cells_a_metre: float
    noise: float  # of inverse range
    sharp: float  # the range up to which a return marks a cell
    reach: float  # the range, and
    deepest: float  # the depth, up to which no return means free space


@kernel
def mark_returns(
    view: View,
    depth: FloatArray,
    secants: FloatArray,
    seen: FloatArray,
    marks: FloatArray,
    marked: FloatArray,
) -> int:
    """Mark the cells where sharp returns end, list them in `marked`, and return their number.

    `depth` is in metres, and `secants` is range over depth. `seen` gets the depth of a sharp return, minus the depth
    that is surely free where the return is blurred or missing, and zero for an invalid pixel.
    """
    nx, ny, nz = marks.shape
    flat, count, R = marks.reshape(-1), 0, view.axes
    ox, oy, oz = view.origin[0], view.origin[1], view.origin[2]
    across = (np.arange(depth.shape[1]) - view.cx) / view.fx
    cells = np.empty(depth.shape[1], np.int32)
    xs, ys, zs = R[0, 0] * across, R[1, 0] * across, R[2, 0] * across
    for v in range(depth.shape[0]):
        down, metres, secant, result = (v - view.cy) / view.fy, depth[v], secants[v], seen[v]
        x0, y0, z0 = R[0, 1] * down + R[0, 2], R[1, 1] * down + R[1, 2], R[2, 1] * down + R[2, 2]
        for u in range(len(metres)):  # without branches, for the vector unit
            d = metres[u] * view.cells_a_metre
            is_sharp = (d > 0) & (d * secant[u] < view.sharp)
            length = (d if d < view.deepest else view.deepest) * secant[u]
            length = length if length < view.reach else view.reach
            free = length / ((1 + 3 * view.noise * length) * secant[u])
            result[u] = d if is_sharp else -free if d > 0 else 0.0
            x, y, z = ox + d * (xs[u] + x0), oy + d * (ys[u] + y0), oz + d * (zs[u] + z0)
            inside = is_sharp & (x >= 0) & (x < nx) & (y >= 0) & (y < ny) & (z >= 0) & (z < nz)
            cells[u] = np.int32(
                (np.floor(x) * ny + np.floor(y)) * nz + np.floor(z) if inside else -1.0
            )
        for cell in cells:
            if cell >= 0 and flat[np.uint32(cell)] == 0:
                flat[cell], marked[count] = ENDED, cell
                count += 1
    return count


@kernel
def _is_seen_through(view: View, seen: FloatArray, x: float, y: float, z: float) -> bool:
    """Whether a pixel falls on the cell at this optical-frame point, and none on it or around it ends before it."""
    R, a, b = view.axes, x / z, y / z
    half_u = abs(R[0, 0] - a * R[0, 2]) + abs(R[1, 0] - a * R[1, 2]) + abs(R[2, 0] - a * R[2, 2])
    half_v = abs(R[0, 1] - b * R[0, 2]) + abs(R[1, 1] - b * R[1, 2]) + abs(R[2, 1] - b * R[2, 2])
    u, half_u = view.fx * a + view.cx, min(half_u * view.fx / (2 * z), 1e6)
    v, half_v = view.fy * b + view.cy, min(half_v * view.fy / (2 * z), 1e6)
    if math.ceil(u - half_u) > u + half_u or math.ceil(v - half_v) > v + half_v:
        return False
    for row in range(max(math.floor(v - half_v), 0), min(math.ceil(v + half_v) + 1, seen.shape[0])):
        for column in range(
            max(math.floor(u - half_u), 0), min(math.ceil(u + half_u) + 1, seen.shape[1])
        ):
            if 0 < abs(seen[row, column]) < z:
                return False
    return True


@kernel
def _columns_in_view(
    view: View, shape: tuple[int, ...], p: float, nz: int, first: int, end: int
) -> tuple[int, int]:
    """Only to save time: which columns of the slab at `p` reach inside each of the view's five faces."""
    R, cx, cy, low, high = view.axes, view.cx + 0.5, view.cy + 0.5, float(first), float(end)
    for a, b, c, d in (
        (view.fx, 0.0, cx, 0.0),
        (-view.fx, 0.0, shape[1] - cx, 0.0),
        (0.0, view.fy, cy, 0.0),
        (0.0, -view.fy, shape[0] - cy, 0.0),
        (0.0, 0.0, -1.0, view.deepest + BAND),
    ):
        x, y = a * R[0, 0] + b * R[0, 1] + c * R[0, 2], a * R[1, 0] + b * R[1, 1] + c * R[1, 2]
        z = a * R[2, 0] + b * R[2, 1] + c * R[2, 2]
        inside = (
            d + x * p - y * view.origin[1] + max(-z * view.origin[2], z * (nz - view.origin[2]))
        )
        if y > 1e-6:
            low = min(max(low, -inside / y - 1), end)
        elif y < -1e-6:
            high = max(min(high, -inside / y + 1), first)
    return int(low), int(high)


@kernel
def _project(
    view: View,
    shape: tuple[int, ...],
    p: float,
    qs: FloatArray,
    ks: FloatArray,
    zs: FloatArray,
    falls_on: FloatArray,
) -> None:
    """In float32, the depth of each cell at (p, qs, ks) from the camera and its pixel. Out of view: inf and 0."""
    R, single = view.axes, np.float32
    fx, fy, cx, cy = single(view.fx), single(view.fy), single(view.cx + 0.5), single(view.cy + 0.5)
    xp, xq, xk = single(R[0, 0] * p), single(R[1, 0]), single(R[2, 0])
    yp, yq, yk = single(R[0, 1] * p), single(R[1, 1]), single(R[2, 1])
    zp, zq, zk = single(R[0, 2] * p), single(R[1, 2]), single(R[2, 2])
    zero, height, width = single(0), single(shape[0]), single(shape[1])
    for n in range(len(qs)):
        z = zp + zq * qs[n] + zk * ks[n]
        scale = single(1) / z
        u, v = (
            fx * (xp + xq * qs[n] + xk * ks[n]) * scale + cx,
            fy * (yp + yq * qs[n] + yk * ks[n]) * scale + cy,
        )
        in_view = (z > zero) & (u >= zero) & (u < width) & (v >= zero) & (v < height)
        zs[n] = z if in_view else single(math.inf)
        falls_on[n] = np.int32(v if in_view else zero) * shape[1] + np.int32(u if in_view else zero)


@kernel
def _look_up(pixels: FloatArray, falls_on: FloatArray, depths: FloatArray) -> None:
    for n in range(len(falls_on)):
        depths[n] = pixels[falls_on[n]]


@kernel
def _miss_plain_cells(
    depths: FloatArray,
    zs: FloatArray,
    log_odds: FloatArray,
    pairs: FloatArray,
    marks: FloatArray,
    left: FloatArray,
) -> None:
    """Give a miss to the free cells far before any surface, which most are. Note in `left` which need more thought.

    `pairs` holds each cell's offsets as one int64, with the first sum in its lower half.
    """
    for n in range(len(zs)):
        gap, before = abs(depths[n]) - zs[n], log_odds[n]
        reached, is_open = (
            (depths[n] != np.float32(0)) & (gap > np.float32(-BAND)),
            gap >= np.float32(BAND),
        )
        plain = is_open & (before < 0) & (marks[n] == 0) & (np.int32(pairs[n]) >= 0)
        left[n] = reached & ~plain & ~(is_open & (before == MIN_LOG_ODDS))
        lower = np.int8(before + MISS)
        after = (
            np.int8(MISS)
            if before == NEVER_SEEN
            else lower
            if lower > MIN_LOG_ODDS
            else np.int8(MIN_LOG_ODDS)
        )
        log_odds[n] = after if plain else before


@kernel
def _weigh_other_cells(
    view: View,
    seen: FloatArray,
    p: float,
    slab: tuple[FloatArray, ...],
    log_odds: FloatArray,
    offsets: FloatArray,
    marks: FloatArray,
) -> None:
    """The whole rule, for the `picked` cells of a slab: those near a surface, and those that were."""
    R, (qs, ks, zs, depths, picked) = view.axes, slab
    xp, xq, xk, yp, yq, yk, noise = (
        R[0, 0] * p,
        R[1, 0],
        R[2, 0],
        R[0, 1] * p,
        R[1, 1],
        R[2, 1],
        view.noise,
    )
    for n in picked:
        x, y, z = xp + xq * qs[n] + xk * ks[n], yp + yq * qs[n] + yk * ks[n], np.float64(zs[n])
        gap, before, near = abs(depths[n]) - zs[n], log_odds[n], False
        if depths[n] > 0 and gap < BAND:
            squared = x * x + y * y + z * z
            ahead = gap * math.sqrt(squared) / z
            if abs(ahead) < BAND:
                near, weight = True, int(4 / (0.1 + (noise * squared) ** 2))
                offsets[n, 0] += weight * math.floor(ahead * STEPS + 0.5)
                offsets[n, 1] += weight
                fade(offsets, n)
        if gap > 0 and marks[n] == 0 and (before < 0 or _is_seen_through(view, seen, x, y, z)):
            log_odds[n] = believe(before, MISS)
            if not near:
                wear(offsets, n)


@kernel
def sweep_view(
    view: View,
    seen: FloatArray,
    log_odds: FloatArray,
    offsets: FloatArray,
    marks: FloatArray,
    low: tuple[int, ...],
    high: tuple[int, ...],
) -> None:
    """Give each cell from `low` to `high` its miss and its offset. `log_odds` and `offsets` are flat.

    The work on a slab of cells is split into long loops without branches, for the vector unit.
    """
    _, ny, nz = marks.shape
    flat, pixels, pairs = marks.reshape(-1), seen.reshape(-1), offsets.reshape(-1).view(np.int64)
    size = max(high[1] - low[1], 0) * nz
    all_qs, all_ks = np.empty(size, np.float32), np.empty(size, np.float32)
    zs, depths, indices = (
        np.empty(size, np.float32),
        np.empty(size, np.float32),
        np.empty(size, np.uint32),
    )
    left = np.zeros(size // 8 * 8 + 8, np.uint8)
    eights = left.view(np.uint64)
    for j in range(high[1] - low[1]):
        for k in range(nz):
            all_qs[j * nz + k], all_ks[j * nz + k] = (
                low[1] + j + 0.5 - view.origin[1],
                k + 0.5 - view.origin[2],
            )
    for i in range(low[0], high[0]):
        p = i + 0.5 - view.origin[0]
        first, end = _columns_in_view(view, seen.shape, p, nz, low[1], high[1])
        skipped, a, count = (first - low[1]) * nz, (i * ny + first) * nz, max(end - first, 0) * nz
        qs, ks, b, picked = (
            all_qs[skipped : skipped + count],
            all_ks[skipped : skipped + count],
            a + count,
            0,
        )
        _project(view, seen.shape, p, qs, ks, zs, indices)
        _look_up(pixels, indices[:count], depths)
        _miss_plain_cells(depths, zs[:count], log_odds[a:b], pairs[a:b], flat[a:b], left)
        for eight in range((count + 7) // 8):
            for n in range(8 * eight, min(8 * eight + 8, count) if eights[eight] else 0):
                indices[picked] = n
                picked += left[n]
        slab = (qs, ks, zs, depths, indices[:picked])
        _weigh_other_cells(view, seen, p, slab, log_odds[a:b], offsets[a:b], flat[a:b])
