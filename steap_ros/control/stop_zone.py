"""Hold raw range readings against the space that the body sweeps until it could stand. No map is involved."""

import math
from typing import NamedTuple

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.control.braking import slow_down
from steap_ros.control.swept_volume import misses_body, swept
from steap_ros.geometry import se2, se3
from steap_ros.mapping.grid import FLOOR
from steap_ros.messages.rays import Rays
from steap_ros.robot.model import Robot
from steap_ros.trajectory.trajectory import Trajectory

_REACTION = 0.2  # seconds from a thing's being there to the first braking command
_MARGIN = 0.12  # metres along the path, beyond where the robot would stand
_SPACING = 0.04  # metres between the places at which the body is tried
_SIGMAS = 4.0  # A return counts at the farthest that its noise allows.
_SHARP, _WIDEST = 0.01, 0.2  # A noisier scan, in 1/m, is smoothed over at most this many radians.
_MIN_IN_SCAN, _MIN_IN_CLOUD = 2, 4  # returns
_ABOVE_SCAN = 0.15  # What a level scan meets is taken to reach from the floor to this far above it, in metres.
_TILT = 0.02  # how far a base may pitch or roll, in radians
_BASE_PADDING, _ARM_PADDING = (
    0.01,
    0.05,
)  # Returns this near to the spheres are from the robot itself.
_MAX_RAYS = 20_000
_LASTS, _REMEMBERED = (
    0.5,
    10.0,
)  # seconds for which a reading counts, and a thing that has gone out of sight


class _Returns(NamedTuple):
    stamp: float
    points_odom: FloatArray  # (N, 3)
    level: bool
    least: int


