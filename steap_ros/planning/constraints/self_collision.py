"""The robot's links keep clear of each other, and those that move keep clear of the floor."""

import math

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.factors.intervals import Batch, Factor
from steap_ros.factors.link_collision import LinkCollision
from steap_ros.factors.self_collision import SelfCollision
from steap_ros.planning.constraints.constraint import CostContext
from steap_ros.planning.constraints.distance import DistanceConstraint

_MARGIN = 0.025  # metres
_SIGMA = 0.01  # metres
_MIN_SIGMA_SHARE = 0.2


class SelfCollisionConstraint(DistanceConstraint):
    """It covers the pairs of links that the robot file leaves to be checked."""

    def distances(
        self, configurations: FloatArray, max_distance: float, stop_below: float = -math.inf
    ) -> FloatArray:
        return self.clearance.to_self(configurations, max_distance, stop_below)

    def cost(self, context: CostContext) -> Factor | None:
        on_spheres = self._cost_on_spheres(context)
        on_solids = self._cost_on_solids(context)
        if not (on_spheres and on_solids):
            return on_spheres or on_solids

        def on_both(batch: Batch) -> None:
            on_spheres(batch)
            on_solids(batch)

        return on_both

    def _cost_on_spheres(self, context: CostContext) -> Factor | None:
        """The margin shrinks to what the goal has."""
        robot = self.clearance.robot
        can_reach_floor = robot.min_link_height < robot.floor_height + _MARGIN
        if not (len(self.clearance.self_collision.spheres.group_pairs) or can_reach_floor):
            return None
        (at_goal,) = self.distances(context.endpoints[1], context.margin).tolist()
        return SelfCollision(robot, _SIGMA / context.stiffness, min(_MARGIN, max(at_goal, 0.0)))

    def _cost_on_solids(self, context: CostContext) -> Factor | None:
        """Each pair's margin shrinks to what it has at the goal, and its cost stiffens alike."""
        model = self.clearance.self_collision
        if not len(model.pairs):
            return None
        (at_goal,) = model.pair_gaps(context.endpoints[1], _MARGIN)
        margins = np.clip(at_goal, 0, np.minimum(model.ranges, _MARGIN))
        sigmas = _SIGMA * np.maximum(margins / _MARGIN, _MIN_SIGMA_SHARE) / context.stiffness
        return LinkCollision(self.clearance.robot.tree, model.solids, model.pairs, sigmas, margins)
