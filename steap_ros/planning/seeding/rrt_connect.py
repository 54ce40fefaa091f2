"""RRT-Connect (Kuffner and LaValle) in all coordinates, along the ways that `steer` gives."""

import math

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.collision.clearance import Clearance
from steap_ros.planning.seeding.steering import breaks, made_upright, steer

_ATTEMPTS, _ATTEMPTS_IF_FIXED = 1500, 8000  # A mobile base has other seeds to try.
_REACH = 1.0  # of one step of a tree: the most that any point of the robot moves, in metres
_ROOM = 0.01  # metres


def connect(guide: FloatArray, clearance: Clearance, rng: np.random.Generator) -> FloatArray | None:
    """A dense, free path between the ends of an (M, d) `guide` that collides. Samples stray ever farther from that."""
    robot = clearance.robot
    spread = np.array([1.0, 1.0, 1.5, *np.minimum((robot.upper - robot.lower)[3:] / 2, np.pi)]) * (
        robot.lipschitz_bounds > 0
    )
    spread[:3] *= not robot.is_fixed
    attempts = _ATTEMPTS_IF_FIXED if robot.is_fixed else _ATTEMPTS
    wanted = min(_ROOM, 0.5 * float(clearance.least(guide[[0, -1]]).min()))
    trees = [_Tree(end, clearance, wanted, attempts) for end in guide[[0, -1]]]
    for attempt in range(attempts):
        near, far = sorted(trees, key=len) if attempt % 4 else trees[:: 1 if attempt % 8 else -1]
        offset = spread * rng.uniform(-1, 1, robot.dof) * min(0.25 + attempt / 100, 1.0)
        offset[:3] *= rng.random() * (1 + 2 * attempt / attempts)
        # A tree in a narrow place grows only by samples that are near it.
        around = near.any_node(rng) if attempt % 3 == 1 else None
        target = (
            guide[rng.integers(len(guide))] + offset
            if around is None
            else around + offset * rng.random() / 2
        )
        grown = near.grow(np.clip(target, robot.lower, robot.upper), _REACH) and far.grow(
            near.last, math.inf
        )
        if grown and np.array_equal(far.last, near.last):
            return np.vstack([trees[0].branch(), trees[1].branch()[-2::-1]])
    return None


class _Tree:
    def __init__(self, root: FloatArray, clearance: Clearance, wanted: float, most: int) -> None:
        self._nodes, self._edges = (
            np.tile(root, (most + 1, 1)),
            [(0, root[None])],
        )  # each node's parent, and the way
        self._clearance, self._wanted = clearance, wanted
        lipschitz_bounds = clearance.robot.lipschitz_bounds
        self._weights = (lipschitz_bounds + 0.3 * lipschitz_bounds[2] * (lipschitz_bounds > 0)) ** 2

    def __len__(self) -> int:
        return len(self._edges)

    @property
    def last(self) -> FloatArray:
        return self._nodes[len(self) - 1]

    def any_node(self, rng: np.random.Generator) -> FloatArray:
        """The newer, the likelier."""
        return self._nodes[int(len(self) * math.sqrt(rng.random()))]

    def grow(self, target: FloatArray, reach: float) -> bool:
        """Add a node as far towards `target` as is free. Returns whether there was room for one."""
        robot = self._clearance.robot
        parent = int(((self._nodes[: len(self)] - target) ** 2 @ self._weights).argmin())
        origin = self._nodes[parent]
        if math.isfinite(reach):
            length = np.abs(target - origin) @ robot.lipschitz_bounds
            if (
                end := made_upright(robot, origin + (target - origin) * reach / max(length, reach))
            ) is None:
                return False
            target = end
        line = steer(robot, origin, target)
        free = self._clearance.count_free(line, self._wanted)
        if robot.upright:
            free = min(free, int(np.append(breaks(robot, line), True).argmax()))
        last = free - 1 if free == len(line) else free - 2
        if last > 0:
            self._nodes[len(self)] = line[last]
            self._edges.append((parent, line[1 : last + 1].copy()))
        return last > 0

    def branch(self) -> FloatArray:
        """The dense way from the root to the last node."""
        chain = [len(self) - 1]
        while chain[-1]:
            chain.append(self._edges[chain[-1]][0])
        return np.vstack([self._edges[node][1] for node in reversed(chain)])
