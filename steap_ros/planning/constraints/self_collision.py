"""The robot's links keep clear of each other, and those that move keep clear of the floor."""

import math

from steap_ros.arrays import FloatArray
from steap_ros.factors.intervals import Factor
from steap_ros.factors.self_collision import SelfCollision
from steap_ros.planning.constraints.constraint import CostContext
from steap_ros.planning.constraints.distance import DistanceConstraint

_MARGIN = 0.025  # metres
_SIGMA = 0.01  # metres


class SelfCollisionConstraint(DistanceConstraint):
    """It covers the pairs of spheres that the robot file leaves to be checked."""

    def distances(
        self, configurations: FloatArray, max_distance: float, stop_below: float = -math.inf
    ) -> FloatArray:
        return self.clearance.to_self(configurations, max_distance, stop_below)

    def cost(self, context: CostContext) -> Factor | None:
        """The margin shrinks to what the goal has."""
        robot = self.clearance.robot
        can_reach_floor = robot.min_link_height < robot.floor_height + _MARGIN
        if not (len(robot.spheres.group_pairs) or can_reach_floor):
            return None
        (at_goal,) = self.distances(context.endpoints[1], context.margin).tolist()
        return SelfCollision(robot, _SIGMA / context.stiffness, min(_MARGIN, max(at_goal, 0.0)))