class StopZone:
    """The zone lies along the trajectory and is no wider than the body, so a close pass is not in it."""

    def __init__(self, robot: Robot) -> None:
        self._readings: dict[str, _Returns] = {}
        self._intruders: dict[
            str, _Returns
        ] = {}  # While the robot brakes, its own arm may come to hide them.
        self.set_robot(robot)

    def set_robot(self, robot: Robot) -> None:
        """What has been seen is kept."""
        self._robot = robot
        self._padding = np.where(
            robot.spheres.body[robot.spheres.owner], _ARM_PADDING, _BASE_PADDING
        )
        seconds = _REACTION + 0.6 + (robot.speed / robot.acceleration).max()
        self._reach = robot.lipschitz_bounds[2] + _MARGIN + seconds * math.hypot(*robot.speed[:2])

    def add(self, stamp: float, frame: str, rays: Rays, configuration_odom: FloatArray) -> None:
        """Take a reading from the link `frame`, with the (d,) odometry and joints at its stamp."""
        T_odom_sensor, balls = (
            self._robot.T_map_link(frame, configuration_odom),
            self._robot.balls(configuration_odom),
        )
        stride = 1 + len(rays.ranges) // _MAX_RAYS
        directions, inverse, noise = (
            rays.directions[::stride],
            1 / rays.ranges[::stride],
            rays.noise,
        )
        is_scan = not directions[:, 2].any()
        if is_scan and noise > _SHARP and len(inverse) > 2:
            inverse, noise = _smoothed(inverse, noise, directions)
        if intruder := self._intruders.pop(frame, None):
            beyond = _sight(
                se3.apply(np.linalg.inv(T_odom_sensor), intruder.points_odom), directions, inverse
            )
            if (beyond > 0.1).mean() < 0.5:
                self._intruders[frame] = (
                    intruder._replace(stamp=stamp) if (abs(beyond) < 0.05).any() else intruder
                )
        level = bool(is_scan and abs(T_odom_sensor[2, 2]) > 0.99)
        near = inverse - _SIGMAS * noise > 1 / (self._reach + T_odom_sensor[2, 3])
        directions, spans = (
            directions[near],
            1 / (inverse[near, None] + _SIGMAS * noise * np.array([1, -1])),
        )
        balls[:, :3], balls[:, 3] = (
            se3.apply(np.linalg.inv(T_odom_sensor), balls[:, :3]),
            balls[:, 3] + self._padding,
        )
        points = se3.apply(T_odom_sensor, directions * spans[:, 1:])
        raised = level | (points[:, 2] > FLOOR + _TILT * spans[:, 1])
        points = points[raised][misses_body(directions[raised], spans[raised], balls, not is_scan)]
        self._readings[frame] = _Returns(
            stamp, points, level, _MIN_IN_SCAN if is_scan else _MIN_IN_CLOUD
        )

    def intrusion(
        self, trajectory: Trajectory, now: float, error: FloatArray, lag: float
    ) -> str | None:
        """What is in the way, in words. The robot is a (d,) `error` short of the trajectory, and obeys `lag` s late."""
        readings = [
            (frame, seen)
            for frame, seen in self._readings.items()
            if abs(now - seen.stamp) < _LASTS
        ]
        self._intruders = {
            frame: seen
            for frame, seen in self._intruders.items()
            if abs(now - seen.stamp) < _REMEMBERED
        }
        readings += self._intruders.items()
        if not readings:
            return None
        robot, sweep = self._robot, self._sweep(trajectory, now, error, lag)
        for frame, seen in readings:
            above = _ABOVE_SCAN if seen.level else -1.0
            inside = seen.points_odom[
                swept(robot.tree, robot.spheres, sweep, seen.points_odom, above)
            ]
            if len(inside) >= seen.least:
                self._intruders[frame] = seen._replace(points_odom=inside[:: 1 + len(inside) // 20])
                x, y, _ = se2.between(
                    sweep[0, :3],
                    inside[np.linalg.norm(inside[:, :2] - sweep[0, :2], axis=1).argmin()],
                )
                return f"'{frame}' sees something in the stop zone, at x {x:.1f} m and y {y:.1f} m from the base"
        return None

    def _sweep(
        self, trajectory: Trajectory, now: float, error: FloatArray, lag: float
    ) -> FloatArray:
        """(K, d) configurations: where the robot is, and then its way until it could stand."""
        robot, d = self._robot, trajectory.dof
        stands = slow_down(trajectory, now + _REACTION + lag, 1.0, robot.acceleration)[0][-1]
        times = np.arange(now, max(trajectory.times[-1], stands) + 0.05, 0.05)
        way = trajectory.at(times)[:, :d]
        short = np.exp(2 * (now - times))[:, None] * error  # The tracker closes the gap on the way.
        way[:, :3], way[:, 3:] = se2.compose(way[:, :3], -short[:, :3]), way[:, 3:] - short[:, 3:]
        steps = np.abs(np.diff(way, axis=0, prepend=way[:1])) * robot.lipschitz_bounds
        least, most = (
            steps.max(axis=1).cumsum(),
            steps.sum(axis=1).cumsum(),
        )  # metres that the body has moved
        length = np.interp(np.interp(stands, times, least) + _MARGIN, least, most)
        places = np.linspace(0, length, 2 + min(int(length / _SPACING), 1000))
        return np.column_stack([np.interp(places, most, column) for column in way.T])


def _smoothed(
    inverse: FloatArray, noise: float, directions: FloatArray
) -> tuple[FloatArray, float]:
    """The running median of a scan's inverse ranges, and its noise."""
    step = max(float(np.median(np.linalg.norm(np.diff(directions, axis=0), axis=1))), 1e-4)
    half = int(min((noise / _SHARP) ** 2, _WIDEST / step) / 2)
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(inverse, half), 2 * half + 1)
    # Noise throws rays out of range, and those that are left understate it.
    return np.median(windows, axis=1), noise * min(1.5 / math.sqrt(2 * half + 1), 1)


def _sight(points_sensor: FloatArray, directions: FloatArray, inverse: FloatArray) -> FloatArray:
    """(N,) how many metres beyond each point the ray towards it ends; NaN if there is no such ray."""
    ranges = np.linalg.norm(points_sensor, axis=1)
    if not len(directions):
        return math.nan * ranges
    cosines = (points_sensor / ranges[:, None]) @ directions.T
    beyond = 1 / np.maximum(inverse[cosines.argmax(axis=1)], 1e-6) - ranges
    return np.where(cosines.max(axis=1) > math.cos(0.03), beyond, math.nan)
