"""Repair and shortcut a path, which is an (M, d) polyline of configurations."""

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.interruption import checkpoint
from steap_ros.planning.constraints.constraint_set import ConstraintSet
from steap_ros.planning.seeding.rrt_connect import connect
from steap_ros.planning.seeding.steering import densify, driving_time, steer

_ANCHOR_CLEARANCE = 0.03  # metres, at the samples where a detour may begin or end
_MAX_SHORTCUTS = 400
_MAX_SHORTCUTS_IF_FIXED = 60
_MAX_CLEARANCE_LOSS = 0.1  # on average along a shortcut, as a share of the margin


def repair(
    path: FloatArray,
    constraints: ConstraintSet,
    rng: np.random.Generator,
    smooths_detours: bool = False,
) -> FloatArray | None:
    """Replace each forbidden part by a whole-body detour; None if there is none for some part.

    Both ends of the path must be allowed.
    `smooths_detours` is for a path that will take no shortcuts as a whole.
    """
    path = constraints.project(densify(path, constraints.robot.lipschitz_bounds))
    is_allowed = constraints.mask(path)
    gaps = constraints.clearance.to_nearest(path)
    gaps[~is_allowed & (gaps >= 0)] = -1.0
    is_roomy = is_allowed & (gaps >= min(_ANCHOR_CLEARANCE, np.median(gaps)))
    anchors = np.unique([0, *np.flatnonzero(is_roomy), len(path) - 1])

    pieces = []
    repaired_until = 0
    for forbidden in np.flatnonzero(~is_allowed):
        if forbidden <= repaired_until:
            continue
        next_anchor = anchors.searchsorted(forbidden)
        first, last = anchors[next_anchor - 1], anchors[next_anchor]
        detour = connect(path[first : last + 1], constraints, rng)
        if detour is None:
            return None
        if smooths_detours:
            detour = shortcut(detour, constraints, _ANCHOR_CLEARANCE, rng)
        pieces += [path[repaired_until:first], detour[:-1]]
        repaired_until = last
    return np.vstack([*pieces, path[repaired_until:]])


def shortcut(
    path: FloatArray, constraints: ConstraintSet, margin: float, rng: np.random.Generator
) -> FloatArray:
    """Take random shortcuts in a dense path.

    Each keeps `margin` metres from obstacles, or as much as the path had there.
    """
    robot = constraints.robot
    to_obstacles = constraints.clearance.to_obstacles
    gaps = to_obstacles(path, margin)
    must_turn = robot.is_differential or constraints.in_view  # A cut may then take longer.
    max_attempts = _MAX_SHORTCUTS_IF_FIXED if robot.is_fixed else _MAX_SHORTCUTS
    for _ in range(min(20 + len(path) // 4, max_attempts)):
        checkpoint()
        first, last = _random_span(len(path), rng)
        span = slice(first, last + 1)
        cut = steer(constraints, path[first], path[last])
        if must_turn and driving_time(constraints, cut) >= driving_time(constraints, path[span]):
            continue
        if constraints.has_projection and len(cut) > len(path[span]):
            continue
        cut_gaps = to_obstacles(cut, margin)
        keeps_min = cut_gaps.min() >= gaps[span].min()
        keeps_mean = cut_gaps.mean() >= gaps[span].mean() - _MAX_CLEARANCE_LOSS * margin
        if keeps_min and keeps_mean and constraints.allows(cut):
            path = np.vstack([path[:first], cut, path[last + 1 :]])
            gaps = np.concatenate([gaps[:first], cut_gaps, gaps[last + 1 :]])
    return path


def _random_span(count: int, rng: np.random.Generator) -> tuple[int, int]:
    """Two of `count` indices in order, 10 to 250 apart unless the path ends sooner."""
    one = int(rng.integers(count))
    direction = 2 * rng.integers(2) - 1
    other = one + int(direction * 10 * 25 ** rng.random())
    other = min(max(other, 0), count - 1)
    return min(one, other), max(one, other)
