"""The simplest way between two configurations that the robot could really take, if nothing were in it."""

import math

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.robot.model import Robot

SPACING = 0.04  # the most that any point of the robot moves from one sample to the next, in metres
SEED_TILT = 0.3  # the share of the allowed tilt that seeds keep to

BACKWARDS = 2.5  # what a metre in reverse costs
_JUMP = 4 * SPACING


def densify(path: FloatArray, lipschitz_bounds: FloatArray) -> FloatArray:
    """The same polyline, evenly sampled, with its corners kept."""
    if len(path) == 2:
        count = max(math.ceil(np.abs(path[1] - path[0]) @ lipschitz_bounds / SPACING), 1)
        line = path[0] + np.arange(count + 1)[:, None] * ((path[1] - path[0]) / count)
        line[-1] = path[1]
        return line
    counts = np.maximum(
        np.ceil(np.abs(np.diff(path, axis=0)) @ lipschitz_bounds / SPACING), 1
    ).astype(int)
    segment = np.repeat(np.arange(len(counts)), counts)
    fraction = (np.arange(len(segment)) - (np.cumsum(counts) - counts)[segment]) / counts[segment]
    return np.vstack(
        [path[segment] + fraction[:, None] * (path[segment + 1] - path[segment]), path[-1]]
    )


def steer(robot: Robot, a: FloatArray, b: FloatArray) -> FloatArray:
    """(M, d) dense samples from `a` to `b`: a straight line, but for a differential drive and an upright tool."""
    corners = _turn_drive_turn(robot, a, b) if robot.is_differential else np.array([a, b])
    return keep_upright(robot, densify(corners, robot.lipschitz_bounds))


def keep_upright(robot: Robot, path: FloatArray) -> FloatArray:
    """The (M, d) path with the tool straightened where it tilts more than at either end. See `breaks`."""
    if not robot.upright:
        return path
    most = max(SEED_TILT * robot.upright.tolerance, *robot.upright.tilts(robot.tree, path[[0, -1]]))
    return robot.upright.straighten(robot.tree, path, most, robot.lower, robot.upper)


def made_upright(robot: Robot, configuration: FloatArray) -> FloatArray | None:
    """(d,) the nearest configuration that a seed may pass, if one is found."""
    if not (upright := robot.upright):
        return configuration
    most = SEED_TILT * upright.tolerance
    result = upright.straighten(robot.tree, configuration[None], most, robot.lower, robot.upper)
    return result[0] if upright.tilts(robot.tree, result)[0] < 1.1 * most else None


def breaks(robot: Robot, path: FloatArray) -> FloatArray:
    """(M,) bool: where keeping the tool upright has failed, or has torn a dense path."""
    if not robot.upright:
        return np.zeros(len(path), dtype=bool)
    tilts, steps = (
        robot.upright.tilts(robot.tree, path),
        np.abs(np.diff(path, axis=0)) @ robot.lipschitz_bounds,
    )
    torn = np.append(False, steps > _JUMP) | np.append(steps > _JUMP, False)
    wrong = torn | (tilts > max(2 * SEED_TILT * robot.upright.tolerance, *tilts[[0, -1]]) + 0.01)
    wrong[[0, -1]] = False
    wrong[1:2] |= torn[:1]
    return wrong


def effort(robot: Robot, path: FloatArray) -> float:
    """About the seconds that a differential drive takes along an (M, d) path, and more for reversing."""
    steps = np.diff(path[:, :3], axis=0)
    ahead = steps[:, 0] * np.cos(path[1:, 2]) + steps[:, 1] * np.sin(path[1:, 2])
    return float(
        np.maximum(ahead, -BACKWARDS * ahead).sum() / robot.speed[0]
        + np.abs(steps[:, 2]).sum() / robot.speed[2]
    )


def _turn_drive_turn(robot: Robot, a: FloatArray, b: FloatArray) -> FloatArray:
    """(4, d) corners. The joints move throughout."""
    distance = math.dist(a[:2], b[:2])
    if distance < 1e-3:
        return np.array([a, b])
    bearing = math.atan2(b[1] - a[1], b[0] - a[0])
    nearest = round(((a[2] + b[2]) / 2 - bearing) / math.pi)

    def seconds(half_turns: int) -> float:
        turning = abs(bearing + half_turns * math.pi - a[2]) + abs(
            bearing + half_turns * math.pi - b[2]
        )
        return (
            turning / robot.speed[2]
            + distance * (BACKWARDS if half_turns % 2 else 1) / robot.speed[0]
        )

    heading = bearing + math.pi * min(range(nearest - 1, nearest + 2), key=seconds)
    legs = np.cumsum(
        [0, abs(heading - a[2]), distance * robot.speed[2] / robot.speed[0], abs(b[2] - heading)]
    )
    corners = a + np.outer(legs / legs[-1], b - a)
    corners[1, :3], corners[2, :3], corners[3] = (*a[:2], heading), (*b[:2], heading), b
    return corners
