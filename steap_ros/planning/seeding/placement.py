"""Base placement and inverse kinematics: where to put base and arm for a goal of the tool."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from steap_ros.arrays import FloatArray
from steap_ros.collision.clearance import Clearance
from steap_ros.errors import Reason, TaskError
from steap_ros.estimation.observability import unobservability
from steap_ros.geometry import se2
from steap_ros.interruption import checkpoint
from steap_ros.messages.goal import Goal
from steap_ros.planning.constraints.constraint_set import ConstraintSet
from steap_ros.robot.inverse_kinematics import InverseKinematics
from steap_ros.robot.model import Robot

_GUESSES_PER_ROUND = 100
_MAX_ROUNDS = 16
_ENOUGH_PLACEMENTS = 12  # to choose from after the first round. Later rounds ask for fewer.
_IK_TOLERANCE = 1e-4  # metres
_APPROXIMATE_IK_TOLERANCE = 0.004  # metres, for an arm with too few joints for the goal
_LIMIT_MARGIN = 0.04  # as a share of each joint's range
_MAX_REFINEMENT = 0.3  # radians or metres that a joint moves for a tool that is nearly there
_BASE_WEIGHT = 0.5  # how readily inverse kinematics moves the base, where a joint has 1
_MIN_SEPARATION = 0.6  # between placements, as a share of half the robot's radius
# From these on, a placement costs nothing more.
_GOOD_CLEARANCE = 0.15  # metres
_GOOD_SELF_CLEARANCE = 0.03  # metres
_GOOD_MANIPULABILITY = 0.06  # metres of the tool for a radian, in its worst direction


def placements(constraints: ConstraintSet, here: FloatArray, goal: Goal) -> Iterator[FloatArray]:
    """Yield allowed (d,) configurations with the tool at `goal.tool`, the best from `here` first.

    Raises `TaskError` if there is none.
    """
    robot = constraints.robot
    clearance = constraints.clearance
    nearby = refine_tool_placement(robot, here, goal)
    if nearby is not None and not clearance.describe(nearby) and constraints.allows(nearby[None]):
        yield nearby

    ik = goal.inverse_kinematics(robot)
    weights = _ik_weights(robot, goal)
    options = _sample_placements(constraints, here, goal, ik, weights)
    options = options[np.argsort(_costs(clearance, here, options, ik, weights))]
    min_separation = _MIN_SEPARATION * robot.lipschitz_bounds[2] / 2
    while len(options):
        yield options[0]
        separations = np.abs(robot.difference(options, options[0])) * robot.lipschitz_bounds
        options = options[separations.max(axis=1) > min_separation]


def refine_tool_placement(robot: Robot, near: FloatArray, goal: Goal) -> FloatArray | None:
    """(d,) with the tool at its goal after a small motion of the joints alone, or else None."""
    guess = robot.with_joints(near, goal.joints)
    weights = _ik_weights(robot, goal)
    weights[:3] = 0
    ik = goal.inverse_kinematics(robot)
    (solution,), (error,) = ik.solve(guess[None], weights, robot.lower, robot.upper)
    is_small = np.abs(solution - near).max() < _MAX_REFINEMENT
    return solution if error < _APPROXIMATE_IK_TOLERANCE and is_small else None


def _ik_weights(robot: Robot, goal: Goal) -> FloatArray:
    """(d,) how readily each coordinate moves. A joint that the goal names does not."""
    weights = np.ones(robot.dof)
    weights[:3] = 0.0 if robot.is_fixed else _BASE_WEIGHT
    weights[list(robot.joint_coordinates(goal.joints))] = 0.0
    return weights


def _sample_placements(
    constraints: ConstraintSet,
    here: FloatArray,
    goal: Goal,
    ik: InverseKinematics,
    weights: FloatArray,
) -> FloatArray:
    """(N, d) allowed solutions of the inverse kinematics. Raises `TaskError` if there is none."""
    robot = constraints.robot
    rng = np.random.default_rng(0)
    has_limit = np.isfinite(robot.lower) & (weights > 0)
    limit_margins = np.where(has_limit, _LIMIT_MARGIN * (robot.upper - robot.lower), 0.0)
    allowed = np.empty((0, robot.dof))
    forbidden = np.empty((0, robot.dof))
    min_error = math.inf
    for number in range(_MAX_ROUNDS):
        checkpoint()
        margins = limit_margins if number < _MAX_ROUNDS / 2 else 0.0
        guesses = _guesses(robot, here, goal, ik, weights, rng)
        solutions, errors = ik.solve(guesses, weights, robot.lower + margins, robot.upper - margins)
        checkpoint()
        min_error = min(min_error, errors.min())
        solutions = solutions[errors < min(min_error + _IK_TOLERANCE, _APPROXIMATE_IK_TOLERANCE)]
        solutions = here + robot.difference(solutions, here)
        at_goal = constraints.with_endpoints(solutions[:1])
        is_allowed = np.array([at_goal.allows(one[None]) for one in solutions], dtype=bool)
        allowed = np.vstack([allowed, solutions[is_allowed]])
        forbidden = np.vstack([forbidden, solutions[~is_allowed]])
        if len(allowed) >= _ENOUGH_PLACEMENTS / (1 + number):
            break
    if len(allowed):
        return allowed
    if len(forbidden):
        clearance = constraints.clearance
        best = forbidden[clearance.to_nearest(forbidden).argmax()]
        collision = clearance.describe(best) or "it violates a constraint"
        raise TaskError(
            Reason.GOAL_IN_COLLISION,
            f"the tool's goal is in collision however the robot stands; at best, {collision}",
        )
    raise TaskError(
        Reason.OUT_OF_REACH,
        "the tool's goal is out of reach: "
        f"the nearest that was found is {100 * min_error:.0f} cm off",
    )


def _guesses(
    robot: Robot,
    here: FloatArray,
    goal: Goal,
    ik: InverseKinematics,
    weights: FloatArray,
    rng: np.random.Generator,
) -> FloatArray:
    """(N, d) postures from the present one to random ones. Each has its tool under the goal."""
    has_limit = np.isfinite(robot.lower)
    low = np.where(has_limit, robot.lower, here - np.pi)
    high = np.where(has_limit, robot.upper, here + np.pi)
    random = rng.uniform(low, high, (_GUESSES_PER_ROUND, robot.dof))
    _, jacobians = ik.errors_and_jacobians(random[:5])
    moves_tool = np.abs(jacobians).max(axis=(0, 1)) > 1e-9  # A second arm stays as it is.
    randomness = np.minimum(np.linspace(0, 2, _GUESSES_PER_ROUND), 1)[:, None]
    shares = randomness * (moves_tool & (weights > 0))
    present = robot.with_joints(np.clip(here, robot.lower, robot.upper), goal.joints)
    guesses = present * (1 - shares) + random * shares
    if not robot.is_fixed:
        guesses[1:, 2] = random[1:, 2]
        tool_errors, _ = ik.errors_and_jacobians(guesses)
        guesses[:, :2] += tool_errors[:, :2]
    return guesses


def _costs(
    clearance: Clearance,
    here: FloatArray,
    options: FloatArray,
    ik: InverseKinematics,
    weights: FloatArray,
) -> FloatArray:
    """(N,) seconds: about the time to get to each option, with penalties.

    They are for little clearance, an arm near a singularity, and a poor view for the localizer.
    """
    robot = clearance.robot
    change = np.abs(options - here)
    change[:, :3] = np.abs(se2.between(here[:3], options[:, :3]))
    seconds = change / robot.max_speed
    travel = seconds.max(axis=1) + seconds[:, 3:].sum(axis=1) * (1.0 if robot.upright else 0.2)

    checkpoint()
    sphere_gaps = np.array([clearance.per_sphere(option) for option in options])
    cramped = _shortfall(sphere_gaps, _GOOD_CLEARANCE)
    folded = _shortfall(clearance.to_self(options, _GOOD_SELF_CLEARANCE), _GOOD_SELF_CLEARANCE)
    return (
        travel
        + 15 * cramped.max(axis=1) ** 2
        + 40 * cramped.mean(axis=1)
        + 8 * _nearness_to_singularity(options, ik, weights)
        + 4 * folded
        + 30 * unobservability(robot, clearance.world, options)
    )


def _nearness_to_singularity(
    options: FloatArray, ik: InverseKinematics, weights: FloatArray
) -> FloatArray:
    """(N,) from 0 to 1, by the arm's smallest singular value among those that the goal needs."""
    _, jacobians = ik.errors_and_jacobians(options)
    singular_values = np.linalg.svd((jacobians * weights)[:, :, 3:], compute_uv=False)
    # One point fixes a position, two an axis as well, and more a whole pose.
    rank = {1: 3, 2: 5}.get(len(ik.targets_map), 6)
    if singular_values.shape[1] < rank:
        return np.zeros(len(options))
    return _shortfall(singular_values[:, rank - 1], _GOOD_MANIPULABILITY)


def _shortfall(values: NDArray[np.floating], good: float) -> FloatArray:
    """The share by which each value falls short of a good one."""
    return np.maximum(1 - values / good, 0)
