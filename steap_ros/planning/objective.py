"""The factors on the future, and their weights."""

from dataclasses import dataclass

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.collision.clearance import Clearance
from steap_ros.factors.gp_prior import GpPrior
from steap_ros.factors.intervals import Factor
from steap_ros.factors.length import Length
from steap_ros.factors.limits import JointLimits, RateLimits
from steap_ros.factors.obstacles import Obstacles
from steap_ros.factors.rolling import NoBaseMotion, NoSliding
from steap_ros.factors.self_collision import SelfCollision
from steap_ros.factors.state_prior import StatePriors
from steap_ros.factors.tilt import Tilt
from steap_ros.messages.goal import Goal
from steap_ros.planning.seeding.steering import SEED_TILT
from steap_ros.robot.model import Robot
from steap_ros.settings import PlannerSettings
from steap_ros.trajectory.timing import SHORTEST
from steap_ros.trajectory.trajectory import Trajectory

_ACCELERATION_SCALE = 0.6  # The rest of each limit is the tracker's.
_CREEP, _SPEED_PER_METRE = (
    0.2,
    4.0,
)  # the base's speed at no clearance, m/s, and what each metre adds
_PARKING = 0.3  # m/s
_OBSTACLE_SIGMA = 0.1
_SELF_MARGIN, _SELF_SIGMA = 0.025, 0.01
_JOINT_MARGIN = 0.03
_MAX_DOUBT = 0.6  # A margin much wider than this only fills every room.
_GOAL_SIGMA = 1e-4
_ROLLING_GOAL_SIGMA = (
    0.004  # A differential drive does not thrash about for the last centimetre sideways.
)
_SLIDING_SIGMA, _FIXED_SIGMA, _TILT_SIGMA = 0.01, 1e-5, 0.01
_MARGIN_IF_FIXED = 0.25  # Most of the margin is for where a base may be.
_TIGHT, _MIN_MARGIN = 0.03, 0.01  # metres


def margin_for(robot: Robot, settings: PlannerSettings, sigma: float) -> float:
    """The distance in metres within which obstacles cost, for a position that is good to `sigma`."""
    return settings.margin * (_MARGIN_IF_FIXED if robot.is_fixed else 1) + min(
        2 * sigma, _MAX_DOUBT
    )


@dataclass(frozen=True, eq=False)
class Objective:
    """What a plan should achieve. Every margin gives way to a goal that lies within it, and to a tight start."""

    clearance: Clearance
    settings: PlannerSettings
    goal: FloatArray  # (d,) with angles that continue the plan's
    interpolated: int  # checks between two states
    sigma: float = 0.0  # how well the position is known, in metres
    stiffness: float = 1.0  # scales the costs of collision, sliding and tilt
    tool: Goal | None = None  # if `goal` is only one of the configurations that fulfil this

    def speeds(self, configurations: FloatArray) -> FloatArray:
        """(M, d) the speeds allowed at (M, d) configurations: tight spots are passed slowly."""
        speed = self.settings.speed_scale * self.clearance.robot.speed
        gaps = np.maximum(self.clearance(configurations, speed[:2].max() / _SPEED_PER_METRE)[0], 0)
        speeds = np.outer(
            np.minimum((_CREEP + _SPEED_PER_METRE * gaps) / speed[:2].max(), 1), speed
        )
        if self.clearance.robot.is_differential:  # Parking is all steering, which takes time.
            left = np.linalg.norm(configurations[:, :2] - self.goal[:2], axis=1)
            speeds[:, 0] = np.minimum(speeds[:, 0], _PARKING + left**2)
        return speeds

    def collides(self, plan: Trajectory) -> bool:
        """Whether any part of a plan meets the map, by a quick look."""
        times = np.linspace(plan.times[0], plan.times[-1], 4 * len(plan.times))
        return bool(self.clearance(plan.at(times)[:, : plan.dof], 0.0)[0].min() < 0)

    def factors(self, plan: Trajectory, speeds: FloatArray) -> list[Factor]:
        """For a plan with these times, and (N, d) `speeds` at its states."""
        robot, clearance = self.clearance.robot, self.clearance
        margin, begin, end = (
            margin_for(robot, self.settings, self.sigma),
            float(plan.times[0]),
            float(plan.times[-1]),
        )
        ends = np.array([plan.configurations[0], self.goal])
        (at_start, at_goal), (_, to_self) = np.maximum(clearance(ends, margin), 0).tolist()
        arrival, sigma = StatePriors(robot.dof), np.full(2 * robot.dof, _GOAL_SIGMA)
        sigma[:2] = _ROLLING_GOAL_SIGMA if robot.is_differential else _GOAL_SIGMA
        arrival.add(end, np.append(self.goal, np.zeros(robot.dof)), sigma)
        leaving = (
            begin,
            max(at_start, _MIN_MARGIN) if at_start < _TIGHT else margin,
            begin + 2 * SHORTEST,
            margin,
        )
        arriving = end - 3 * SHORTEST, margin, end - SHORTEST, max(at_goal, _MIN_MARGIN)
        obstacles = clearance.world.obstacles, clearance.solids
        factors: list[Factor] = [
            GpPrior(robot.acceleration**2, np.zeros(robot.dof)),
            Length(3 * robot.speed),
            arrival,
            Obstacles(
                robot,
                *obstacles,
                _OBSTACLE_SIGMA * min(margin / 0.2, 1) / self.stiffness,
                (leaving, arriving),
            ),
            RateLimits(plan.times, speeds, _ACCELERATION_SCALE * robot.acceleration),
        ]
        if robot.is_differential:
            factors.append(NoSliding(_SLIDING_SIGMA / self.stiffness))
        if robot.is_fixed:
            factors.append(NoBaseMotion(_FIXED_SIGMA))
        if upright := robot.upright:
            slack = max(SEED_TILT * upright.tolerance, *upright.tilts(robot.tree, ends))
            factors.append(Tilt(robot.tree, upright, float(slack), _TILT_SIGMA / self.stiffness))
        if len(robot.spheres.pairs) or robot.lowest < robot.floor + _SELF_MARGIN:
            factors.append(
                SelfCollision(robot, _SELF_SIGMA / self.stiffness, min(_SELF_MARGIN, to_self))
            )
        if np.isfinite(robot.lower).any():
            lower, upper = robot.lower + _JOINT_MARGIN, robot.upper - _JOINT_MARGIN
            factors.append(JointLimits(np.minimum(lower, self.goal), np.maximum(upper, self.goal)))
        return factors
