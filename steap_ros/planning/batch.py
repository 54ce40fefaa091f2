"""The first plan: seeds, optimized in batch (GPMP2) until one passes the dense check."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.collision.clearance import Clearance
from steap_ros.collision.validation import Fault, find_fault
from steap_ros.errors import Reason, TaskError
from steap_ros.factors.marginal import Marginal
from steap_ros.inference.graph import FactorGraph
from steap_ros.mapping.fields.distance_field import Map, distances
from steap_ros.messages.goal import Goal
from steap_ros.planning.objective import Objective, margin_for
from steap_ros.planning.seeding.placement import placements
from steap_ros.planning.seeding.seeds import seeds
from steap_ros.robot.model import Robot
from steap_ros.settings import PlannerSettings
from steap_ros.trajectory.timing import GraphSize, time_path
from steap_ros.trajectory.trajectory import Trajectory

_INTERPOLATED = 4
_ITERATIONS = 60
_SEEDS_IF_TIGHT = 3
_COST_OF_A_SECOND = 1.0
_MAX_PLACEMENTS, _MAX_HARD_PLACEMENTS = 20, 4  # The first fail quickly, where the base cannot get.
_NO_WAY = (
    "the base can get there, but no collision-free path was found for the arm",
    "no collision-free path was found",
)
BODY_PADDING = 0.05  # metres


@dataclass(frozen=True, eq=False)
class Plan:
    """A trajectory from rest to rest that starts at time 0, and what it was optimized for."""

    trajectory: Trajectory
    objective: Objective
    cost: float
    iterations: int


def check_ends(
    robot: Robot, world: Map, start: FloatArray, goal: FloatArray | None = None
) -> Clearance:
    """Raise `TaskError` if the start or the goal collides. Returns the clearances to plan with."""
    clearance = Clearance(
        robot, free_under(robot, world, start), [start] if goal is None else [start, goal]
    )
    if collision := clearance.describe(start):
        raise TaskError(Reason.START_IN_COLLISION, f"the start is in collision: {collision}")
    if goal is not None and (collision := clearance.describe(goal)):
        raise TaskError(Reason.GOAL_IN_COLLISION, f"the goal is in collision: {collision}")
    return clearance


def plan(
    robot: Robot,
    world: Map,
    start: FloatArray,
    goal: FloatArray | Goal,
    settings: PlannerSettings,
    size: GraphSize,
    sigma: float = 0.0,
) -> Plan:
    """Plan from a (d,) configuration to another, or to a goal with a tool, for a position good to `sigma` metres.

    Raises `TaskError` with the reason if there is no plan.
    """
    if not isinstance(goal, Goal):
        return _plan(check_ends(robot, world, start, goal), start, goal, settings, size, sigma)
    clearance, errors = check_ends(robot, world, start), []
    for end in itertools.islice(placements(clearance, start, goal), _MAX_PLACEMENTS):
        try:
            found = _plan(clearance.ending_at(end[None]), start, end, settings, size, sigma)
        except TaskError as error:
            errors.append(error)
            if sum(error.reason is Reason.NO_PLAN for error in errors) >= _MAX_HARD_PLACEMENTS:
                break
        else:
            return replace(found, objective=replace(found.objective, tool=goal))
    raise errors[-1]


def _plan(
    clearance: Clearance,
    start: FloatArray,
    goal: FloatArray,
    settings: PlannerSettings,
    size: GraphSize,
    sigma: float,
) -> Plan:
    """The first plan with room to spare is taken. If it is tight, the best of a few is."""
    robot, margin = clearance.robot, margin_for(clearance.robot, settings, sigma)
    roomy = 0.4 * clearance(np.array([start, goal]), margin_for(robot, settings, 0.0))[0].min()
    fault, found = (
        Fault(_NO_WAY[robot.is_fixed] + " with the tool upright" * bool(robot.upright)),
        list[Plan](),
    )
    interpolated = _INTERPOLATED if size.interpolated is None else size.interpolated
    for tried, path in enumerate(seeds(clearance, start, goal, margin, found), start=1):
        objective = Objective(clearance, settings, path[-1], interpolated, sigma)
        result = _refine(
            time_path(path, objective.speeds(path), robot.acceleration, size), objective, size
        )
        if isinstance(result, Fault):
            fault = result
        elif not found and clearance(result.trajectory.configurations, roomy)[0].min() >= roomy:
            return result
        else:
            found.append(result)
        if found and tried >= _SEEDS_IF_TIGHT:
            break
    if not found:
        raise TaskError(Reason.NO_PLAN, f"no plan was found: {fault.message}")
    return min(
        found,
        key=lambda candidate: candidate.cost + _COST_OF_A_SECOND * candidate.trajectory.duration,
    )


def optimize(seed: Trajectory, objective: Objective) -> Plan:
    """The nearest minimum of the objective that starts at the seed's first state. It is not yet checked."""
    start = Marginal(seed.times[0], seed.states[0], 1e12 * np.eye(seed.states.shape[1]))
    graph = FactorGraph(objective.settings.solver, objective.clearance.robot.tree, start)
    graph.set_plan(
        seed, objective.factors(seed, objective.speeds(seed.configurations)), objective.interpolated
    )
    cost = graph.optimize(_ITERATIONS)
    result = graph.plan
    if objective.clearance.robot.is_fixed:  # Its factor is stiff, but not rigid.
        result.configurations[:, :3], result.velocities[:, :3] = seed.states[0, :3], 0
    return Plan(result, objective, cost, graph.solves)


def _refine(seed: Trajectory, objective: Objective, size: GraphSize) -> Plan | Fault:
    """Optimize; give more time to a plan that is too fast, and stiffer costs to one that collides."""
    for _ in range(4):
        result = optimize(seed, objective)
        fault = find_fault(result.trajectory, objective.clearance)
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


def free_under(robot: Robot, world: Map, start: FloatArray) -> Map:
    """No sensor sees the space that the robot itself fills, but that space is not an obstacle."""
    balls = robot.balls(start)
    balls[:, 3] = robot.exposed.balls[:, 3]
    balls = balls[distances(world.obstacles, balls[:, :3]) < balls[:, 3]]
    if len(balls) and (distances(world.surfaces, balls[:, :3]) >= balls[:, 3]).all():
        return world.seen_within(
            robot.balls(start) + np.array([0, 0, 0, BODY_PADDING + world.grid.resolution])
        )
    return world
