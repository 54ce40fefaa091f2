"""Collision-free whole-body paths for the optimizer to start from."""

from collections.abc import Iterator, Sized

import numpy as np

from steap_ros.compiled import Array
from steap_ros.errors import Reason, TaskError
from steap_ros.planning.clearance import Clearance
from steap_ros.planning.lattice import AVOID_RADIUS, search_base
from steap_ros.planning.paths import least_gap, repair, shorten


def seeds(clearance: Clearance, start: Array, goal: Array, margin: float, found: Sized = ()) -> Iterator[Array]:
    """Yield dense (M, d) paths, the likeliest first. Each ends at `goal`, give or take whole turns.

    The slow, fine search is left out once the caller has put a plan in `found`.
    Raises `TaskError` if the base has no way to the goal at all.
    """
    robot, rng = clearance.robot, np.random.default_rng(0)
    goal = start + robot.difference(goal, start)
    if least_gap(clearance, start, goal, 0.02) >= 0.02:
        line = shorten(np.array([start, goal]), clearance, margin, rng)
        if clearance(line, margin)[0].min() >= 0.9 * clearance(np.array([start, goal]), margin)[0].min():
            yield line

    postures: list[Array] = []
    for posture in (start, goal, start + robot.difference(robot.home, start)):
        if not any(np.allclose(posture[3:], other, atol=0.05) for other in postures):
            postures.append(posture[3:])
    reachable = False
    for fine in (False, True):
        avoid = np.empty((0, 2))
        for attempt, joints in enumerate(postures if fine else [*postures, postures[0]]):
            if fine and len(found):
                return
            if attempt == len(postures) and not len(avoid):
                break
            poses = search_base(clearance, start, goal, joints, fine, avoid)
            if poses is None:
                break  # The posture only changes the costs.
            reachable, path = True, _with_arm(clearance, poses, start, goal, joints)
            if (repaired := repair(path, clearance, rng)) is not None:
                yield shorten(repaired, clearance, margin, rng)
            if not fine:  # The next search would rather not pass this one's tightest spot.
                away = np.linalg.norm(path[:, None, :2] - path[[0, -1], :2], axis=2).min(axis=1) > 2 * AVOID_RADIUS
                if away.any():
                    avoid = np.vstack([avoid, path[away][clearance(path[away], margin)[0].argmin(), :2]])
    if not reachable:
        raise TaskError(
            Reason.UNREACHABLE,
            f"the goal ({goal[0]:.2f}, {goal[1]:.2f}) is unreachable: no path through mapped free space "
            "is wide enough for the base",
        )


def _with_arm(clearance: Clearance, poses: Array, start: Array, goal: Array, joints: Array) -> Array:
    """Join the lattice's poses to the real ends. The arm goes to `joints` and on to the goal's on the way."""
    robot = clearance.robot
    end = np.append(poses[-1], joints)
    goal = end + robot.difference(goal, end)
    poses = np.vstack([start[:3], poses[1:-1], goal[:3]])
    travelled = np.cumsum([0, *(np.abs(np.diff(poses, axis=0)) / robot.speed[:3]).max(axis=1)]) + 1e-9
    paths = []
    for haste in (1.0, 0.25):
        path = np.hstack([poses, np.tile(joints, (len(poses), 1))])
        for target, progress in ((start, travelled), (goal, travelled[-1] - travelled)):
            needed = (np.abs(target[3:] - joints) / robot.speed[3:]).max(initial=1e-3) * haste
            path[:, 3:] += np.outer(np.clip(1 - progress / min(needed, travelled[-1]), 0, 1), target[3:] - joints)
        path[[0, -1]] = start, goal
        paths.append(path)
    return min(paths, key=lambda path: int((clearance.least(path, 0.0) < 0).sum()))
