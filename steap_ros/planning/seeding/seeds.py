"""Collision-free whole-body paths for the optimizer to start from."""

from collections.abc import Iterator, Sized

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.collision.clearance import Clearance
from steap_ros.errors import Reason, TaskError
from steap_ros.geometry import se2
from steap_ros.planning.seeding.lattice import AVOID_RADIUS, search_base
from steap_ros.planning.seeding.path_simplification import repair, shorten
from steap_ros.planning.seeding.rrt_connect import connect
from steap_ros.planning.seeding.steering import breaks, made_upright, steer

_TREES_IF_FIXED = 6
_RUN_UP = 0.45  # metres


def seeds(
    clearance: Clearance, start: FloatArray, goal: FloatArray, margin: float, found: Sized = ()
) -> Iterator[FloatArray]:
    """Yield dense (M, d) paths, the likeliest first. Each ends at `goal`, give or take whole turns.

    The slow, fine search is left out once the caller has put a plan in `found`.
    Raises `TaskError` if the base has no way to the goal at all.
    """
    robot, rng = clearance.robot, np.random.default_rng(0)
    goal = start + robot.difference(goal, start)
    if (direct := _direct(clearance, start, goal, margin)) is not None:
        yield direct
    if robot.is_fixed:
        for _ in range(_TREES_IF_FIXED):
            if (path := connect(np.linspace(start, goal, 20), clearance, rng)) is None:
                return
            yield shorten(path, clearance, margin, rng)
        return

    postures: list[FloatArray] = []
    for posture in (start, goal, made_upright(robot, start + robot.difference(robot.home, start))):
        if posture is not None and not any(
            np.allclose(posture[3:], other, atol=0.05) for other in postures
        ):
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
                away = (
                    np.linalg.norm(path[:, None, :2] - path[[0, -1], :2], axis=2).min(axis=1)
                    > 2 * AVOID_RADIUS
                )
                if away.any():
                    avoid = np.vstack(
                        [avoid, path[away][clearance(path[away], margin)[0].argmin(), :2]]
                    )
    if not reachable:
        raise TaskError(
            Reason.UNREACHABLE,
            f"the goal ({goal[0]:.2f}, {goal[1]:.2f}) is unreachable: no path through mapped free space "
            "is wide enough for the base",
        )


def _direct(
    clearance: Clearance, start: FloatArray, goal: FloatArray, margin: float
) -> FloatArray | None:
    """The way that ignores obstacles, if it has about as much room as its ends.

    A differential drive that is just beside its goal takes a run-up, since it drifts in a turn on the spot.
    """
    robot, (ahead, aside, _) = clearance.robot, se2.between(goal[:3], start[:3])
    lines = [steer(robot, start, goal)]
    if (
        robot.is_differential
        and abs(ahead) < _RUN_UP
        and abs(ahead) / 4 + 0.002 < abs(aside) < _RUN_UP
    ):
        for length in (_RUN_UP / 2, -_RUN_UP / 2, _RUN_UP, -_RUN_UP):
            via = np.append(se2.compose(goal[:3], np.array([length, 0, 0])), goal[3:])
            lines.insert(0, np.vstack([steer(robot, start, via), steer(robot, via, goal)[1:]]))
    ends = np.array([start, goal])
    wanted, roomy = (
        min(0.02, 0.9 * clearance.least(ends).min()),
        0.9 * clearance(ends, margin)[0].min(),
    )
    for line in lines:
        is_free = clearance.count_free(line, wanted) == len(line) and not breaks(robot, line).any()
        if is_free and clearance(line, margin)[0].min() >= roomy * (1 if len(lines) == 1 else 0.3):
            return line
    return None


def _with_arm(
    clearance: Clearance, poses: FloatArray, start: FloatArray, goal: FloatArray, joints: FloatArray
) -> FloatArray:
    """Join the lattice's poses to the real ends. The arm goes to `joints` and on to the goal's on the way."""
    robot = clearance.robot
    end = np.append(poses[-1], joints)
    goal = end + robot.difference(goal, end)
    if (
        robot.is_differential
    ):  # The lattice's own moves roll, but those onto it and off it need steering.
        inner = np.flatnonzero(
            np.linalg.norm(poses[:, None, :2] - poses[[0, -1], :2], axis=2).min(axis=1) > 0.2
        )
        inner_poses = poses[inner[0] : inner[-1] + 1] if len(inner) else poses[:0]
        stops = np.vstack([start[:3], inner_poses, goal[:3]])
        first, last = (
            steer(robot, *np.hstack([pair, [start[3:]] * 2]))[:, :3]
            for pair in (stops[:2], stops[-2:])
        )
        poses = np.vstack([first, inner_poses[1:], last[1:]]) if len(inner) else first
    else:
        poses = np.vstack([start[:3], poses[1:-1], goal[:3]])
    travelled = (
        np.cumsum([0, *(np.abs(np.diff(poses, axis=0)) / robot.speed[:3]).max(axis=1)]) + 1e-9
    )
    paths = []
    for haste in (1.0, 0.25):
        path = np.hstack([poses, np.tile(joints, (len(poses), 1))])
        for target, progress in ((start, travelled), (goal, travelled[-1] - travelled)):
            needed = (np.abs(target[3:] - joints) / robot.speed[3:]).max(initial=1e-3) * haste
            path[:, 3:] += np.outer(
                np.clip(1 - progress / min(needed, travelled[-1]), 0, 1), target[3:] - joints
            )
        path[[0, -1]] = start, goal
        paths.append(path)
    return min(paths, key=lambda path: int((clearance.least(path, 0.0) < 0).sum()))
