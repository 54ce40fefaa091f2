"""The factors on the future of the graph, and their weights."""

import math
from dataclasses import dataclass, replace

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.collision.clearance import Clearance
from steap_ros.factors.base_kinematics import NoBaseMotion, NoLateralSlip
from steap_ros.factors.gp_prior import GpPrior
from steap_ros.factors.intervals import Factor
from steap_ros.factors.length import PathLength
from steap_ros.factors.limits import JointLimits, RateLimits
from steap_ros.factors.state_prior import StatePriors
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.messages.goal import Goal
from steap_ros.planning.constraints.constraint import CostContext
from steap_ros.planning.constraints.constraint_set import ConstraintSet
from steap_ros.planning.tuck import Tuck
from steap_ros.robot.model import Robot
from steap_ros.settings import PlannerSettings
from steap_ros.trajectory.trajectory import Trajectory
from steap_ros.zones.pacing import SpeedRules
from steap_ros.zones.zone import NO_SPEED_LIMIT, SpeedLimit

_ACCELERATION_SHARE = 0.6  # The rest of each limit is left to the tracker.
_CREEP_SPEED = 0.2  # m/s, for the base at no clearance
_SPEED_PER_METRE = 4.0  # m/s that each metre of clearance adds
_PARKING_SPEED = 0.3  # m/s, for a differential drive at its goal
_JOINT_MARGIN = 0.03  # radians or metres
_MAX_UNCERTAINTY_MARGIN = 0.6  # metres. A wider margin would only fill every room.
_FIXED_BASE_MARGIN_SHARE = 0.25  # Most of the margin is for a mobile base's pose error.
_GOAL_SIGMA = 1e-4
# Looser, so that a differential drive does not manoeuvre for the last centimetre sideways.
_DIFFERENTIAL_GOAL_SIGMA = 0.004
_SLIDING_SIGMA = 0.01
_FIXED_BASE_SIGMA = 1e-5
_CLEARANCE_SIGMAS = 3.0
_SHARP_STEERING_SIGMA = 0.017  # metres. With a larger sigma, a differential drive steers sharply.
_MAX_AGILITY = 5.0
# A base that strays covers its gap to an obstacle in this many seconds for each metre of sigma.
_STRAY_SECONDS_PER_SIGMA = 12.0
_MIN_STRAY_SPEED = 0.1  # m/s
NOTABLE_STRAY_SIGMA = 0.025  # metres. With less, plans are timed as for a base that does not stray.


def obstacle_margin(robot: Robot, settings: PlannerSettings, position_sigma: float) -> float:
    """The distance in metres within which obstacles cost. It grows with the position's sigma."""
    share = _FIXED_BASE_MARGIN_SHARE if robot.is_fixed else 1
    return settings.margin * share + min(2 * position_sigma, _MAX_UNCERTAINTY_MARGIN)


