"""The graph's bookkeeping, compiled: in NumPy it would cost more than a small graph's factors.

The arrays have a row for each of the N states. Interval i runs from state i to state i + 1.
`changed[i]` says that it needs new Gauss-Newton terms, and `costs[i]` is its cost, or NaN if that
is not known.
"""

import math

import numpy as np

from steap_ros.arrays import BoolArray, FloatArray, IntArray
from steap_ros.compiled import kernel, leaf

# The times, states, linearization points, keys, `changed` and `costs`. A named tuple would be
# slower to pass to a kernel and back.
StateArrays = tuple[FloatArray, FloatArray, FloatArray, IntArray, BoolArray, FloatArray]

# A step that has died down to this is not followed farther along the chain, as in iSAM2.
_WILDFIRE_THRESHOLD = 1e-4


@kernel
def relinearize(
    states: FloatArray, linearization_points: FloatArray, changed: BoolArray, threshold: float
) -> IntArray:
    """Move each linearization point to its state, if that is more than `threshold` away.

    Returns the intervals that need new terms, and clears their `changed`.
    """
    for i in range(len(states)):
        distance = 0.0
        for k in range(states.shape[1]):
            distance = max(distance, abs(states[i, k] - linearization_points[i, k]))
        if distance > threshold:
            changed[max(i - 1, 0)] = changed[i] = True
            for k in range(states.shape[1]):
                linearization_points[i, k] = states[i, k]
    indices = np.empty(len(states), np.int64)
    count = 0
    for i in range(len(states) - 1):
        if changed[i]:
            indices[count] = i
            count += 1
            changed[i] = False
    return indices[:count]


@leaf
def damp_and_scale(
    hessians: FloatArray, gradients: FloatArray, damping: float, scale: float
) -> None:
    """Add `damping` to the diagonal for each interval's second state. Then scale all its terms."""
    size = gradients.shape[1]
    for i in range(len(gradients)):
        for p in range(size):
            if 2 * p >= size:
                hessians[i, p, p] += damping
            gradients[i, p] *= scale
            for q in range(size):
                hessians[i, p, q] *= scale


@kernel
def trial_step(
    states: FloatArray,
    step: FloatArray,
    fraction: float,
    first_free: int,
    first: int,
    end: int,
    costs: FloatArray,
) -> tuple[FloatArray, IntArray, int]:
    """Prepare to compare the costs of the intervals from `first` to `end`, before and after a step.

    The states from `first_free` up to and including `end` move by a `fraction` of the step. So that
    one batch can evaluate both sides, this returns:

    - 2 N states: the trial's, followed by the old ones.
    - The intervals to evaluate on those: the ones that moved, then the old ones of unknown cost.
    - The number of the ones that moved.
    """
    count, state_size = states.shape
    both = np.empty((2 * count, state_size))
    first_moved, last_moved = count, -1
    for i in range(count):
        for k in range(state_size):
            both[i, k] = both[count + i, k] = states[i, k]
            if first_free <= i <= end and abs(step[i, k]) > _WILDFIRE_THRESHOLD:
                first_moved = min(first_moved, i)
                last_moved = i
    for i in range(first_moved, last_moved + 1):
        for k in range(state_size):
            both[i, k] += fraction * step[i, k]

    indices = np.empty(2 * count, np.int64)
    moved_count = 0
    for i in range(max(first_moved - 1, first), min(last_moved + 1, end)):
        indices[moved_count] = i
        moved_count += 1
    total = moved_count
    for i in range(first, end):
        if math.isnan(costs[i]):
            indices[total] = count + i
            total += 1
    return both, indices[:total], moved_count


@kernel
def sum_costs(
    costs: FloatArray,
    indices: IntArray,
    moved_count: int,
    evaluated: FloatArray,
    first: int,
    end: int,
) -> tuple[FloatArray, float, float]:
    """Sort out the costs that were `evaluated` for the intervals of a `trial_step`.

    Those of old intervals go into `costs`. Returns the trial's (N,) costs, and the sums from
    `first` to `end` before and after the step.
    """
    for n in range(moved_count, len(indices)):
        costs[indices[n] - len(costs)] = evaluated[n]
    trial_costs = costs.copy()
    for n in range(moved_count):
        trial_costs[indices[n]] = evaluated[n]
    before = after = 0.0
    for i in range(first, end):
        before += costs[i]
        after += trial_costs[i]
    return trial_costs, before, after


@leaf
def step_sizes(step: FloatArray, now: int) -> tuple[float, float]:
    """The largest change of any configuration's element: up to the state `now`, and in all."""
    largest = largest_in_past = 0.0
    for i in range(len(step)):
        for k in range(step.shape[1] // 2):
            largest = max(largest, abs(step[i, k]))
        if i <= now:
            largest_in_past = largest
    return largest_in_past, largest


@kernel
def splice(
    old: StateArrays,
    first: int,
    end: int,
    new_times: FloatArray,
    new_states: FloatArray,
    first_key: int,
) -> StateArrays:
    """Put new states, with keys from `first_key` up, in place of those from `first` to `end`."""
    old_times, old_states, old_points, old_keys, old_changed, old_costs = old
    count = len(old_times) - (end - first) + len(new_times)
    state_size = new_states.shape[1]
    times = np.empty(count)
    states = np.empty((count, state_size))
    points = np.empty((count, state_size))
    keys = np.empty(count, np.int64)
    changed = np.empty(count, np.bool_)
    costs = np.empty(count)
    for i in range(count):
        n = i - first  # the index among the new states
        if 0 <= n < len(new_times):
            times[i] = new_times[n]
            keys[i] = first_key + n
            for k in range(state_size):
                states[i, k] = points[i, k] = new_states[n, k]
        else:
            j = i if n < 0 else end + n - len(new_times)  # the index among the old states
            times[i] = old_times[j]
            keys[i] = old_keys[j]
            changed[i] = old_changed[j]
            costs[i] = old_costs[j]
            for k in range(state_size):
                states[i, k] = old_states[j, k]
                points[i, k] = old_points[j, k]
        # The intervals at the splice are new, and a new first state has a new prior.
        if -1 <= n < len(new_times) or i == first == 0:
            changed[i] = True
            costs[i] = math.nan
    return times, states, points, keys, changed, costs
