"""Collision-free whole-body paths for the optimizer to start from."""

import itertools
import math
from collections.abc import Iterator, Sized

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.errors import Reason, TaskError
from steap_ros.geometry import se2
from steap_ros.planning.constraints.constraint_set import ConstraintSet
from steap_ros.planning.constraints.in_view import PARKING_DISTANCE
from steap_ros.planning.seeding.folding import with_folded_arm
from steap_ros.planning.seeding.lattice import AVOID_RADIUS, UNSEEN_PENALTIES, search_base
from steap_ros.planning.seeding.path_simplification import repair, shortcut
from steap_ros.planning.seeding.rrt_connect import connect
from steap_ros.planning.seeding.steering import driving_time, steer
from steap_ros.planning.tuck import driven_distances

_RRT_SEEDS_IF_FIXED = 6
_RUN_UP = 0.45  # metres
_DIRECT_PADDING = 0.02  # metres
_SAME_POSTURE = 0.05  # radians or metres
_JOIN_RADIUS = 0.2  # metres around each end, within which a differential drive is steered
_SHIFT_LENGTH = 0.8  # metres of a lattice path that are bent to end at the goal


def seeds(
    constraints: ConstraintSet,
    start: FloatArray,
    goal: FloatArray,
    margin: float,
    found: Sized = (),
    travel_pose: FloatArray | None = None,
) -> Iterator[FloatArray]:
    """Yield dense (M, d) paths, the most promising first. Each ends at `goal`, up to whole turns.

    The slow search on the fine lattice is left out once the caller has put a plan in `found`.
    The base's way is first searched for with the arm in the (d,) `travel_pose`, if there is one.
    Raises `TaskError` if the base has no way to the goal at all.
    """
    robot = constraints.robot
    rng = np.random.default_rng(0)
    goal = start + robot.difference(goal, start)
    direct = _direct_path(constraints, start, goal, margin)
    if direct is not None:
        yield direct
    if not robot.is_fixed:
        yield from _lattice_seeds(constraints, start, goal, travel_pose, margin, found, rng)
        return
    for _ in range(_RRT_SEEDS_IF_FIXED):
        path = connect(np.linspace(start, goal, 20), constraints, rng)
        if path is None:
            return
        yield shortcut(path, constraints, margin, rng)


def _direct_path(
    constraints: ConstraintSet, start: FloatArray, goal: FloatArray, margin: float
) -> FloatArray | None:
    """The way that ignores obstacles, if it is allowed and has about as much room as its ends."""
    clearance = constraints.clearance
    run_ups = _run_up_paths(constraints, start, goal)
    ends = np.array([start, goal])
    padding = min(_DIRECT_PADDING, 0.9 * clearance.to_nearest(ends).min())
    min_room = 0.9 * clearance.to_obstacles(ends, margin).min()
    if run_ups:
        min_room *= 0.3
    for path in [*run_ups, *_straight_paths(constraints, start, goal)]:
        is_allowed = constraints.allows(path, padding)
        if is_allowed and clearance.to_obstacles(path, margin).min() >= min_room:
            return path
    return None


def _straight_paths(
    constraints: ConstraintSet, start: FloatArray, goal: FloatArray
) -> list[FloatArray]:
    """A base that turns to see its way may reach the goal's heading sooner by turning on."""
    if not constraints.in_view:
        return [steer(constraints, start, goal)]
    whole_turn = math.tau * (np.arange(len(goal)) == 2)
    paths = [steer(constraints, start, goal + turns * whole_turn) for turns in (0, -1, 1)]
    return sorted(paths, key=lambda path: round(driving_time(constraints, path), 3))[:2]


def _run_up_paths(
    constraints: ConstraintSet, start: FloatArray, goal: FloatArray
) -> list[FloatArray]:
    """For a differential drive just beside its goal: paths through a point on the goal's axis.

    It would drift in a turn on the spot.
    """
    start_goal = se2.between(goal[:3], start[:3])
    ahead, aside, _ = np.abs(start_goal)
    is_just_beside = ahead < _RUN_UP and ahead / 4 + 0.002 < aside < _RUN_UP
    if not (constraints.robot.is_differential and is_just_beside):
        return []
    paths = []
    for length in (-_RUN_UP, _RUN_UP, -_RUN_UP / 2, _RUN_UP / 2):
        via = np.append(se2.compose(goal[:3], np.array([length, 0, 0])), goal[3:])
        retraces = abs(length) < _RUN_UP and np.sign(length) * start_goal[0] < PARKING_DISTANCE
        run_up = steer(constraints, via, goal, may_be_unseen=retraces)
        paths.append(np.vstack([steer(constraints, start, via), run_up[1:]]))
    if constraints.in_view:  # It pulls forward and backs in, if that spares it turning round.
        paths.sort(key=lambda path: np.abs(np.diff(path[:, 2])).sum())
    return paths


