"""What each cell stores, and how one reading updates it.

- `log_odds` (int8) is the log-odds that the cell is occupied, in tenths, clamped as in OctoMap.
- `offsets` (two int32) is a truncated signed distance as in KinectFusion, kept as two sums over the
  rays that ended near the cell: of weight times offset, and of weight. A ray's offset is how far
  beyond the cell's centre it ended, so it is negative in a cell behind a surface.

A reading first sets marks on the cells that it reaches, and `apply_marks` then updates each of them
once. Everything is an integer, so the order of the rays has no effect.

Every upper-case name in this module is also a constant of the CUDA source.
"""

import numpy as np
from numpy.typing import NDArray

from steap_ros.arrays import Int8Array, Int32Array, UInt8Array
from steap_ros.compiled import inline, leaf

LOG_ODDS_HIT = 9  # p = 0.71
LOG_ODDS_MISS = -4  # p = 0.40
MIN_LOG_ODDS = -20  # p = 0.12
MAX_LOG_ODDS = 35  # p = 0.97
LOG_ODDS_UNKNOWN = -128  # No reading has reached the cell.

# The two entries of a cell's offsets.
OFFSET_SUM = 0
WEIGHT_SUM = 1

TRUNCATION = 2  # cells before and behind a surface that get an offset
OFFSET_SCALE = 64  # units of an offset in one cell
MAX_WEIGHT = 8000  # Past this both sums are halved, so that a cell can still follow a change.
MAX_RAYS = 400_000  # More rays than this through one cell would overflow its sums.

# A ray's weight is WEIGHT_SCALE / (MIN_VARIANCE + the variance of its range in square cells).
WEIGHT_SCALE = 4
MIN_VARIANCE = 0.1
# A return too noisy to be a hit still clears up to this many standard deviations short of itself.
CLEARING_SIGMAS = 3

# The bits of a cell's mark.
MARK_HIT = 1  # A ray ended in the cell.
MARK_MISS = 2  # A ray passed through it.
MARK_GRAZING = 4  # A neighbour of that ray had already ended, so a thin surface may be here.
MARK_NEAR_SURFACE = 8  # A ray ended within the truncation distance.


@inline
def updated_log_odds(log_odds: int, change: int) -> int:
    """The clamped log-odds after a hit or a miss. An unknown cell starts from p = 0.5."""
    prior = 0 if log_odds == LOG_ODDS_UNKNOWN else log_odds
    return min(max(prior + change, MIN_LOG_ODDS), MAX_LOG_ODDS)


@inline
def cap_weight(offsets: Int32Array, cell: int) -> None:
    """Halve a cell's sums until its weight is at most `MAX_WEIGHT`. That keeps their mean."""
    while offsets[cell, WEIGHT_SUM] > MAX_WEIGHT:
        offsets[cell, OFFSET_SUM] >>= 1
        offsets[cell, WEIGHT_SUM] >>= 1


@inline
def carve(offsets: Int32Array, cell: int) -> None:
    """Move a negative mean offset towards free space, after a reading saw no surface nearby."""
    if offsets[cell, OFFSET_SUM] < 0:
        weight = offsets[cell, WEIGHT_SUM] // 8 + 1
        offsets[cell, OFFSET_SUM] += weight * TRUNCATION * OFFSET_SCALE // 2


@leaf
def apply_marks(
    log_odds: Int8Array, offsets: Int32Array, marks: UInt8Array, marked_cells: NDArray[np.uint32]
) -> None:
    """Give each marked cell its hit or its miss, and reset its mark. Cells have flat indices.

    A hit beats a miss, and a grazing ray does not clear an occupied cell.
    """
    for cell in marked_cells:
        mark = marks[cell]
        before = log_odds[cell]
        if mark & MARK_HIT:
            log_odds[cell] = updated_log_odds(before, LOG_ODDS_HIT)
        elif mark & MARK_MISS and not (mark & MARK_GRAZING and before >= 0):
            log_odds[cell] = updated_log_odds(before, LOG_ODDS_MISS)
            if not mark & (MARK_NEAR_SURFACE | MARK_GRAZING):
                carve(offsets, cell)
        cap_weight(offsets, cell)
        marks[cell] = 0