@dataclass(frozen=True, eq=False)
class Objective:
    """What a plan should achieve, and what it must keep to."""

    constraints: ConstraintSet
    settings: PlannerSettings
    goal: FloatArray  # (d,) with angles that continue those of the plan
    interpolated: int  # how many interpolated states between two states have costs too
    position_sigma: float = 0.0  # metres, of the estimate or of how far slip takes the base
    stiffness: float = 1.0  # a factor on the weights of the constraints and of sliding
    tool_goal: Goal | None = None  # if `goal` is only one of the configurations that fulfil this
    tuck: Tuck | None = None  # if the arm travels folded
    stray_sigma: float = 0.0  # metres. How far slip takes the base before the plan steers back.

    @property
    def clearance(self) -> Clearance:
        return self.constraints.clearance

    @property
    def robot(self) -> Robot:
        return self.constraints.robot

    def speed_rules(self, overall: SpeedLimit = NO_SPEED_LIMIT) -> SpeedRules:
        """The speed zones of its map and an `overall` limit, which are kept by the pace alone."""
        robot = self.robot.as_loaded or self.robot
        return SpeedRules(robot, self.settings.speed_scale, self.clearance.world.zones, overall)

    @property
    def wanted_clearance(self) -> float:
        """The metres of clearance that the position's sigma makes worth a detour."""
        return min(_CLEARANCE_SIGMAS * self.position_sigma, _MAX_UNCERTAINTY_MARGIN)

    @property
    def strays(self) -> bool:
        """Whether slip takes the base so far that its plans have to allow for it."""
        return self.stray_sigma > NOTABLE_STRAY_SIGMA

    @property
    def _agility(self) -> float:
        """A factor on how sharply the base may steer.

        A differential drive that strays sideways gets back only by steering, and has to do so soon.
        """
        if not self.robot.is_differential:
            return 1.0
        return min(max(self.position_sigma / _SHARP_STEERING_SIGMA, 1.0), _MAX_AGILITY)

    def with_map(self, world: Map) -> "Objective":
        """The same objective on another map."""
        return replace(self, constraints=self.constraints.with_map(world))

    def speeds(self, configurations: FloatArray) -> FloatArray:
        """(M, d) speed limits at (M, d) configurations. Tight places are passed slowly.

        A base that strays is driven more slowly still. Its plan has to know that, or it would
        count on being past an obstacle at once, and never steer away from it.
        """
        full_speeds = self.settings.speed_scale * self.robot.max_speed
        base_speed = full_speeds[:2].max()
        stray_time = _STRAY_SECONDS_PER_SIGMA * self.stray_sigma if self.strays else 0.0
        free_gap = base_speed * max(stray_time, 1 / _SPEED_PER_METRE)
        gaps = self.clearance.to_obstacles(configurations, free_gap)
        shares = (_CREEP_SPEED + _SPEED_PER_METRE * np.maximum(gaps, 0)) / base_speed
        speeds = np.outer(np.minimum(shares, 1), full_speeds)
        if self.robot.is_differential:  # Parking is all steering, which takes time.
            to_goal = np.linalg.norm(configurations[:, :2] - self.goal[:2], axis=1)
            speeds[:, 0] = np.minimum(speeds[:, 0], _PARKING_SPEED + to_goal**2)
            speeds[:, 2] = np.minimum(self._agility * speeds[:, 2], full_speeds[2])
        if stray_time:
            stray_speeds = np.maximum(gaps / stray_time, _MIN_STRAY_SPEED)
            speeds[:, :2] = np.minimum(speeds[:, :2], stray_speeds[:, None])
        return speeds

    def share_of_limits(self, plan: Trajectory, speeds: FloatArray) -> float:
        """The share of its duration in which a plan would just keep to its limits.

        `speeds` are the limits at its last states. The present is measured, and does not count.
        """
        velocities = plan.velocities[1:]
        accelerations = np.diff(plan.velocities, axis=0) / np.diff(plan.times)[:, None]
        max_acceleration = _ACCELERATION_SHARE * self.robot.max_acceleration
        in_view = self.constraints.in_view
        return max(
            float((np.abs(velocities) / speeds[-len(velocities) :]).max()),
            math.sqrt((np.abs(accelerations[1:]) / max_acceleration).max(initial=0)),
            in_view.share_of_speed(velocities[:, :2]) if in_view else 0.0,
        )

    def factors(self, plan: Trajectory, speeds: FloatArray) -> list[Factor]:
        """The factors for a plan with these times, and (N, d) speed limits at its states."""
        robot = self.robot
        context = CostContext(
            plan,
            endpoints=np.array([plan.configurations[0], self.goal]),
            margin=obstacle_margin(robot, self.settings, self.position_sigma),
            stiffness=self.stiffness,
            strays=self.strays,
        )
        agility = np.where(np.arange(robot.dof) < 3, self._agility, 1.0)
        factors = [
            GpPrior((agility * robot.max_acceleration) ** 2, np.zeros(robot.dof)),
            PathLength(3 * agility * robot.max_speed),
            self._goal_prior(float(plan.times[-1])),
            *(one.cost(context) for one in self.constraints if one.depends_on_world),
            RateLimits(plan.times, speeds, _ACCELERATION_SHARE * robot.max_acceleration),
            self._base_kinematics(),
            *(one.cost(context) for one in self.constraints if not one.depends_on_world),
            self._joint_limits(),
            self.tuck.cost(plan) if self.tuck else None,
        ]
        return [factor for factor in factors if factor is not None]

    def _goal_prior(self, time: float) -> Factor:
        """The robot is at rest at the goal at that time."""
        dof = self.robot.dof
        sigmas = np.full(2 * dof, _GOAL_SIGMA)
        if self.robot.is_differential:
            sigmas[:2] = _DIFFERENTIAL_GOAL_SIGMA
        prior = StatePriors(dof)
        prior.add(time, np.append(self.goal, np.zeros(dof)), sigmas)
        return prior

    def _base_kinematics(self) -> Factor | None:
        if self.robot.is_differential:
            return NoLateralSlip(_SLIDING_SIGMA / self.stiffness)
        if self.robot.is_fixed:
            return NoBaseMotion(_FIXED_BASE_SIGMA)
        return None

    def _joint_limits(self) -> Factor | None:
        """Their margin shrinks for a goal that lies within it."""
        if not np.isfinite(self.robot.lower).any():
            return None
        lower = np.minimum(self.robot.lower + _JOINT_MARGIN, self.goal)
        upper = np.maximum(self.robot.upper - _JOINT_MARGIN, self.goal)
        return JointLimits(lower, upper)
