"""Fusing depth images: each pixel marks the cell that it ends in, and each cell looks up the pixel that it falls on.

Lengths are in cells. No cell's result depends on another's, or on the order of the pixels.
"""

import math
from typing import NamedTuple

import numpy as np

from steap_ros.compiled import Array, kernel
from steap_ros.mapping.evidence import BAND, ENDED, LEAST, MISS, STEPS, believe, fade, wear


class View(NamedTuple):
    """A pinhole camera in a grid."""

    axes: Array  # (3, 3): the optical frame's x, y and z as columns
    origin: Array  # (3,)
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
def mark_returns(view: View, depth: Array, secants: Array, seen: Array, marks: Array, marked: Array) -> int:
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
            cells[u] = np.int32((np.floor(x) * ny + np.floor(y)) * nz + np.floor(z) if inside else -1.0)
        for cell in cells:
            if cell >= 0 and flat[np.uint32(cell)] == 0:
                flat[cell], marked[count] = ENDED, cell
                count += 1
    return count


@kernel
def _is_seen_through(view: View, seen: Array, x: float, y: float, z: float) -> bool:
    """Whether a pixel falls on the cell at this optical-frame point, and none on it or around it ends before it."""
    R, a, b = view.axes, x / z, y / z
    half_u = abs(R[0, 0] - a * R[0, 2]) + abs(R[1, 0] - a * R[1, 2]) + abs(R[2, 0] - a * R[2, 2])
    half_v = abs(R[0, 1] - b * R[0, 2]) + abs(R[1, 1] - b * R[1, 2]) + abs(R[2, 1] - b * R[2, 2])
    u, half_u = view.fx * a + view.cx, min(half_u * view.fx / (2 * z), 1e6)
    v, half_v = view.fy * b + view.cy, min(half_v * view.fy / (2 * z), 1e6)
    if math.ceil(u - half_u) > u + half_u or math.ceil(v - half_v) > v + half_v:
        return False
    for row in range(max(math.floor(v - half_v), 0), min(math.ceil(v + half_v) + 1, seen.shape[0])):
        for column in range(max(math.floor(u - half_u), 0), min(math.ceil(u + half_u) + 1, seen.shape[1])):
            if 0 < abs(seen[row, column]) < z:
                return False
    return True


@kernel
def sweep_view(
    view: View, seen: Array, log_odds: Array, offsets: Array, marks: Array, low: tuple[int, ...], high: tuple[int, ...]
) -> None:
    """Give each cell from `low` to `high` its miss and its offset. `log_odds` and `offsets` are flat."""
    _, ny, nz = marks.shape
    height, width = seen.shape
    R, flat, pixels = view.axes, marks.reshape(-1), seen.reshape(-1)
    fx, fy, cx, cy, far = view.fx, view.fy, view.cx + 0.5, view.cy + 0.5, view.deepest + BAND
    dx, dy, dz, lowest = R[2, 0], R[2, 1], R[2, 2], 0.5 - view.origin[2]
    falls_on = np.empty(nz + 8, np.int32)
    for i in range(low[0], high[0]):
        for j in range(low[1], high[1]):
            p, q = i + 0.5 - view.origin[0], j + 0.5 - view.origin[1]
            x0 = R[0, 0] * p + R[1, 0] * q + dx * lowest
            y0 = R[0, 1] * p + R[1, 1] * q + dy * lowest
            z0 = R[0, 2] * p + R[1, 2] * q + dz * lowest
            # Only to save time: the stretch of this column that is inside the five faces of the view.
            bottom, top = float(low[2]), float(high[2])
            for inside, rate in (
                (fx * x0 + cx * z0, fx * dx + cx * dz),
                ((width - cx) * z0 - fx * x0, (width - cx) * dz - fx * dx),
                (fy * y0 + cy * z0, fy * dy + cy * dz),
                ((height - cy) * z0 - fy * y0, (height - cy) * dz - fy * dy),
                (far - z0, -dz),
            ):
                if rate > 1e-6:
                    bottom = max(bottom, -inside / rate - 0.01)
                elif rate < -1e-6:
                    top = min(top, -inside / rate + 1.01)
                elif inside < -1:
                    top = 0.0
            if bottom >= top:
                continue
            first, count = int(bottom), int(top) - int(bottom)
            for n in range((count + 7) & ~7):  # without branches, for the vector unit
                k = float(first + n)
                z = z0 + k * dz
                scale = 1 / z
                u, v = fx * (x0 + k * dx) * scale + cx, fy * (y0 + k * dy) * scale + cy
                in_view = (z > 0) & (u >= 0) & (u < width) & (v >= 0) & (v < height)
                falls_on[n] = np.int32(np.floor(v) * width + np.floor(u) if in_view else -1.0)
            for n in range(count):
                if falls_on[n] < 0:
                    continue
                d, cell, k = pixels[np.uint32(falls_on[n])], np.uint64((i * ny + j) * nz + first + n), float(first + n)
                z = z0 + k * dz
                gap, before = abs(d) - z, log_odds[cell]
                if gap <= -BAND or (gap >= BAND and before == LEAST):
                    continue
                if gap >= BAND and before < 0 and flat[cell] == 0:  # the usual case: free space
                    log_odds[cell] = believe(before, MISS)
                    wear(offsets, cell)
                    continue
                x, y, near = x0 + k * dx, y0 + k * dy, False
                if d > 0 and gap < BAND:
                    squared = x * x + y * y + z * z
                    ahead = gap * math.sqrt(squared) / z
                    if abs(ahead) < BAND:
                        near = True
                        weight = int(4 / (0.1 + (view.noise * squared) ** 2))
                        offsets[cell, 0] += weight * math.floor(ahead * STEPS + 0.5)
                        offsets[cell, 1] += weight
                        fade(offsets, cell)
                if gap > 0 and flat[cell] == 0 and (before < 0 or _is_seen_through(view, seen, x, y, z)):
                    log_odds[cell] = believe(before, MISS)
                    if not near:
                        wear(offsets, cell)
