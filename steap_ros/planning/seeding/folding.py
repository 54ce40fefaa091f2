"""Make a seed travel tucked: the arm folds as the base sets off, and unfolds on the approach."""

import itertools

import numpy as np

from steap_ros.arrays import BoolArray, FloatArray
from steap_ros.interruption import checkpoint
from steap_ros.planning.constraints.constraint_set import ConstraintSet
from steap_ros.planning.seeding.path_simplification import repair
from steap_ros.planning.seeding.steering import densify, step_times
from steap_ros.planning.tuck import FOLDING_DISTANCE, driven_distances

# When the arm may begin and finish folding, as shares of the time for `FOLDING_DISTANCE`.
_WINDOWS = ((0.0, 1.0), (0.0, 0.5), (0.3, 1.0))
# In these the base all but waits, until the arm is in or once the arm is clear. They come last.
_SHORT_WINDOWS = ((0.0, 0.2), (0.6, 1.0), (0.0, 0.02))
_BOW_WIDTHS = np.linspace(0.2, 1.0, 40).tolist()  # radians or metres, one sigma for each joint
_BOW_POINTS = 9


def with_folded_arm(
    path: FloatArray, pose: FloatArray, constraints: ConstraintSet
) -> FloatArray | None:
    """A dense (M, d) seed, with its arm in a (d,) travel pose between its ends; None if that fails.

    The base keeps its way, and is slowed later if the arm needs the time.
    Continuous joints unwind again, so they end within a half turn of their start.
    """
    robot = constraints.robot
    folded = np.where(np.isnan(pose), path, pose)
    goal = np.where(np.isnan(pose), path[-1], path[0] + robot.difference(path[-1], path[0]))
    driven = driven_distances(folded)
    middle = int(driven.searchsorted(driven[-1] / 2))
    rng = np.random.default_rng(0)
    leaving = _fold(constraints, path[0], folded[: middle + 1], ~np.isnan(pose), rng)
    arriving = _fold(constraints, goal, folded[middle:][::-1], ~np.isnan(pose), rng)[::-1]
    return repair(np.vstack([leaving, arriving[1:]]), constraints, rng, smooths_detours=True)


def _fold(
    constraints: ConstraintSet,
    end: FloatArray,
    folded: FloatArray,
    is_folding: BoolArray,
    rng: np.random.Generator,
) -> FloatArray:
    """A dense path that starts at the (d,) `end`, and soon joins the (M, d) `folded` one.

    The joints go straight if they can, or else on ever wider bows. This disturbs the base less than
    a repair. If all of them collide, the straight way is returned.
    """
    robot = constraints.robot
    joined = np.count_nonzero(driven_distances(folded) <= FOLDING_DISTANCE)
    head, tail = folded[:joined], folded[joined:]
    elapsed = np.append(0.0, np.maximum(step_times(robot, head), 1e-9).cumsum())
    change = end - folded[0]
    needed = float((np.abs(change) / robot.max_speed).max())  # A quick arm is in sooner.
    windows = np.vstack([(0.0, min(needed, elapsed[-1])), elapsed[-1] * np.array(_WINDOWS)])

    def attempt(window: FloatArray, bow: FloatArray) -> FloatArray:
        begin, finish = window
        times = np.union1d(elapsed, np.linspace(begin, finish, _BOW_POINTS))
        corners = np.column_stack([np.interp(times, elapsed, axis) for axis in head.T])
        shares = np.clip((finish - times) / max(finish - begin, 1e-9), 0, 1)
        corners += np.outer(shares, change) + np.outer(4 * shares * (1 - shares), bow)
        corners = np.vstack([end, np.clip(corners[1:], robot.lower, robot.upper), *tail[:1]])
        return constraints.project(densify(corners, robot.lipschitz_bounds))

    for group in (windows, elapsed[-1] * np.array(_SHORT_WINDOWS)):
        for window, width in zip(itertools.cycle(group), [0.0] * len(group) + _BOW_WIDTHS):
            checkpoint()
            path = attempt(window, width * rng.normal(size=robot.dof) * is_folding)
            if constraints.allows(path):
                return np.vstack([path, tail[1:]])
    return np.vstack([attempt(windows[0], np.zeros(robot.dof)), tail[1:]])
