"""The interface of a constraint: a cost, a hard check, a mask for seeding, and a version.

A cost alone is not enough. It does not keep a seed on the right side of a forbidden place, and
it does not stop a bad plan. And when a cost changes, the graph has to renew its Hessians.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from steap_ros.arrays import BoolArray, FloatArray
from steap_ros.collision.validation import Fault, Samples
from steap_ros.factors.intervals import Factor
from steap_ros.trajectory.trajectory import Trajectory


class CostContext(NamedTuple):
    """What a cost may depend on, besides the states that it is evaluated at."""

    plan: Trajectory  # the present guess, which also gives the times
    endpoints: FloatArray  # (2, d) the start and the goal
    margin: float  # metres to keep from obstacles
    stiffness: float  # a factor on the weights, which grows while plans fail their check
    strays: bool = False  # whether slip takes the base far from its plans


class Constraint(ABC):
    """A condition on the robot's configuration, which may depend on time.

    Times are those of the trajectory. In the loop that is the robot's clock, and a batch plan
    starts at 0. So a constraint that depends on time is right only once the loop has the plan.
    A search thread and the loop use the same instance at once.
    To put a new constraint on every plan, list it in `ConstraintSet`.
    """

    # Whether the world can change under it. The whole running plan is then checked against its
    # mask from time to time, and a violation starts a new search.
    depends_on_world = False
    # Whether it overrides `project`.
    has_projection = False
    # Increment this whenever the cost changes.
    version = 0

    @abstractmethod
    def cost(self, context: CostContext) -> Factor | None:
        """The factor that keeps the optimizer away from a violation; None if there can be none."""

    @abstractmethod
    def check(self, samples: Samples) -> Fault | None:
        """Why a trajectory may not be driven.

        Every plan and segment passes this, except the straight final approach to the goal.
        That has to pass the mask.
        """

    @abstractmethod
    def mask(self, path: FloatArray, times: FloatArray | None, padding: float) -> BoolArray:
        """(M,) which samples of a dense (M, d) path are allowed at (M,) times.

        A seed has no times yet. The mask then rules out only what is forbidden at all times.
        A constraint on a distance asks for `padding` metres to spare.
        """

    def count_allowed(
        self, path: FloatArray, times: FloatArray | None, padding: float, limit: int
    ) -> int:
        """How many of the first `limit` samples come before the first that the mask rules out.

        Override this if stopping there saves work.
        """
        return int(np.append(self.mask(path, times, padding)[:limit], False).argmin())

    def changed_since(self, version: int, plan: Trajectory) -> BoolArray:
        """(N,) the states of a plan whose cost is no longer that of an earlier `version`."""
        return np.full(len(plan.times), version != self.version)

    def project(self, path: FloatArray) -> FloatArray:
        """Move an (M, d) path onto the constraint, if random samples would hardly ever meet it."""
        return path

    def project_sample(self, configuration: FloatArray) -> FloatArray | None:
        """The same for one (d,) configuration; None if that fails."""
        return configuration
