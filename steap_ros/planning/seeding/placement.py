"""Where to put base and arm so that the tool is at its goal."""

import math
from collections.abc import Iterator

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.collision.clearance import Clearance
from steap_ros.errors import Reason, TaskError
from steap_ros.estimation.observability import unobservability
from steap_ros.geometry import se2
from steap_ros.messages.goal import Goal
from steap_ros.robot.inverse_kinematics import InverseKinematics
from steap_ros.robot.model import Robot

_GUESSES, _ROUNDS, _ENOUGH = 100, 16, 12  # in a round; at most; free placements, to choose from
_SOLVED, _NEARLY = 1e-4, 0.004  # Metres. The second is for an arm with too few joints for the goal.
_LIMIT_ROOM = 0.04  # as a share of each joint's range
_NUDGE = 0.3  # The most that a joint moves to put right a tool that is nearly there.
_ROOMY, _DEXTROUS = (
    0.15,
    0.06,
)  # metres of clearance, and metres of the tool for a radian in its worst direction
_APART = 0.6  # how far some point of the robot is from each earlier placement, in metres


def placements(clearance: Clearance, here: FloatArray, goal: Goal) -> Iterator[FloatArray]:
    """Yield free (d,) configurations with the tool at `goal.tool`, the best for a robot that is `here` first.

    Raises `TaskError` if there is none.
    """
    robot, rng = clearance.robot, np.random.default_rng(0)
    reach, freedom = goal.reach(robot), _freedom(robot, goal)
    if (near := refine_tool_placement(robot, here, goal)) is not None and clearance.describe(
        near
    ) is None:
        yield near
    free, blocked, least_miss = np.empty((0, robot.dof)), np.empty((0, robot.dof)), math.inf
    for number in range(_ROUNDS):
        room = np.where(
            np.isfinite(robot.lower) & (freedom > 0), _LIMIT_ROOM * (robot.upper - robot.lower), 0.0
        )
        room *= number < _ROUNDS / 2
        guesses = _guesses(robot, here, goal, reach, freedom, rng)
        found, misses = reach.solve(guesses, freedom, robot.lower + room, robot.upper - room)
        least_miss = min(least_miss, misses.min())
        found = here + robot.difference(found[misses < min(least_miss + _SOLVED, _NEARLY)], here)
        fits = clearance.ending_at(found[:1]).least(found, 0.0) >= 0
        free, blocked = np.vstack([free, found[fits]]), np.vstack([blocked, found[~fits]])
        if len(free) >= _ENOUGH / (1 + number):
            break
    if len(blocked) and not len(free):
        nearest = blocked[clearance.least(blocked).argmax()]
        raise TaskError(
            Reason.GOAL_IN_COLLISION,
            f"the tool's goal is in collision however the robot stands; at best, {clearance.describe(nearest)}",
        )
    if not len(free):
        message = f"the tool's goal is out of reach: the nearest that was found is {100 * least_miss:.0f} cm off"
        raise TaskError(Reason.OUT_OF_REACH, message)
    free = free[np.argsort(_costs(clearance, here, free, reach, freedom))]
    while len(free):
        yield free[0]
        free = free[
            (np.abs(robot.difference(free, free[0])) * robot.lipschitz_bounds).max(axis=1)
            > _APART * robot.lipschitz_bounds[2] / 2
        ]


def refine_tool_placement(robot: Robot, near: FloatArray, goal: Goal) -> FloatArray | None:
    """(d,) with the tool at its goal by a small motion of the joints alone, if there is one."""
    guess, freedom = (
        robot.with_joints(near, goal.joints),
        _freedom(robot, goal) * (np.arange(robot.dof) >= 3),
    )
    (found,), (miss,) = goal.reach(robot).solve(guess[None], freedom, robot.lower, robot.upper)
    return found if miss < _NEARLY and np.abs(found - near).max() < _NUDGE else None


def _freedom(robot: Robot, goal: Goal) -> FloatArray:
    return np.array(
        [
            *[0.5 * (not robot.is_fixed)] * 3,
            *(name not in goal.joints for name in robot.joint_names),
        ]
    )


def _guesses(
    robot: Robot,
    here: FloatArray,
    goal: Goal,
    reach: InverseKinematics,
    freedom: FloatArray,
    rng: np.random.Generator,
) -> FloatArray:
    """Arms from the present one to any at all, each on a base that puts its tool under the goal."""
    low, high = np.where(
        np.isfinite(robot.lower), (robot.lower, robot.upper), (here - np.pi, here + np.pi)
    )
    anywhere = rng.uniform(low, high, (_GUESSES, robot.dof))
    moves_tool = (
        np.abs(reach.errors(anywhere[:5])[1]).max(axis=(0, 1)) > 1e-9
    )  # A second arm stays as it is.
    share = np.minimum(np.linspace(0, 2, _GUESSES), 1)[:, None] * (moves_tool & (freedom > 0))
    guesses = (
        robot.with_joints(np.clip(here, robot.lower, robot.upper), goal.joints) * (1 - share)
        + anywhere * share
    )
    if not robot.is_fixed:
        guesses[1:, 2] = anywhere[1:, 2]
        guesses[:, :2] += reach.errors(guesses)[0][:, :2]
    return guesses


def _costs(
    clearance: Clearance,
    here: FloatArray,
    options: FloatArray,
    reach: InverseKinematics,
    freedom: FloatArray,
) -> FloatArray:
    """(N,) seconds: about the time to get there, and more for a cramped or blind place or an awkward arm."""
    robot = clearance.robot
    change = np.abs(options - here)
    change[:, :3] = np.abs(se2.between(here[:3], options[:, :3]))
    seconds = change / robot.speed
    travel = seconds.max(axis=1) + seconds[:, 3:].sum(axis=1) * (1.0 if robot.upright else 0.2)
    lack = np.maximum(1 - np.array([clearance.gaps(option) for option in options]) / _ROOMY, 0)
    spread = np.linalg.svd((reach.errors(options)[1] * freedom)[:, :, 3:], compute_uv=False)
    needed = {1: 3, 2: 5}.get(len(reach.points_map), 6)
    awkward = (
        np.maximum(1 - spread[:, needed - 1] / _DEXTROUS, 0) if spread.shape[1] >= needed else 0.0
    )
    blind = unobservability(robot, clearance.world, options)
    folded = np.maximum(1 - clearance(options, 0.03)[1] / 0.03, 0)
    return (
        travel
        + 15 * lack.max(axis=1) ** 2
        + 40 * lack.mean(axis=1)
        + 8 * awkward
        + 4 * folded
        + 30 * blind
    )
