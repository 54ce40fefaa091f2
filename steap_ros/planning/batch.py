"""A plan from rest to rest: seeds are optimized in batch (GPMP2) until one passes the check."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.collision.clearance import Clearance
from steap_ros.collision.validation import Fault
from steap_ros.errors import Reason, TaskError
from steap_ros.factors.intervals import Batch, Factor
from steap_ros.factors.marginal import MarginalPrior
from steap_ros.inference.graph import FactorGraph
from steap_ros.interruption import OutOfTimeError, checkpoint, deadline
from steap_ros.mapping.fields.distance_field import Map, sample_distances
from steap_ros.messages.goal import Goal
from steap_ros.planning.constraints.constraint import Constraint
from steap_ros.planning.constraints.constraint_set import ConstraintSet
from steap_ros.planning.constraints.in_view import PARKING_DISTANCE, SECONDS_PER_UNSEEN_METRE
from steap_ros.planning.culprits import blame
from steap_ros.planning.objective import Objective, obstacle_margin
from steap_ros.planning.seeding.folding import with_folded_arm
from steap_ros.planning.seeding.placement import placements
from steap_ros.planning.seeding.seeds import seeds
from steap_ros.planning.tuck import MIN_TUCKED_DRIVE, Tuck, driven_distances
from steap_ros.robot.model import Robot
from steap_ros.robot.travel_pose import adapted_travel_pose
from steap_ros.robot.view import MAX_UNSEEN_TRAVEL
from steap_ros.settings import PlannerSettings
from steap_ros.trajectory.timing import GraphSize, time_parameterize
from steap_ros.trajectory.trajectory import Trajectory

_DEFAULT_INTERPOLATED = 4
_MAX_ITERATIONS = 60
_MAX_REFINEMENTS = 4  # of one seed
_SEEDS_IF_TIGHT = 3
_SEEDS_IF_UNSEEN = 6
_ROOMY_SHARE = 0.4  # A plan that keeps less of its endpoints' clearance is tight.
_WANTED_SHARE = 0.9  # The same, as far as the position's sigma wants that much.
_COST_PER_SECOND = 1.0
_COSTLY_SHORTFALL = 0.01  # metres less than the wanted clearance, at which a metre costs one
_STRAY_UNSEEN_TRAVEL = 0.03  # metres
_TOLERATED_UNSEEN_TRAVEL = MAX_UNSEEN_TRAVEL / 2
_START_INFORMATION = 1e12
_MAX_PLACEMENTS = 20  # Those that the base cannot get to fail quickly.
_MAX_SLOW_PLACEMENTS = 4  # that fail only after a whole search
_BODY_PADDING = 0.05  # metres


class _Sigmas(NamedTuple):
    """The `position_sigma` and the `stray_sigma` of an `Objective`."""

    position: float
    stray: float


@dataclass(frozen=True, eq=False)
class Plan:
    """A trajectory from rest to rest that starts at time 0, and what it was optimized for."""

    trajectory: Trajectory
    objective: Objective
    cost: float
    iterations: int
    min_duration: float = 0.0  # seconds. The loop does not hurry a plan whose duration was given.
    backs_out: bool = False  # whether it only gets the robot clear, so that it can plan its way

    @property
    def unseen_travel(self) -> float:
        """The metres that the base drives in directions that its sensors do not cover."""
        in_view = self.objective.constraints.in_view
        return in_view.unseen_travel(self.trajectory) if in_view else 0.0


def plan(
    robot: Robot,
    world: Map,
    start: FloatArray,
    goal: FloatArray | Goal,
    settings: PlannerSettings,
    size: GraphSize,
    position_sigma: float = 0.0,
    extra_constraints: Sequence[Constraint] = (),
    stray_sigma: float = 0.0,
) -> Plan:
    """Plan from a (d,) configuration to another one, or to a goal for the tool.

    The arm travels tucked, unless `size` gives the states or the duration: that is the paper's
    problem, which has no time set aside for folding.
    Raises `TaskError` with the reason if there is no plan, or none by the deadline.
    """
    try:
        with deadline(settings.search_timeout):
            sigmas = _Sigmas(position_sigma, stray_sigma)
            found = _plan(robot, world, start, goal, settings, size, sigmas, extra_constraints)
        return replace(found, min_duration=size.duration or 0.0)
    except OutOfTimeError:
        timeout = f"{settings.search_timeout:g} s (planner.search_timeout)"
        raise TaskError(
            Reason.NO_PLAN, f"no plan was found: time ran out after {timeout}"
        ) from None
    except np.linalg.LinAlgError as error:
        raise TaskError(Reason.NO_PLAN, f"no plan was found: the solver failed: {error}") from error


def _plan(
    robot: Robot,
    world: Map,
    start: FloatArray,
    goal: FloatArray | Goal,
    settings: PlannerSettings,
    size: GraphSize,
    sigmas: _Sigmas,
    extra_constraints: Sequence[Constraint],
) -> Plan:
    if not isinstance(goal, Goal):
        constraints = ConstraintSet(check_endpoints(robot, world, start, goal), extra_constraints)
        return _plan_between(constraints, start, goal, settings, size, sigmas)

    constraints = ConstraintSet(check_endpoints(robot, world, start), extra_constraints)
    errors = []
    for end in itertools.islice(placements(constraints, start, goal), _MAX_PLACEMENTS):
        to_end = constraints.with_endpoints(end[None])
        try:
            found = _plan_between(to_end, start, end, settings, size, sigmas)
        except TaskError as error:
            errors.append(error)
            if sum(error.reason is Reason.NO_PLAN for error in errors) >= _MAX_SLOW_PLACEMENTS:
                break
        else:
            return replace(found, objective=replace(found.objective, tool_goal=goal))
    raise errors[-1]


def optimize(seed: Trajectory, objective: Objective) -> Plan:
    """The objective's local minimum from the seed's first state. It is not yet checked."""
    information = _START_INFORMATION * np.eye(seed.states.shape[1])
    start = MarginalPrior(seed.times[0], seed.states[0], information)
    graph = FactorGraph(objective.settings.solver, objective.robot.tree, start)
    factors = objective.factors(seed, objective.speeds(seed.configurations))
    graph.set_plan(seed, [_interruptible(factor) for factor in factors], objective.interpolated)
    cost = graph.optimize(_MAX_ITERATIONS)
    result = graph.plan
    if objective.robot.is_fixed:  # Its factor is stiff, but not rigid.
        result.configurations[:, :3] = seed.states[0, :3]
        result.velocities[:, :3] = 0
    return Plan(result, objective, cost, graph.solve_count)


def check_endpoints(
    robot: Robot, world: Map, start: FloatArray, goal: FloatArray | None = None
) -> Clearance:
    """Raise `TaskError` if the start or the goal collides. Returns the clearance to plan with."""
    endpoints = [start] if goal is None else [start, goal]
    clearance = Clearance(robot, clear_footprint(robot, world, start), endpoints)
    require_free_start(clearance, start)
    if goal is not None and (collision := clearance.describe(goal)):
        raise TaskError(Reason.GOAL_IN_COLLISION, f"the goal is in collision: {collision}")
    return clearance


def require_free_start(clearance: Clearance, start: FloatArray) -> None:
    """Raise `TaskError` if a (d,) start collides."""
    if collision := clearance.describe(start):
        raise TaskError(Reason.START_IN_COLLISION, f"the start is in collision: {collision}")


def clear_footprint(robot: Robot, world: Map, start: FloatArray) -> Map:
    """The map, or a copy of it in which the unknown space that the robot stands in is free.

    No sensor sees the space that the robot itself fills, but that space is no obstacle.
    """
    centres_map = robot.spheres_in_map(start)[:, :3]
    radii = robot.world_spheres.spheres_body[:, 3]
    collides = sample_distances(world.obstacles, centres_map) < radii
    if not collides.any():
        return world
    is_only_unknown = (
        sample_distances(world.surfaces, centres_map[collides]) >= radii[collides]
    ).all()
    return (
        world.with_unknown_cleared(padded_body(robot, world, start)) if is_only_unknown else world
    )


def padded_body(robot: Robot, world: Map, configuration: FloatArray) -> FloatArray:
    """(S, 4) the spheres in the map frame within which `clear_footprint` frees unknown space."""
    spheres_map = robot.spheres_in_map(configuration)
    spheres_map[:, 3] += _BODY_PADDING + world.grid.resolution
    return spheres_map


def _plan_between(
    constraints: ConstraintSet,
    start: FloatArray,
    goal: FloatArray,
    settings: PlannerSettings,
    size: GraphSize,
    sigmas: _Sigmas,
) -> Plan:
    """Take the first plan if it has room to spare and is in view, or else the best of a few."""
    robot = constraints.robot
    to_obstacles = constraints.clearance.to_obstacles
    margin = obstacle_margin(robot, settings, sigmas.position)
    at_endpoints = to_obstacles(np.array([start, goal]), obstacle_margin(robot, settings, 0.0))
    interpolated = _DEFAULT_INTERPOLATED if size.interpolated is None else size.interpolated
    objective = Objective(
        constraints, settings, goal, interpolated, sigmas.position, stray_sigma=sigmas.stray
    )
    wanted = to_obstacles(np.array([start, goal]), margin).min() * _WANTED_SHARE
    roomy = max(_ROOMY_SHARE * at_endpoints.min(), min(wanted, objective.wanted_clearance))
    pose = cache(partial(_travel_pose, robot, start, goal, settings, size))  # if the drive is long
    is_far = math.dist(start[:2], goal[:2]) > MIN_TUCKED_DRIVE

    failure = ""
    found: list[Plan] = []
    tolerable: list[Plan] = []  # those of them that are not out of view for too long
    paths = seeds(constraints, start, goal, margin, tolerable, pose() if is_far else None)
    try:
        for tried, path in enumerate(paths, start=1):
            is_long = driven_distances(path)[-1] > MIN_TUCKED_DRIVE
            tucked = _optimize_tucked(path, pose(), objective, size) if is_long else None
            result = tucked or _optimize_path(path, objective, size)
            if isinstance(result, Fault):
                failure = result.message
            elif (
                not found
                and to_obstacles(result.trajectory.configurations, roomy).min() >= roomy
                and result.unseen_travel <= PARKING_DISTANCE
            ):
                return result
            else:
                found.append(result)
                if result.unseen_travel <= _TOLERATED_UNSEEN_TRAVEL:
                    tolerable.append(result)
            if found and tried >= (_SEEDS_IF_TIGHT if tolerable else _SEEDS_IF_UNSEEN):
                break
    except OutOfTimeError:
        if not found:
            raise
    except TaskError as error:
        if error.reason is not Reason.UNREACHABLE:
            raise
        culprits = blame(constraints.clearance, start, goal)
        raise TaskError(error.reason, f"{error}{culprits}") from None
    if not found:
        failure = failure or _why_no_seed(robot) + blame(constraints.clearance, start, goal)
        raise TaskError(Reason.NO_PLAN, f"no plan was found: {failure}")
    return min(found, key=_rank)


def _travel_pose(
    robot: Robot, start: FloatArray, goal: FloatArray, settings: PlannerSettings, size: GraphSize
) -> FloatArray | None:
    """(d,) with the angles that are nearest to both ends; None if the arm is not to fold."""
    has_arm = robot.spheres.on_moving_link.any()
    if not settings.tuck or size.states or size.duration or robot.is_fixed or not has_arm:
        return None
    pose = adapted_travel_pose(robot, start)
    # An upright arm is known to get to its pose only the way that it was drawn in.
    near = start if robot.upright else start + robot.difference(goal, start) / 2
    return None if np.isnan(pose).all() else near + robot.difference(pose, near)


def _rank(found: Plan) -> tuple[float, bool, float]:
    """Lower is better. What counts first is to be out of view for long, and then not to fold."""
    unseen = found.unseen_travel
    seconds = found.trajectory.duration + SECONDS_PER_UNSEEN_METRE * unseen
    cost = found.cost + _COST_PER_SECOND * seconds + _narrowness(found)
    return max(unseen, _TOLERATED_UNSEEN_TRAVEL), found.objective.tuck is None, cost


def _narrowness(found: Plan) -> float:
    """The cost of the base's way where it has less than the wanted clearance."""
    path = found.trajectory.configurations
    wanted = found.objective.wanted_clearance
    shortfalls = np.maximum(wanted - found.objective.clearance.to_obstacles(path[1:], wanted), 0)
    return float(np.diff(driven_distances(path)) @ (shortfalls / _COSTLY_SHORTFALL) ** 2)


