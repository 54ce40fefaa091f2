"""Any GTSAM factor beside the graph's own: landmarks, loop closures, other sensors."""

import itertools
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import gtsam
import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.errors import InputError
from steap_ros.inference.isam2 import Isam2, LinearFactor

_STATES = gtsam.symbol(
    "\x7f", 0
)  # A state's Pose2 has this plus its key. Nobody types that letter.
_GRAPHS = itertools.count()
_DAMPING = 0.05  # on a step of the user's variables: one bearing does not place a landmark


class GtsamFactors:
    """Factors on the base's past poses, as `gtsam.Pose2`, and on variables of the user's own."""

    def __init__(self) -> None:
        self.solver = Isam2()
        self.values = gtsam.Values()  # the estimates of the user's variables
        self.kept: set[int] = set()  # the states that factors may refer to
        self._first = (
            _STATES + next(_GRAPHS) * 2**36
        )  # A key from an earlier graph names nothing in this one.
        self._factors: list[Any] = []

    def pose_key(self, state: int) -> int:
        self.kept.add(state)
        return self._first + state

    def add(self, factor: Any, values: Any | None, keys: FloatArray, states: FloatArray) -> None:
        """Add a factor, with first guesses for its new variables. Nothing changes if it is refused."""
        merged = gtsam.Values(self.values)
        for key in factor.keys():
            if key - self._first not in self.kept and not merged.exists(key):
                if values is None or not values.exists(key):
                    raise InputError(
                        f"the factor's variable {gtsam.DefaultKeyFormatter(key)} has no first guess"
                    )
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

    def linearize(self, keys: FloatArray, states: FloatArray) -> None:
        """Give the solver all factors, linearized at these states."""
        values, width = self._with_poses(self.values, keys, states), states.shape[1]
        sizes, self.solver.extra = values.dims(), []
        for key in self.values.keys():
            self.solver.extra.append(
                LinearFactor(
                    {self.solver.name(key): _DAMPING * np.eye(sizes[key])}, np.zeros(sizes[key])
                )
            )
        with _as_solver_failure():
            linears = [factor.linearize(values) for factor in self._factors]
        for linear in filter(None, linears):
            A, b = linear.jacobian()
            blocks = {}
            for key, block in zip(
                linear.keys(),
                np.hsplit(A, np.cumsum([sizes[k] for k in linear.keys()])),
                strict=False,
            ):
                if (
                    key - self._first in self.kept
                ):  # GTSAM steps in the base's frame, and the graph in the map's.
                    to_base = np.eye(3, width)
                    to_base[:2, :2] = values.atPose2(key).rotation().matrix().T
                    blocks[key - self._first] = block @ to_base
                else:
                    blocks[self.solver.name(key)] = block
            self.solver.extra.append(LinearFactor(blocks, b))

    def cost(self, keys: FloatArray, states: FloatArray, share: float) -> float:
        """At these states, and with the user's variables moved by a share of the solver's step."""
        values = self._with_poses(self._moved(share), keys, states)
        with _as_solver_failure():
            return sum(factor.error(values) for factor in self._factors)

    def accept(self, share: float) -> None:
        self.values = self._moved(share)

    def _moved(self, share: float) -> Any:
        step = gtsam.VectorValues()
        for key in self.values.keys():
            if (part := self.solver.extra_step(self.solver.name(key))) is not None:
                step.insert(key, share * part)
        return self.values.retract(step)

    def _with_poses(self, values: Any, keys: FloatArray, states: FloatArray) -> Any:
        result = gtsam.Values(values)
        for i in np.flatnonzero(np.isin(keys, list(self.kept))):
            result.insert(self._first + int(keys[i]), gtsam.Pose2(*states[i, :3]))
        return result


@contextmanager
def _as_solver_failure() -> Iterator[None]:
    """Whatever a user's factor raises must end the goal by name, and so stop the robot."""
    try:
        yield
    except Exception as error:
        raise np.linalg.LinAlgError(f"an added factor raised {error!r}") from error
