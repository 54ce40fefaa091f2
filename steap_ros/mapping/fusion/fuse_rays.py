"""Fusing scans and clouds: each ray is walked cell by cell (Amanatides and Woo)."""

import math

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.compiled import kernel
from steap_ros.mapping.fusion.evidence import BAND, ENDED, GRAZING, NEAR, NEVER_SEEN, PASSED, STEPS

_BIN = math.radians(1.05)  # Rays in the same or in adjoining bins of direction are neighbours.


@kernel
def shortest_nearby(directions: FloatArray, lengths: FloatArray) -> FloatArray:
    """For each of (N, 3) rays in the map frame, the least of its own and its neighbours' lengths."""
    around, rows = math.ceil(2 * math.pi / _BIN), math.ceil(math.pi / _BIN) + 3
    least, bins = np.full((rows, around), np.inf, np.float32), np.empty((len(lengths), 2), np.int64)
    for n in range(len(lengths)):
        row = 1 + int(math.acos(min(max(directions[n, 2], -1.0), 1.0)) / _BIN)
        column = (
            int((math.atan2(directions[n, 1], directions[n, 0]) / (2 * math.pi) + 0.5) * around)
            % around
        )
        bins[n, 0], bins[n, 1], least[row, column] = (
            row,
            column,
            min(least[row, column], lengths[n]),
        )
    result = lengths.copy()
    for n in range(len(lengths)):
        span = round(
            1 / math.sqrt(max(1 - directions[n, 2] ** 2, 1e-4))
        )  # Bins narrow towards the poles.
        for row in range(bins[n, 0] - 1, bins[n, 0] + 2):
            for column in range(bins[n, 1] - span, bins[n, 1] + span + 1):
                result[n] = min(result[n], least[row, column % around])
    return result


@kernel
def _crossings(
    start: float, along: float, begin: float, count: int
) -> tuple[int, int, float, float]:
    """On one axis of a ray, from `begin` on: the first cell, the step, and where steps fall (first, period)."""
    cell = min(max(math.floor(start + begin * along), 0), count - 1)
    if along == 0:
        return cell, 0, math.inf, math.inf
    return cell, 1 if along > 0 else -1, (cell + (along > 0) - start) / along, 1 / abs(along)


@kernel
def walk(
    log_odds: FloatArray,
    offsets: FloatArray,
    marks: FloatArray,
    marked: FloatArray,
    origin: FloatArray,
    ends: FloatArray,
    hit: FloatArray,
    weights: FloatArray,
    sure: FloatArray,
) -> int:
    """Mark the cells that rays reach, list them in `marked`, add their offsets, and return their number.

    Points are in cells. A ray is grazing beyond the share `sure` of its length. `log_odds` and `offsets`
    are flat. Dark and shiny walls lose returns, so a ray without a hit opens no unknown space behind an occupied cell.
    """
    nx, ny, nz = marks.shape
    flat, count = marks.reshape(-1), 0
    for n in range(len(ends)):
        x, y, z = ends[n, 0] - origin[0], ends[n, 1] - origin[1], ends[n, 2] - origin[2]
        length = math.sqrt(x * x + y * y + z * z)
        if not 1e-9 < length < math.inf:
            continue
        x, y, z = x / length, y / length, z / length
        at, stop = 0.0, length + BAND * hit[n]
        for start, along, size in ((origin[0], x, nx), (origin[1], y, ny), (origin[2], z, nz)):
            if along != 0:
                near, far = -start / along, (size - start) / along
                at, stop = max(at, min(near, far)), min(stop, max(near, far))
            elif not 0 <= start < size:
                at = math.inf
        if at >= stop:
            continue
        i, step_i, next_i, period_i = _crossings(origin[0], x, at, nx)
        j, step_j, next_j, period_j = _crossings(origin[1], y, at, ny)
        k, step_k, next_k, period_k = _crossings(origin[2], z, at, nz)
        hidden = False
        while at < stop and 0 <= i < nx and 0 <= j < ny and 0 <= k < nz:
            cell, leave = (i * ny + j) * nz + k, min(next_i, next_j, next_k)
            if leave <= length:
                mark = PASSED | GRAZING if leave > sure[n] * length else PASSED
            else:
                mark = ENDED if hit[n] and at <= length else NEAR
            hidden |= not hit[n] and log_odds[cell] >= 0
            if hidden and log_odds[cell] == NEVER_SEEN:
                mark = GRAZING
            if flat[cell] == 0:
                marked[count] = cell
                count += 1
            ahead = (
                (ends[n, 0] - i - 0.5) * x + (ends[n, 1] - j - 0.5) * y + (ends[n, 2] - k - 0.5) * z
            )
            if hit[n] and ahead < BAND:
                offsets[cell, 0] += weights[n] * math.floor(max(ahead, -BAND) * STEPS + 0.5)
                offsets[cell, 1] += weights[n]
                mark |= NEAR
            flat[cell] |= mark
            at = leave
            if next_i == leave:
                i, next_i = i + step_i, next_i + period_i
            elif next_j == leave:
                j, next_j = j + step_j, next_j + period_j
            else:
                k, next_k = k + step_k, next_k + period_k
    return count
