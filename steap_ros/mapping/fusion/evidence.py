"""What a cell remembers, and how a reading changes that. It is all in integers, so the order of rays has no effect.

`log_odds` is in tenths. `offsets` holds two sums over the rays that passed near a surface: of weight times how far
beyond the cell's centre they ended, and of weight.
"""

from steap_ros.arrays import FloatArray
from steap_ros.compiled import inline, leaf

# A hit is p = 0.71, a miss p = 0.40, and belief stops at 0.12 and 0.97.
HIT, MISS, MIN_LOG_ODDS, MAX_LOG_ODDS = 9, -4, -20, 35
NEVER_SEEN = -128

BAND = 2  # Offsets are cut off at this many cells before and behind a surface.
STEPS = 64  # of an offset, in a cell
MAX_WEIGHT = 8000  # Past this both sums are halved, so that a cell can still follow a change.
MAX_RAYS = 400_000  # More than this in one cell would overflow its sums.

# What one reading found in a cell. A ray is GRAZING where one next to it has already ended, and NEAR around its end.
ENDED, PASSED, GRAZING, NEAR = 1, 2, 4, 8


@inline
def believe(before: int, change: int) -> int:
    """The log-odds after a hit or a miss."""
    return min(max((0 if before == NEVER_SEEN else before) + change, MIN_LOG_ODDS), MAX_LOG_ODDS)


@inline
def fade(offsets: FloatArray, cell: int) -> None:
    while offsets[cell, 1] > MAX_WEIGHT:
        offsets[cell, 0] >>= 1
        offsets[cell, 1] >>= 1


@inline
def wear(offsets: FloatArray, cell: int) -> None:
    """A reading saw no surface near this cell. If it was taken to be behind one, that belief shrinks."""
    if offsets[cell, 0] < 0:
        offsets[cell, 0] += (offsets[cell, 1] // 8 + 1) * BAND * STEPS // 2


@leaf
def settle(
    log_odds: FloatArray, offsets: FloatArray, marks: FloatArray, marked: FloatArray
) -> None:
    """Turn the marks of the `marked` cells into belief, and wipe them. Arrays are flat."""
    for cell in marked:
        mark, before = marks[cell], log_odds[cell]
        if mark & ENDED:
            log_odds[cell] = believe(before, HIT)
        elif mark & PASSED and not (mark & GRAZING and before >= 0):
            log_odds[cell] = believe(before, MISS)
            if not mark & (NEAR | GRAZING):
                wear(offsets, cell)
        fade(offsets, cell)
        marks[cell] = 0
