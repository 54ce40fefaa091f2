"""All the constraints on one plan, behind the calls that seeding and planning make."""

from collections.abc import Iterator, Sequence

import numpy as np

from steap_ros.arrays import BoolArray, FloatArray
from steap_ros.collision.clearance import Clearance
from steap_ros.collision.validation import Fault, find_fault
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.planning.constraints.constraint import Constraint
from steap_ros.planning.constraints.in_view import InViewConstraint
from steap_ros.planning.constraints.obstacles import ObstacleConstraint
from steap_ros.planning.constraints.self_collision import SelfCollisionConstraint
from steap_ros.planning.constraints.upright import UprightConstraint
from steap_ros.robot.model import Robot
from steap_ros.trajectory.trajectory import Trajectory

_QUICK_SAMPLES = 4  # for each state


class ConstraintSet:
    """Obstacles, self-collision, the robot's `upright` and `view`, and any `extra` ones.

    The `extra` ones come from the caller of `batch.plan`. They stay with that plan in the loop,
    and in each search that replaces it in motion.
    """

    def __init__(self, clearance: Clearance, extra: Sequence[Constraint] = ()) -> None:
        self.clearance = clearance
        self.robot = robot = clearance.robot
        self.extra = tuple(extra)
        self.obstacles = ObstacleConstraint(clearance)
        upright = [UprightConstraint(robot, robot.upright)] if robot.upright else []
        self._all = [self.obstacles, *upright, SelfCollisionConstraint(clearance), *extra]
        self.in_view = InViewConstraint.of(robot)
        if self.in_view:  # It is last, because more time mends its fault, and no other.
            self._all.append(self.in_view)
        self.has_projection = any(constraint.has_projection for constraint in self._all)

    def __iter__(self) -> Iterator[Constraint]:
        return iter(self._all)

    def with_map(self, world: Map) -> "ConstraintSet":
        """The same constraints on another map."""
        return ConstraintSet(self.clearance.with_map(world), self.extra)

    def with_robot(self, robot: Robot) -> "ConstraintSet":
        """The same constraints for the robot in another shape."""
        clearance = Clearance(robot, self.clearance.world, self.clearance.endpoints)
        return ConstraintSet(clearance, self.extra)

    def with_endpoints(self, endpoints: FloatArray) -> "ConstraintSet":
        """The same with further (K, d) endpoints, at which an attached object may rest."""
        return ConstraintSet(self.clearance.with_endpoints(endpoints), self.extra)

    def check(self, trajectory: Trajectory) -> Fault | None:
        """Why a trajectory may not be driven, by the hard checks and by the robot's limits."""
        return find_fault(trajectory, self.robot, [constraint.check for constraint in self])

    def is_blocked(self, plan: Trajectory) -> bool:
        """Whether something in the world is in the way of a plan, judged by a few samples."""
        times = np.linspace(plan.times[0], plan.times[-1], _QUICK_SAMPLES * len(plan.times))
        path = plan.at(times)[:, : plan.dof]
        return any(
            constraint.count_allowed(path, times, 0.0, len(path)) < len(path)
            for constraint in self
            if constraint.depends_on_world
        )

    def mask(self, path: FloatArray) -> BoolArray:
        """(M,) which samples of a dense (M, d) seed every constraint allows."""
        masks = [constraint.mask(path, None, 0.0) for constraint in self]
        return np.logical_and.reduce(masks)

    def count_allowed(
        self, path: FloatArray, padding: float = 0.0, times: FloatArray | None = None
    ) -> int:
        """How many samples of a dense (M, d) path come before the first that a mask rules out."""
        count = len(path)
        for constraint in self._all:
            count = constraint.count_allowed(path, times, padding, count)
        return count

    def allows(
        self, path: FloatArray, padding: float = 0.0, times: FloatArray | None = None
    ) -> bool:
        """Whether every mask allows all of a dense (M, d) path."""
        return self.count_allowed(path, padding, times) == len(path)

    def project(self, path: FloatArray) -> FloatArray:
        """Move an (M, d) path onto the constraints that have a projection."""
        for constraint in self._all:
            path = constraint.project(path)
        return path

    def project_sample(self, configuration: FloatArray) -> FloatArray | None:
        """The same for one (d,) configuration; None if that fails."""
        for constraint in self._all:
            projected = constraint.project_sample(configuration)
            if projected is None:
                return None
            configuration = projected
        return configuration

    @property
    def versions(self) -> tuple[int, ...]:
        """The present version of each constraint."""
        return tuple(constraint.version for constraint in self._all)

    def changed_since(self, versions: tuple[int, ...], plan: Trajectory) -> BoolArray:
        """(N,) the states of a plan at which some cost has changed since those `versions`."""
        pairs = zip(self._all, versions, strict=True)
        changes = [constraint.changed_since(version, plan) for constraint, version in pairs]
        return np.logical_or.reduce(changes)
