"""The steering function: the simplest way between two configurations, if nothing were in it."""

import math

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.planning.constraints.constraint_set import ConstraintSet
from steap_ros.robot.model import Robot

REVERSE_PENALTY = 2.5  # what a metre in reverse costs, in metres forward
_SAMPLE_SPACING = 0.04  # metres. No point of the robot moves farther between two samples.


def steer(constraints: ConstraintSet, start: FloatArray, end: FloatArray) -> FloatArray:
    """A dense (M, d) path between two (d,) configurations, projected onto the constraints.

    It is a straight line. A differential drive turns, drives straight, and turns again.
    """
    robot = constraints.robot
    if robot.is_differential:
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


def driving_time(robot: Robot, path: FloatArray) -> float:
    """About the seconds that a differential drive takes on an (M, d) path, more in reverse."""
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
    # The three parts, each as the angle that the base could turn meanwhile.
    drive = distance * robot.max_speed[2] / robot.max_speed[0]
    elapsed = np.cumsum([0, abs(heading - start[2]), drive, abs(end[2] - heading)])
    corners = start + np.outer(elapsed / elapsed[-1], end - start)
    corners[1, :3] = *start[:2], heading
    corners[2, :3] = *end[:2], heading
    corners[3] = end
    return corners
