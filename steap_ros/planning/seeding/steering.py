"""The steering function: the simplest way between two configurations, if nothing were in it."""

import math

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.geometry import se2
from steap_ros.planning.constraints.constraint_set import ConstraintSet
from steap_ros.planning.constraints.in_view import PARKING_DISTANCE, SECONDS_PER_UNSEEN_METRE
from steap_ros.robot.model import Robot

REVERSE_PENALTY = 2.5  # what a metre in reverse costs, in metres forward
_SAMPLE_SPACING = 0.04  # metres. No point of the robot moves farther between two samples.


def steer(
    constraints: ConstraintSet, start: FloatArray, end: FloatArray, may_be_unseen: bool = False
) -> FloatArray:
    """A dense (M, d) path between two (d,) configurations, projected onto the constraints.

    It is a straight line. A differential drive turns, drives straight, and turns again.
    So does a base that has to turn to see its way.
    """
    robot = constraints.robot
    in_view = None if may_be_unseen else constraints.in_view
    if in_view and len(in_view.seed_sectors) and math.dist(start[:2], end[:2]) > PARKING_DISTANCE:
        corners = _look_drive_turn(robot, in_view.seed_sectors, start, end)
    elif robot.is_differential:
        corners = _turn_drive_turn(robot, start, end)
    else:
        corners = np.array([start, end])
    return constraints.project(densify(corners, robot.lipschitz_bounds))


def densify(path: FloatArray, lipschitz_bounds: FloatArray) -> FloatArray:
    """The same (M, d) polyline with dense samples. Its corners are kept."""
    if len(path) == 2:  # The usual case has a faster way.
        length = np.abs(path[1] - path[0]) @ lipschitz_bounds
        count = max(math.ceil(length / _SAMPLE_SPACING), 1)
        line = path[0] + np.arange(count + 1)[:, None] * ((path[1] - path[0]) / count)
        line[-1] = path[1]
        return line
    lengths = np.abs(np.diff(path, axis=0)) @ lipschitz_bounds
    counts = np.maximum(np.ceil(lengths / _SAMPLE_SPACING), 1).astype(int)
    segment = np.repeat(np.arange(len(counts)), counts)
    first_samples = np.cumsum(counts) - counts
    fraction = (np.arange(len(segment)) - first_samples[segment]) / counts[segment]
    samples = path[segment] + fraction[:, None] * (path[segment + 1] - path[segment])
    return np.vstack([samples, path[-1]])


def step_times(robot: Robot, path: FloatArray) -> FloatArray:
    """(M - 1,) the seconds that each step of an (M, d) path takes at full speed."""
    steps = np.diff(path, axis=0)
    steps[:, :3] = se2.between(path[:-1, :3], path[1:, :3])
    return np.asarray((np.abs(steps) / robot.max_speed).max(axis=1))


def driving_time(constraints: ConstraintSet, path: FloatArray) -> float:
    """About the seconds that a base which turns to drive takes on a dense (M, d) path.

    Motion out of view counts more. For a differential drive that sees all round, reversing does.
    """
    robot = constraints.robot
    if constraints.in_view:
        unseen = constraints.in_view.unseen_steps(path).sum()
        # A needless turn counts even while the base waits for the arm.
        turning = np.abs(np.diff(path[:, 2])).sum() / robot.max_speed[2]
        return float(step_times(robot, path).sum() + turning + SECONDS_PER_UNSEEN_METRE * unseen)
    steps = np.diff(path[:, :3], axis=0)
    forward = steps[:, 0] * np.cos(path[1:, 2]) + steps[:, 1] * np.sin(path[1:, 2])
    driving = np.maximum(forward, -REVERSE_PENALTY * forward).sum() / robot.max_speed[0]
    turning = np.abs(steps[:, 2]).sum() / robot.max_speed[2]
    return float(driving + turning)


def _turn_drive_turn(robot: Robot, start: FloatArray, end: FloatArray) -> FloatArray:
    """The (4, d) corners of that way, forward or in reverse. The joints move throughout."""
    distance = math.dist(start[:2], end[:2])
    if distance < 1e-3:
        return np.array([start, end])
    bearing = math.atan2(end[1] - start[1], end[0] - start[0])

    def seconds(half_turns: int) -> float:
        """To drive with a heading that is so many half turns from the bearing."""
        heading = bearing + half_turns * math.pi
        turning = abs(heading - start[2]) + abs(heading - end[2])
        penalty = REVERSE_PENALTY if half_turns % 2 else 1
        return turning / robot.max_speed[2] + distance * penalty / robot.max_speed[0]

    nearest = round(((start[2] + end[2]) / 2 - bearing) / math.pi)
    heading = bearing + math.pi * min(range(nearest - 1, nearest + 2), key=seconds)
    return _corners(robot, start, end, heading, heading)


def _look_drive_turn(
    robot: Robot, sectors: FloatArray, start: FloatArray, end: FloatArray
) -> FloatArray:
    """The (4, d) corners of the quickest way on which the base drives within one of the sectors.

    It turns on the spot only as far as it must. An omni base turns the rest while it drives.
    """
    bearing = math.atan2(end[1] - start[1], end[0] - start[0])
    options = []
    for centre, half_width in sectors:
        if robot.is_differential:
            centre, half_width = math.pi * round(centre / math.pi), 0.0
        turns = round(((start[2] + end[2]) / 2 - bearing + centre) / math.tau)
        middle = bearing - centre + math.tau * turns
        first, last = np.clip([start[2], end[2]], middle - half_width, middle + half_width)
        options.append((abs(first - start[2]) + abs(end[2] - last), first, last))
    _, first, last = min(options)
    return _corners(robot, start, end, first, last)


def _corners(
    robot: Robot, start: FloatArray, end: FloatArray, first_heading: float, last_heading: float
) -> FloatArray:
    """(4, d) a turn to the first heading, a drive that ends with the last, and another turn."""
    # The three parts, each as the angle that the base could turn meanwhile.
    drive = math.dist(start[:2], end[:2]) * robot.max_speed[2] / robot.max_speed[0]
    elapsed = np.cumsum([0, abs(first_heading - start[2]), drive, abs(end[2] - last_heading)])
    corners = start + np.outer(elapsed / elapsed[-1], end - start)
    corners[1, :3] = *start[:2], first_heading
    corners[2, :3] = *end[:2], last_heading
    corners[3] = end
    return corners