def _optimize_tucked(
    path: FloatArray, pose: FloatArray | None, objective: Objective, size: GraphSize
) -> Plan | None:
    """The plan along a seed's way with the arm folded; None if it need not or cannot be."""
    if pose is None:
        return None
    folded = with_folded_arm(path, pose, objective.constraints)
    if folded is None:
        return None
    result = _optimize_path(folded, replace(objective, tuck=Tuck(pose, path[0, :2])), size)
    return None if isinstance(result, Fault) else result


def _optimize_path(path: FloatArray, objective: Objective, size: GraphSize) -> Plan | Fault:
    """A plan that leaves the view where its seed does not is in too much of a hurry to turn."""
    objective = replace(objective, goal=path[-1])
    in_view = objective.constraints.in_view
    speeds = objective.speeds(path)
    if in_view:
        speeds = in_view.slowed(path, speeds)
    seed = time_parameterize(path, speeds, objective.robot.max_acceleration, size)
    result = _optimize_until_valid(seed, objective, size)
    if not in_view or size.duration or isinstance(result, Fault):
        return result
    needed = in_view.unseen_steps(path).sum()
    for _ in range(_MAX_REFINEMENTS):
        if result.unseen_travel < needed + _STRAY_UNSEEN_TRAVEL:
            break
        slower = _optimize_until_valid(result.trajectory.retimed(0, 1.2), result.objective, size)
        if isinstance(slower, Fault) or slower.unseen_travel > 0.9 * result.unseen_travel:
            break
        result = slower
    return result