def _lattice_seeds(
    constraints: ConstraintSet,
    start: FloatArray,
    goal: FloatArray,
    travel_pose: FloatArray | None,
    margin: float,
    found: Sized,
    rng: np.random.Generator,
) -> Iterator[FloatArray]:
    """Search for the base with the arm in each of a few postures, first coarsely and then finely.

    On the coarse lattice, each search avoids the tightest places of those before it.
    If the base has to see its way and no plan comes of that, it may leave its view more readily.
    """
    postures = _travel_postures(constraints, start, goal, travel_pose)
    is_reachable = False
    penalties = UNSEEN_PENALTIES if constraints.in_view else UNSEEN_PENALTIES[:1]
    for number, (fine, penalty) in enumerate(itertools.product((False, True), penalties)):
        avoid = np.empty((0, 2))
        for attempt, joints in enumerate(postures if fine else [*postures, postures[0]]):
            if number and len(found):
                return
            if attempt == len(postures) and not len(avoid):
                break  # It would repeat the first search.
            poses = search_base(
                constraints.clearance, start, goal, joints, fine, avoid, penalty, margin
            )
            if poses is None:
                break  # The posture changes only the costs, so no other would find a way.
            is_reachable = True
            path = _add_arm(constraints, poses, start, goal, joints)
            if travel_pose is not None and joints is postures[0]:
                repaired = with_folded_arm(path, travel_pose, constraints)
            else:
                repaired = repair(path, constraints, rng)
            if repaired is not None:
                yield shortcut(repaired, constraints, margin, rng)
            inner = path[_distances_to_ends(path) > 2 * AVOID_RADIUS]
            if not fine and len(inner):
                tightest = constraints.clearance.to_obstacles(inner, margin).argmin()
                avoid = np.vstack([avoid, inner[tightest, :2]])
    if not is_reachable:
        raise TaskError(
            Reason.UNREACHABLE,
            f"the goal ({goal[0]:.2f}, {goal[1]:.2f}) is unreachable: "
            "no path through mapped free space is wide enough for the base",
        )


def _travel_postures(
    constraints: ConstraintSet, start: FloatArray, goal: FloatArray, travel_pose: FloatArray | None
) -> list[FloatArray]:
    """The joint positions for travel, at the start, at the goal and at home, without repeats."""
    robot = constraints.robot
    home = constraints.project_sample(start + robot.difference(robot.home, start))
    folded = None if travel_pose is None else np.where(np.isnan(travel_pose), start, travel_pose)
    postures: list[FloatArray] = []
    for configuration in (folded, start, goal, home):
        if configuration is None:
            continue
        joints = configuration[3:]
        if not any(np.allclose(joints, other, atol=_SAME_POSTURE) for other in postures):
            postures.append(joints)
    return postures


def _distances_to_ends(path: FloatArray) -> FloatArray:
    """(M,) metres from the base at each sample of a path to the nearer of the path's ends."""
    return np.linalg.norm(path[:, None, :2] - path[[0, -1], :2], axis=2).min(axis=1)


def _add_arm(
    constraints: ConstraintSet,
    poses: FloatArray,
    start: FloatArray,
    goal: FloatArray,
    joints: FloatArray,
) -> FloatArray:
    """Make a whole-body path from the lattice's (M, 3) poses.

    On the way, the arm goes from the start's posture to `joints`, and on to the goal's.
    It does so at its own speed or four times as fast, whichever collides less.
    """
    robot = constraints.robot
    lattice_end = np.append(poses[-1], joints)
    goal = lattice_end + robot.difference(goal, lattice_end)
    poses = _join_ends(constraints, poses, start, goal)
    step_times = (np.abs(np.diff(poses, axis=0)) / robot.max_speed[:3]).max(axis=1)
    elapsed = np.cumsum([0, *step_times]) + 1e-9
    total = elapsed[-1]

    paths = []
    for time_scale in (1.0, 0.25):
        path = np.hstack([poses, np.tile(joints, (len(poses), 1))])
        for end, time_from_end in ((start, elapsed), (goal, total - elapsed)):
            change = end[3:] - joints
            arm_time = (np.abs(change) / robot.max_speed[3:]).max(initial=1e-3) * time_scale
            shares = np.clip(1 - time_from_end / min(arm_time, total), 0, 1)
            path[:, 3:] += np.outer(shares, change)
        path[[0, -1]] = start, goal
        paths.append(path)
    return min(paths, key=lambda path: int((constraints.clearance.to_nearest(path, 0.0) < 0).sum()))


def _join_ends(
    constraints: ConstraintSet, poses: FloatArray, start: FloatArray, goal: FloatArray
) -> FloatArray:
    """Replace the ends of the lattice's (M, 3) poses by the true ones."""
    if constraints.in_view and np.ptp(poses[:, :2], axis=0).any():
        # Its first and last moves may be the only ones that fit, so they keep their directions.
        driven = driven_distances(poses)
        shares = np.maximum(1 - (driven[-1] - driven) / min(_SHIFT_LENGTH, driven[-1]), 0)
        shifted = poses + np.outer(shares, [*(goal[:2] - poses[-1, :2]), 0])
        return np.vstack([start[:3], shifted, goal[:3]])
    if not constraints.robot.is_differential:
        return np.vstack([start[:3], poses[1:-1], goal[:3]])

    # The lattice's own moves do not slide, but those onto it and off it need steering.
    def steer_base(origin: FloatArray, target: FloatArray) -> FloatArray:
        ends = np.append(origin, start[3:]), np.append(target, start[3:])
        return steer(constraints, *ends)[:, :3]

    inner = np.flatnonzero(_distances_to_ends(poses) > _JOIN_RADIUS)
    if not len(inner):
        return steer_base(start[:3], goal[:3])
    kept = poses[inner[0] : inner[-1] + 1]
    return np.vstack([steer_base(start[:3], kept[0]), kept[1:], steer_base(kept[-1], goal[:3])[1:]])
