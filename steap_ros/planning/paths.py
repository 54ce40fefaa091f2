"""Polylines of configurations, (M, d): making them free of collision, and short."""

import numpy as np

from steap_ros.compiled import Array
from steap_ros.planning.clearance import Clearance

_SPACING = 0.04  # the most that any point of the robot moves from one sample to the next, in metres
_TREE_SIZE = 1500
_REACH = 1.0  # of one step of a tree, measured as `_SPACING` is


def densify(path: Array, levers: Array) -> Array:
    """The same polyline, evenly sampled, with its corners kept."""
    counts = np.maximum(np.ceil(np.abs(np.diff(path, axis=0)) @ levers / _SPACING), 1).astype(int)
    segment = np.repeat(np.arange(len(counts)), counts)
    fraction = (np.arange(len(segment)) - (np.cumsum(counts) - counts)[segment]) / counts[segment]
    return np.vstack([path[segment] + fraction[:, None] * (path[segment + 1] - path[segment]), path[-1]])


def least_gap(clearance: Clearance, a: Array, b: Array, enough: float) -> float:
    """The least clearance on the straight line from `a` to `b`."""
    return float(clearance.least(densify(np.array([a, b]), clearance.robot.levers), enough).min())


def repair(path: Array, clearance: Clearance, rng: np.random.Generator) -> Array | None:
    """Replace each colliding stretch by a whole-body detour. Both ends must be free. None if one resists."""
    path = densify(path, clearance.robot.levers)
    gaps = clearance.least(path)
    roomy = np.flatnonzero(gaps >= min(0.03, np.median(gaps)))
    anchors = np.unique([0, *roomy[gaps[roomy] >= 0], len(path) - 1])
    pieces, done = [], 0
    for hit in np.flatnonzero(gaps < 0):
        if hit > done:
            after = anchors.searchsorted(hit)
            a, b = anchors[after - 1], anchors[after]
            detour = _connect(path[a], path[b], path[a : b + 1], clearance, rng)
            if detour is None:
                return None
            pieces += [path[done:a], detour[:-1]]
            done = b
    return np.vstack([*pieces, path[done:]])


def shorten(path: Array, clearance: Clearance, margin: float, rng: np.random.Generator) -> Array:
    """Take straight short cuts that keep `margin` metres of clearance, or as much as the path had there."""
    levers = clearance.robot.levers
    path = densify(path, levers)
    gaps = clearance(path, margin)[0]
    for _ in range(min(20 + len(path) // 4, 400)):
        a = int(rng.integers(len(path)))
        b = a + int(rng.choice((-1, 1)) * 10 * 25 ** rng.random())
        a, b = sorted((a, min(max(b, 0), len(path) - 1)))
        cut = densify(path[[a, b]], levers)
        to_map, to_self = clearance(cut, margin)
        before = gaps[a : b + 1]
        if (
            to_self.min() >= 0
            and to_map.min() >= max(before.min(), 0)
            and to_map.mean() >= before.mean() - 0.1 * margin
        ):
            path, gaps = (np.vstack([path[:a], cut, path[b + 1 :]]), np.concatenate([gaps[:a], to_map, gaps[b + 1 :]]))
    return path


def _connect(a: Array, b: Array, guide: Array, clearance: Clearance, rng: np.random.Generator) -> Array | None:
    """RRT-Connect (Kuffner and LaValle), sampling ever farther from the `guide` that collides."""
    robot = clearance.robot
    spread = np.array([1.0, 1.0, 1.5, *np.minimum((robot.upper - robot.lower)[3:] / 2, np.pi)]) * (robot.levers > 0)
    wanted = min(0.01, float(clearance.least(np.array([a, b])).min()))
    trees = [_Tree(a, clearance, wanted), _Tree(b, clearance, wanted)]
    for attempt in range(_TREE_SIZE):
        near, far = trees[attempt % 2], trees[1 - attempt % 2]
        offset = spread * rng.uniform(-1, 1, robot.dof) * min(0.25 + attempt / 100, 1.0)
        offset[:3] *= rng.random() * (1 + 2 * attempt / _TREE_SIZE)
        target = np.clip(guide[rng.integers(len(guide))] + offset, robot.lower, robot.upper)
        if near.grow(target, _REACH) and far.grow(near.last, np.inf) and np.array_equal(far.last, near.last):
            return np.array([*trees[0].branch()[::-1], *trees[1].branch()[1:]])
    return None


class _Tree:
    def __init__(self, root: Array, clearance: Clearance, wanted: float) -> None:
        self._nodes, self._parents = np.tile(root, (_TREE_SIZE + 1, 1)), [0]
        self._clearance, self._wanted = clearance, wanted

    @property
    def last(self) -> Array:
        return self._nodes[len(self._parents) - 1]

    def grow(self, target: Array, reach: float) -> bool:
        """Add a node as far towards `target` as is free. Returns whether there was room for one."""
        levers = self._clearance.robot.levers
        lengths = np.abs(self._nodes[: len(self._parents)] - target) @ levers
        parent = int(lengths.argmin())
        if lengths[parent] > reach:
            target = self._nodes[parent] + (target - self._nodes[parent]) * reach / lengths[parent]
        line = densify(np.array([self._nodes[parent], target]), levers)
        blocked = np.flatnonzero(self._clearance.least(line, self._wanted) < self._wanted)
        end = blocked[0] - 2 if len(blocked) else len(line) - 1
        if end > 0:
            self._nodes[len(self._parents)] = line[end]
            self._parents.append(parent)
        return end > 0

    def branch(self) -> list[Array]:
        """From the last node back to the root."""
        chain = [len(self._parents) - 1]
        while chain[-1]:
            chain.append(self._parents[chain[-1]])
        return list(self._nodes[chain])