def _interruptible(factor: Factor) -> Factor:
    def evaluate(batch: Batch) -> None:
        checkpoint()
        factor(batch)

    return evaluate


def _why_no_seed(robot: Robot) -> str:
    if robot.is_fixed:
        message = "no collision-free path was found"
    else:
        message = "the base can get there, but no collision-free path was found for the arm"
    return f"{message} with the tool upright" if robot.upright else message


def _optimize_until_valid(seed: Trajectory, objective: Objective, size: GraphSize) -> Plan | Fault:
    """A plan that is too fast gets more time. One that fails otherwise gets stiffer costs too."""
    for _ in range(_MAX_REFINEMENTS):
        try:
            result = optimize(seed, objective)
        except np.linalg.LinAlgError as error:
            return Fault(f"the solver failed: {error}")
        checkpoint()
        fault = objective.constraints.check(result.trajectory)
        if fault is None:
            return result
        if fault.too_fast and size.duration:
            return Fault(f"in the given duration of {size.duration:g} s, {fault.message}")
        if fault.too_fast:
            seed = result.trajectory.retimed(0, 1.2 * fault.too_fast)
        else:
            objective = replace(objective, stiffness=2 * objective.stiffness)
            seed = seed.retimed(0, 1.0 if size.duration else 1.25)
            if size.interpolated is None:
                objective = replace(objective, interpolated=objective.interpolated + 3)
    assert fault is not None
    return fault
