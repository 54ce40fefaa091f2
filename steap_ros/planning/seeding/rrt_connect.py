"""RRT-Connect (Kuffner and LaValle) for base and arm together, with the edges of `steer`."""

import math
from typing import NamedTuple

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.interruption import checkpoint
from steap_ros.planning.constraints.constraint_set import ConstraintSet
from steap_ros.planning.seeding.steering import steer
from steap_ros.robot.model import Robot

_MAX_SAMPLES = 1500
_MAX_SAMPLES_IF_FIXED = 8000  # A fixed base has no other seeds to try.
_STEP_LENGTH = 1.0  # metres that any point of the robot moves when a tree is extended
_PADDING = 0.01  # metres
_BASE_SPREAD = (1.0, 1.0, 1.5)  # of the samples around the guide: x, y and yaw


def connect(
    guide: FloatArray, constraints: ConstraintSet, rng: np.random.Generator
) -> FloatArray | None:
    """A dense, allowed path between the ends of an (M, d) `guide`; None if none is found.

    The samples start near the guide, and stray ever farther from it.
    """
    robot = constraints.robot
    spread = _sample_spread(robot)
    max_samples = _MAX_SAMPLES_IF_FIXED if robot.is_fixed else _MAX_SAMPLES
    ends = guide[[0, -1]]
    padding = min(_PADDING, 0.5 * float(constraints.clearance.to_nearest(ends).min()))
    from_start = _Tree(ends[0], constraints, padding, max_samples, is_inbound=False)
    from_goal = _Tree(ends[1], constraints, padding, max_samples, is_inbound=True)
    for number in range(max_samples):
        checkpoint()
        # The smaller tree gets most samples, and the two take turns at the rest.
        if number % 4:
            extended, other = sorted((from_start, from_goal), key=len)
        else:
            extended, other = (from_start, from_goal) if number % 8 else (from_goal, from_start)

        offset = spread * rng.uniform(-1, 1, robot.dof) * min(0.25 + number / 100, 1.0)
        offset[:3] *= rng.random() * (1 + 2 * number / max_samples)
        if number % 3 == 1:  # A tree in a narrow place grows only by samples that are near it.
            sample = extended.random_node(rng) + offset * rng.random() / 2
        else:
            sample = guide[rng.integers(len(guide))] + offset

        has_grown = extended.extend(np.clip(sample, robot.lower, robot.upper))
        if has_grown and other.connect(extended.last) and np.array_equal(other.last, extended.last):
            return np.vstack([from_start.branch(), from_goal.branch()[-2::-1]])
    return None


def _sample_spread(robot: Robot) -> FloatArray:
    """(d,) how far a sample may be from the guide. What moves no sphere is not sampled."""
    joint_spread = np.minimum((robot.upper - robot.lower)[3:] / 2, np.pi)
    spread = np.array([*_BASE_SPREAD, *joint_spread]) * (robot.lipschitz_bounds > 0)
    if robot.is_fixed:
        spread[:3] = 0
    return spread


class _Edge(NamedTuple):
    parent: int
    path: FloatArray  # (M, d) dense samples from after the parent to the node


class _Tree:
    def __init__(
        self,
        root: FloatArray,
        constraints: ConstraintSet,
        padding: float,
        max_nodes: int,
        is_inbound: bool,
    ) -> None:
        """The edges of an inbound tree will be driven towards its root."""
        self._steers_to_root = is_inbound and constraints.in_view is not None
        self._nodes = np.tile(root, (max_nodes + 1, 1))
        self._edges = [_Edge(0, root[None])]
        self._constraints = constraints
        self._padding = padding
        bounds = constraints.robot.lipschitz_bounds
        self._metric = (bounds + 0.3 * bounds[2] * (bounds > 0)) ** 2

    def __len__(self) -> int:
        return len(self._edges)

    @property
    def last(self) -> FloatArray:
        """(d,) the newest node."""
        return self._nodes[len(self) - 1]

    def random_node(self, rng: np.random.Generator) -> FloatArray:
        """(d,) any node. The newer it is, the likelier."""
        return self._nodes[int(len(self) * math.sqrt(rng.random()))]

    def extend(self, target: FloatArray) -> bool:
        """Grow by at most one step towards a (d,) target. Returns whether a node was added."""
        parent = self._nearest(target)
        origin = self._nodes[parent]
        length = np.abs(target - origin) @ self._constraints.robot.lipschitz_bounds
        step = (target - origin) * _STEP_LENGTH / max(length, _STEP_LENGTH)
        end = self._constraints.project_sample(origin + step)
        return end is not None and self._grow(parent, end)

    def connect(self, target: FloatArray) -> bool:
        """Grow as far as is allowed towards a (d,) target. Returns whether a node was added."""
        return self._grow(self._nearest(target), target)

    def branch(self) -> FloatArray:
        """The dense (M, d) path from the root to the newest node."""
        chain = [len(self) - 1]
        while chain[-1]:
            chain.append(self._edges[chain[-1]].parent)
        return np.vstack([self._edges[node].path for node in reversed(chain)])

    def _nearest(self, target: FloatArray) -> int:
        return int(((self._nodes[: len(self)] - target) ** 2 @ self._metric).argmin())

    def _grow(self, parent: int, target: FloatArray) -> bool:
        if self._steers_to_root:
            line = steer(self._constraints, target, self._nodes[parent])[::-1]
        else:
            line = steer(self._constraints, self._nodes[parent], target)
        allowed = self._constraints.count_allowed(line, self._padding)
        # Before an obstacle, the node stays one sample back, so that it has room to branch.
        last = allowed - 1 if allowed == len(line) else allowed - 2
        if last <= 0:
            return False
        self._nodes[len(self)] = line[last]
        self._edges.append(_Edge(parent, line[1 : last + 1].copy()))
        return True
