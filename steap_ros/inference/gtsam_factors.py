"""Any GTSAM factor beside the graph's own: landmarks, loop closures, other sensors.

There are three kinds of key here. The graph has one for each state. The user's factors have GTSAM
keys, for poses and for the user's own variables. The solver has the graph's, and one for each of
the user's variables.
"""

import itertools
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import gtsam
import numpy as np

from steap_ros.arrays import FloatArray, IntArray
from steap_ros.errors import InputError
from steap_ros.inference.isam2 import Isam2, LinearFactor

# The poses' GTSAM keys are symbols with a character that nobody types. Each graph has its own range
# of them, so that a key from an earlier graph names nothing in this one.
_FIRST_POSE_KEY = gtsam.symbol("\x7f", 0)
_KEYS_PER_GRAPH = 2**36
_GRAPH_NUMBERS = itertools.count()

_DAMPING = 0.05  # on a step of the user's variables, because one bearing does not place a landmark


class GtsamFactors:
    """Factors on the base's past poses, as `gtsam.Pose2`, and on variables of the user's own.

    The methods take the graph's (N,) `keys` and (N, 2 d) `states`.
    """

    def __init__(self) -> None:
        self.solver = Isam2()
        self.values = gtsam.Values()  # the estimates of the user's variables
        self.pinned: set[int] = set()  # the graph's keys of the states that factors may refer to
        self._key_offset = _FIRST_POSE_KEY + next(_GRAPH_NUMBERS) * _KEYS_PER_GRAPH
        self._factors: list[Any] = []

    def pose_key(self, state_key: int) -> int:
        """The GTSAM key of a state's pose. It pins the state, which then stays in the graph."""
        self.pinned.add(state_key)
        return self._key_offset + state_key

    def add(self, factor: Any, values: Any | None, keys: IntArray, states: FloatArray) -> None:
        """Add a factor, with initial `values` for its new variables.

        Raises `InputError`, and changes nothing, if the factor cannot be used.
        """
        merged = gtsam.Values(self.values)
        for key in factor.keys():
            if not self._is_pose(key) and not merged.exists(key):
                if values is None or not values.exists(key):
                    name = gtsam.DefaultKeyFormatter(key)
                    raise InputError(f"the factor's variable {name} has no first guess")
                merged.insert(values.extract([key]))
        try:
            linear = factor.linearize(self._with_poses(merged, keys, states))
        except Exception as error:  # A CustomFactor may raise anything.
            raise InputError(
                f"the factor cannot be evaluated; the base's poses are Pose2: {error}"
            ) from None
        if linear is not None and not np.isfinite(linear.augmentedJacobian()).all():
            raise InputError("the factor's error or Jacobian holds a NaN or an infinity")
        if isinstance(linear, gtsam.JacobianFactor) and linear.isConstrained():
            raise InputError("the factor has a sigma of zero; give it a small one")
        self.values = merged
        self._factors.append(factor)

    def linearize(self, keys: IntArray, states: FloatArray) -> None:
        """Give the solver all factors linearized at these states, and damp the user's variables."""
        values = self._with_poses(self.values, keys, states)
        sizes = values.dims()
        self.solver.extra_factors = []
        for key in self.values.keys():
            blocks = {self.solver.extra_key(key): _DAMPING * np.eye(sizes[key])}
            self.solver.extra_factors.append(LinearFactor(blocks, np.zeros(sizes[key])))

        with _as_solver_failure():
            gaussian_factors = [factor.linearize(values) for factor in self._factors]
        for gaussian in filter(None, gaussian_factors):  # An inactive factor gives None.
            A, b = gaussian.jacobian()
            block_ends = np.cumsum([sizes[key] for key in gaussian.keys()])
            blocks = {}
            for key, block in zip(gaussian.keys(), np.hsplit(A, block_ends), strict=False):
                if self._is_pose(key):
                    # GTSAM steps in the base's frame, and the graph in the map's.
                    pose_by_state = np.eye(3, states.shape[1])
                    pose_by_state[:2, :2] = values.atPose2(key).rotation().matrix().T
                    blocks[key - self._key_offset] = block @ pose_by_state
                else:
                    blocks[self.solver.extra_key(key)] = block
            self.solver.extra_factors.append(LinearFactor(blocks, b))

    def cost(self, keys: IntArray, states: FloatArray, fraction: float) -> float:
        """The cost at these states, with the user's variables moved by a fraction of their step."""
        values = self._with_poses(self._retracted(fraction), keys, states)
        with _as_solver_failure():
            return sum(factor.error(values) for factor in self._factors)

    def accept(self, fraction: float) -> None:
        """Move the user's variables by a fraction of the solver's step."""
        self.values = self._retracted(fraction)

    def _is_pose(self, key: int) -> bool:
        return key - self._key_offset in self.pinned

    def _retracted(self, fraction: float) -> Any:
        step = gtsam.VectorValues()
        for key in self.values.keys():
            delta = self.solver.extra_step(self.solver.extra_key(key))
            if delta is not None:
                step.insert(key, fraction * delta)
        return self.values.retract(step)

    def _with_poses(self, values: Any, keys: IntArray, states: FloatArray) -> Any:
        """A copy of `values` that also holds the poses of the pinned states."""
        result = gtsam.Values(values)
        for i in np.flatnonzero(np.isin(keys, list(self.pinned))):
            result.insert(self._key_offset + int(keys[i]), gtsam.Pose2(*states[i, :3]))
        return result


@contextmanager
def _as_solver_failure() -> Iterator[None]:
    """Whatever a user's factor raises must end the goal with a named reason, and stop the robot."""
    try:
        yield
    except Exception as error:
        raise np.linalg.LinAlgError(f"an added factor raised {error!r}") from error
