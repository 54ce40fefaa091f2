"""The graph's bookkeeping at each step, compiled: on a small graph it would cost more than the factors."""

import math

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.compiled import kernel, leaf

Columns = tuple[
    FloatArray, FloatArray, FloatArray, FloatArray, FloatArray, FloatArray
]  # times, states, linearized, keys, changed, costs

_NEGLIGIBLE = 1e-4  # A step that has died down to this is not followed farther along the chain.


@kernel
def relinearize(
    states: FloatArray, linearized: FloatArray, changed: FloatArray, threshold: float
) -> FloatArray:
    """Move the linearization points that are too far behind. Returns the intervals that need new terms."""
    for i in range(len(states)):
        farthest = 0.0
        for k in range(states.shape[1]):
            farthest = max(farthest, abs(states[i, k] - linearized[i, k]))
        if farthest > threshold:
            changed[max(i - 1, 0)] = changed[i] = True
            for k in range(states.shape[1]):
                linearized[i, k] = states[i, k]
    intervals, count = np.empty(len(states), np.int64), 0
    for i in range(len(states) - 1):
        intervals[count], count, changed[i] = i, count + changed[i], False
    return intervals[:count]


@leaf
def damp_and_scale(
    hessians: FloatArray, gradients: FloatArray, damping: float, scale: float
) -> None:
    """Damp each interval's second state, and then scale all its terms."""
    size = gradients.shape[1]
    for i in range(len(gradients)):
        for p in range(size):
            hessians[i, p, p] += damping * (2 * p >= size)
            gradients[i, p] *= scale
            for q in range(size):
                hessians[i, p, q] *= scale


@kernel
def trial(
    states: FloatArray,
    step: FloatArray,
    share: float,
    low: int,
    high: int,
    first: int,
    costs: FloatArray,
) -> tuple[FloatArray, FloatArray, int]:
    """Move the states `low` to `high` by a share of the step, and say which costs from `first` on are needed.

    Returns the moved states followed by the old ones, 2 N in all; the intervals to evaluate on them; and how
    many of those were moved. The rest are old intervals whose `costs` are not known, which ride along.
    """
    count, width = states.shape
    both, earliest, latest = np.empty((2 * count, width)), count, -1
    for i in range(count):
        for k in range(width):
            both[i, k] = both[count + i, k] = states[i, k]
            if low <= i <= high and abs(step[i, k]) > _NEGLIGIBLE:
                earliest, latest = min(earliest, i), i
    for i in range(earliest, latest + 1):
        for k in range(width):
            both[i, k] += share * step[i, k]
    which, moved = np.empty(2 * count, np.int64), 0
    for i in range(max(earliest - 1, first), min(latest + 1, high)):
        which[moved], moved = i, moved + 1
    total = moved
    for i in range(first, high):
        which[total], total = count + i, total + math.isnan(costs[i])
    return both, which[:total], moved


@kernel
def tally(
    costs: FloatArray, which: FloatArray, moved: int, found: FloatArray, first: int, end: int
) -> tuple[FloatArray, float, float]:
    """File the costs `found` for a `trial`. Returns the moved states' costs, and the two sums over a range."""
    for n in range(moved, len(which)):
        costs[which[n] - len(costs)] = found[n]
    trial_costs, before, after = costs.copy(), 0.0, 0.0
    for n in range(moved):
        trial_costs[which[n]] = found[n]
    for i in range(first, end):
        before, after = before + costs[i], after + trial_costs[i]
    return trial_costs, before, after


@leaf
def largest(step: FloatArray, now: int) -> tuple[float, float]:
    """The largest change of a configuration up to the state `now`, and of any."""
    so_far, of_past = 0.0, 0.0
    for i in range(len(step)):
        for k in range(step.shape[1] // 2):
            so_far = max(so_far, abs(step[i, k]))
        of_past = so_far if i <= now else of_past
    return of_past, so_far


@kernel
def splice(
    old: Columns, first: int, end: int, times: FloatArray, states: FloatArray, key: int
) -> Columns:
    """Put new states, with keys from `key` up, in place of those from `first` to `end`."""
    count, width = len(old[0]) - (end - first) + len(times), states.shape[1]
    stamps, current, linearized = (
        np.empty(count),
        np.empty((count, width)),
        np.empty((count, width)),
    )
    keys, changed, costs = np.empty(count, np.int64), np.empty(count, np.bool_), np.empty(count)
    for i in range(count):
        n = i - first
        if 0 <= n < len(times):
            stamps[i], keys[i] = times[n], key + n
            for k in range(width):
                current[i, k] = linearized[i, k] = states[n, k]
        else:
            j = i if n < 0 else end + n - len(times)
            stamps[i], keys[i], changed[i], costs[i] = old[0][j], old[3][j], old[4][j], old[5][j]
            for k in range(width):
                current[i, k], linearized[i, k] = old[1][j, k], old[2][j, k]
        if -1 <= n < len(times) or i == first == 0:
            changed[i], costs[i] = True, math.nan
    return stamps, current, linearized, keys, changed, costs
