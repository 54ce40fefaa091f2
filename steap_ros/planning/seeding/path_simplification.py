"""Polylines of configurations, (M, d): making them free of collision, and short."""

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.collision.clearance import Clearance
from steap_ros.planning.seeding.rrt_connect import connect
from steap_ros.planning.seeding.steering import breaks, densify, effort, keep_upright, steer


def repair(path: FloatArray, clearance: Clearance, rng: np.random.Generator) -> FloatArray | None:
    """Replace each colliding stretch by a whole-body detour. Both ends must be free. None if one resists."""
    robot = clearance.robot
    path = keep_upright(robot, densify(path, robot.lipschitz_bounds))
    gaps = np.where(breaks(robot, path), -1.0, clearance.least(path))
    roomy = np.flatnonzero(gaps >= min(0.03, np.median(gaps)))
    anchors = np.unique([0, *roomy[gaps[roomy] >= 0], len(path) - 1])
    pieces, done = [], 0
    for hit in np.flatnonzero(gaps < 0):
        if hit > done:
            after = anchors.searchsorted(hit)
            a, b = anchors[after - 1], anchors[after]
            detour = connect(path[a : b + 1], clearance, rng)
            if detour is None:
                return None
            pieces += [path[done:a], detour[:-1]]
            done = b
    return np.vstack([*pieces, path[done:]])


def shorten(
    path: FloatArray, clearance: Clearance, margin: float, rng: np.random.Generator
) -> FloatArray:
    """Take short cuts in a dense path that keep `margin` metres of clearance, or as much as it had there."""
    robot, gaps = clearance.robot, clearance(path, margin)[0]
    for _ in range(min(20 + len(path) // 4, 60 if robot.is_fixed else 400)):
        a = int(rng.integers(len(path)))
        b = a + int((2 * rng.integers(2) - 1) * 10 * 25 ** rng.random())
        a, b = sorted((a, min(max(b, 0), len(path) - 1)))
        cut, before = steer(robot, path[a], path[b]), gaps[a : b + 1]
        if robot.is_differential and effort(robot, cut) >= effort(robot, path[a : b + 1]):
            continue
        if robot.upright and (len(cut) > len(before) or breaks(robot, cut).any()):
            continue
        to_map, to_self = clearance(cut, margin)
        if (
            to_self.min() >= 0
            and to_map.min() >= max(before.min(), 0)
            and to_map.mean() >= before.mean() - 0.1 * margin
        ):
            path, gaps = (
                np.vstack([path[:a], cut, path[b + 1 :]]),
                np.concatenate([gaps[:a], to_map, gaps[b + 1 :]]),
            )
    return path
