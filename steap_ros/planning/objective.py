"""The factors on the future, and their weights."""

from dataclasses import dataclass

import numpy as np

from steap_ros.compiled import Array
from steap_ros.factors.gp_prior import GpPrior
from steap_ros.factors.intervals import Factor
from steap_ros.factors.length import Length
from steap_ros.factors.limits import JointLimits, RateLimits
from steap_ros.factors.obstacles import Obstacles
from steap_ros.factors.self_collision import SelfCollision
from steap_ros.factors.state_prior import StatePriors
from steap_ros.planning.clearance import Clearance
from steap_ros.settings import PlannerSettings
from steap_ros.trajectory.timing import SHORTEST
from steap_ros.trajectory.trajectory import Trajectory

_ACCELERATION_SCALE = 0.6  # The rest of each limit is the tracker's.
_CREEP, _SPEED_PER_METRE = 0.2, 4.0  # the base's speed at no clearance, m/s, and what each metre adds
_OBSTACLE_SIGMA = 0.1
_SELF_MARGIN, _SELF_SIGMA = 0.025, 0.01
_JOINT_MARGIN = 0.03
_MOST_DOUBT = 0.6  # A margin much wider than this only fills every room.
_GOAL_SIGMA = 1e-4


def margin_for(settings: PlannerSettings, sigma: float) -> float:
    """The distance in metres within which obstacles cost, for a position that is good to `sigma`."""
    return settings.margin + min(2 * sigma, _MOST_DOUBT)


@dataclass(frozen=True, eq=False)
class Objective:
    """What a plan should achieve. Every margin gives way to a goal that lies within it."""

    clearance: Clearance
    settings: PlannerSettings
    goal: Array  # (d,) with angles that continue the plan's
    interpolated: int  # checks between two states
    sigma: float = 0.0  # how well the position is known, in metres
    stiffness: float = 1.0  # scales the collision costs

    def speeds(self, configurations: Array) -> Array:
        """(M, d) the speeds allowed at (M, d) configurations: tight spots are passed slowly."""
        speed = self.settings.speed_scale * self.clearance.robot.speed
        gaps = np.maximum(self.clearance(configurations, speed[:2].max() / _SPEED_PER_METRE)[0], 0)
        return np.outer(np.minimum((_CREEP + _SPEED_PER_METRE * gaps) / speed[:2].max(), 1), speed)

    def collides(self, plan: Trajectory) -> bool:
        """Whether any part of a plan meets the map, by a quick look."""
        times = np.linspace(plan.times[0], plan.times[-1], 4 * len(plan.times))
        return bool(self.clearance(plan.at(times)[:, : plan.dof], 0.0)[0].min() < 0)

    def factors(self, plan: Trajectory, speeds: Array) -> list[Factor]:
        """For a plan with these times, and (N, d) `speeds` at its states."""
        robot, margin = self.clearance.robot, margin_for(self.settings, self.sigma)
        to_map, to_self = (max(float(gaps[0]), 0.0) for gaps in self.clearance(self.goal, margin))
        arrival = StatePriors(robot.dof)
        arrival.add(plan.times[-1], np.append(self.goal, np.zeros(robot.dof)), np.full(2 * robot.dof, _GOAL_SIGMA))
        end = float(plan.times[-1])
        margins = end - 3 * SHORTEST, margin, end - SHORTEST, to_map
        factors: list[Factor] = [
            GpPrior(robot.acceleration**2, np.zeros(robot.dof)),
            Length(3 * robot.speed),
            arrival,
            Obstacles(robot, self.clearance.world.obstacles, _OBSTACLE_SIGMA / self.stiffness, margins),
            RateLimits(plan.times, speeds, _ACCELERATION_SCALE * robot.acceleration),
        ]
        if len(robot.spheres.pairs):
            factors.append(SelfCollision(robot, _SELF_SIGMA / self.stiffness, min(_SELF_MARGIN, to_self)))
        if np.isfinite(robot.lower).any():
            lower, upper = robot.lower + _JOINT_MARGIN, robot.upper - _JOINT_MARGIN
            factors.append(JointLimits(np.minimum(lower, self.goal), np.maximum(upper, self.goal)))
        return factors
