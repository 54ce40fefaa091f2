"""The collision monitor: check raw range readings against the space that the body would sweep.

That space, the stop zone, reaches along the trajectory to where the robot could stand. It also
reaches along the present command, in case that does not lead along the trajectory. No map is
involved.
"""

import math
from typing import NamedTuple

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.control.braking import braking_profile
from steap_ros.control.response_model import MAX_RESPONSE_TIME
from steap_ros.control.swept_volume import misses_body, points_in_swept_volume
from steap_ros.geometry import se2, se3
from steap_ros.messages.rays import Rays
from steap_ros.messages.readings import SensorKey
from steap_ros.robot.model import MAX_BASE_TILT, MIN_OBSTACLE_HEIGHT, Robot
from steap_ros.trajectory.trajectory import Trajectory

# The zone's extent.
REACTION_TIME = 0.2  # s from an obstacle's appearance to the first braking command
_MAX_READING_AGE = 1.0  # s for which the robot may have driven on since a reading
_MARGIN = 0.12  # m along the path, beyond where the robot would stand
_SAMPLE_PERIOD = 0.05  # s between samples of the trajectory
_ERROR_DECAY_RATE = 2  # 1/s, at which the tracker is taken to close its error
_SWEEP_SPACING = 0.04  # m between the configurations at which the body is checked
_MAX_SWEEP_STEPS = 1000

# Which returns count.
_MAX_RAYS = 20_000
_NOISE_SIGMAS = 4.0  # A return counts at the farthest range that its noise allows.
_MAX_SCAN_NOISE = 0.01  # 1/m; a noisier scan is smoothed
_MAX_SMOOTHING_ANGLE = 0.2  # rad
_MIN_SCAN_POINTS = 2  # in the zone, to stop the robot
_MIN_CLOUD_POINTS = 4
_HEIGHT_ABOVE_SCAN = 0.15  # m; what a level scan meets reaches from the floor to this far above it
_BASE_PADDING = 0.01  # m; returns this near to the base's spheres are from the robot itself
_ARM_PADDING = 0.05  # m, the same for the other spheres

# Intruders, the returns that were found in the zone.
_INTRUDER_TIMEOUT = 10.0  # s for which one counts after it has gone out of sight
_INTRUDER_POINTS = 20  # at most so many are kept
_SEEN_THROUGH = 0.1  # m; a ray that ends this far beyond a point shows that it has gone
_SEEN_AGAIN = 0.05  # m; a ray that ends this near to a point shows that it is still there
_MAX_SIGHT_ANGLE = 0.03  # rad between a point and a ray that says something about it


class _Observation(NamedTuple):
    """Returns of one sensor that may be obstacles."""

    stamp: float
    points_odom: FloatArray  # (N, 3)
    is_level_scan: bool
    min_points: int  # so many must be in the zone to stop the robot


class StopZone:
    """The zone lies along the trajectory and is no wider than the body, to allow close passes."""

    def __init__(self, robot: Robot) -> None:
        self._observations: dict[SensorKey, _Observation] = {}  # the last, however old it is
        # Intruders are remembered, because the arm may come to hide them while the robot brakes.
        self._intruders: dict[SensorKey, _Observation] = {}
        self.set_robot(robot)

    def set_robot(self, robot: Robot) -> None:
        """Change the robot's body, and keep what has been seen."""
        self._robot = robot
        sphere_bodies = robot.spheres.group_body[robot.spheres.sphere_group]  # The base is body 0.
        self._padding = np.where(sphere_bodies, _ARM_PADDING, _BASE_PADDING)
        braking_time = (robot.max_speed / robot.max_acceleration).max()
        stopping_time = _MAX_READING_AGE + REACTION_TIME + MAX_RESPONSE_TIME + braking_time
        body_radius = robot.lipschitz_bounds[2]
        self._max_range = body_radius + _MARGIN + stopping_time * math.hypot(*robot.max_speed[:2])

    def add_reading(
        self,
        stamp: float,
        sensor: SensorKey,
        rays: Rays,
        robot: Robot,
        configuration_odom: FloatArray,
    ) -> FloatArray:
        """Take a reading, with the model and the (d,) odometry and joints at its stamp.

        Returns the (N, 3) directions of the rays that get past the robot's body.
        """
        frame = sensor.frame
        T_odom_sensor = robot.T_map_link(frame, configuration_odom)
        T_sensor_odom = np.linalg.inv(T_odom_sensor).astype(float)
        stride = 1 + len(rays.ranges) // _MAX_RAYS
        directions = rays.directions[::stride]
        inverse_ranges = 1 / rays.ranges[::stride]
        noise = rays.noise
        is_scan = not directions[:, 2].any()
        if is_scan and noise > _MAX_SCAN_NOISE and len(inverse_ranges) > 2:
            inverse_ranges, noise = _median_filter(inverse_ranges, noise, directions)
        self._update_intruder(stamp, sensor, T_sensor_odom, directions, inverse_ranges)

        sensor_height = T_odom_sensor[2, 3]
        near = inverse_ranges - _NOISE_SIGMAS * noise > 1 / (self._max_range + sensor_height)
        all_directions = directions
        directions = directions[near]
        # (N, 2): the nearest and the farthest range that the noise allows.
        range_bounds = 1 / (inverse_ranges[near, None] + _NOISE_SIGMAS * noise * np.array([1, -1]))
        farthest = range_bounds[:, 1]
        points_odom = se3.apply(T_odom_sensor, directions * farthest[:, None])

        is_level_scan = bool(is_scan and abs(T_odom_sensor[2, 2]) > 0.99)
        off_floor = is_level_scan | (
            points_odom[:, 2] > MIN_OBSTACLE_HEIGHT + MAX_BASE_TILT * farthest
        )
        body = self._padded_body(robot.spheres_in_map(configuration_odom), T_sensor_odom)
        # A merged or filtered cloud is given in a frame from which nothing looks.
        is_viewpoint = (
            frame != self._robot.description.base.link and sensor_height > MIN_OBSTACLE_HEIGHT
        )
        casts_shadows = bool(is_viewpoint and not is_scan)
        off_body = misses_body(directions[off_floor], range_bounds[off_floor], body, casts_shadows)
        min_points = _MIN_SCAN_POINTS if is_scan else _MIN_CLOUD_POINTS
        is_usable = np.ones(len(all_directions), dtype=bool)
        is_usable[np.flatnonzero(near)[off_floor][~off_body]] = False
        if is_usable.any():
            self._observations[sensor] = _Observation(
                stamp, points_odom[off_floor][off_body], is_level_scan, min_points
            )
        return all_directions[is_usable]

    def find_intrusion(
        self, trajectory: Trajectory, now: float, error: FloatArray, lag: float
    ) -> str | None:
        """A message that says what is in the zone, or None if it is clear.

        The robot is the (d,) tracking `error` short of the trajectory, and responds `lag` s late.
        """
        if not (self._observations or self._intruders):
            return None
        return self._find_in(self._sweep(trajectory, now, error, lag), now)

    def find_intrusion_ahead(
        self, configuration_odom: FloatArray, command: FloatArray, now: float, lag: float
    ) -> str | None:
        """The same for where a (d,) command leads from a (d,) configuration, whatever the plan is.

        The command holds for the reaction time and for `lag` s, and then the robot brakes.
        """
        robot = self._robot
        braking_time = (np.abs(command) / robot.max_acceleration).max()
        motion = command * (REACTION_TIME + lag + braking_time / 2)
        travel = np.abs(motion) @ robot.lipschitz_bounds
        if not travel > 0:
            return None
        steps = 2 + min(int(travel / _SWEEP_SPACING), _MAX_SWEEP_STEPS)
        motions = np.linspace(0, 1, steps)[:, None] * motion
        sweep = configuration_odom + motions
        sweep[:, :3] = se2.compose(configuration_odom[:3], _arc(motions[:, :3]))
        return self._find_in(sweep, now)

    def _find_in(self, sweep: FloatArray, now: float) -> str | None:
        """What the body meets along (K, d) configurations, of which the first is the present."""
        self._intruders = {
            sensor: intruder
            for sensor, intruder in self._intruders.items()
            if abs(now - intruder.stamp) < _INTRUDER_TIMEOUT
        }
        observations = [*self._observations.items(), *self._intruders.items()]
        robot = self._robot
        for sensor, observation in observations:
            points = observation.points_odom
            post_height = _HEIGHT_ABOVE_SCAN if observation.is_level_scan else -1.0
            indices = points_in_swept_volume(robot.tree, robot.spheres, sweep, points, post_height)
            inside = points[indices]
            if len(inside) >= observation.min_points:
                stride = 1 + len(inside) // _INTRUDER_POINTS
                self._intruders[sensor] = observation._replace(points_odom=inside[::stride])
                return _describe_intrusion(sensor.frame, inside, sweep[0, :3])
        return None

    def _padded_body(self, spheres_odom: FloatArray, T_sensor_odom: FloatArray) -> FloatArray:
        """(S, 4) centres and padded radii of the robot's spheres, in the sensor's frame."""
        centres_sensor = se3.apply(T_sensor_odom, spheres_odom[:, :3])
        return np.column_stack([centres_sensor, spheres_odom[:, 3] + self._padding])

    def _update_intruder(
        self,
        stamp: float,
        sensor: SensorKey,
        T_sensor_odom: FloatArray,
        directions: FloatArray,
        inverse_ranges: FloatArray,
    ) -> None:
        """Forget a sensor's intruder if the rays pass through it, or renew it if they hit it."""
        intruder = self._intruders.pop(sensor, None)
        if intruder is None:
            return
        points_sensor = se3.apply(T_sensor_odom, intruder.points_odom)
        overshoots = _ray_overshoots(points_sensor, directions, inverse_ranges)
        if (overshoots > _SEEN_THROUGH).mean() < 0.5:
            if (abs(overshoots) < _SEEN_AGAIN).any():
                intruder = intruder._replace(stamp=stamp)
            self._intruders[sensor] = intruder

    def _sweep(
        self, trajectory: Trajectory, now: float, error: FloatArray, lag: float
    ) -> FloatArray:
        """(K, d) configurations: where the robot is, and then its path until it could stand."""
        robot = self._robot
        braking_start = now + REACTION_TIME + lag
        braking_times, _ = braking_profile(trajectory, braking_start, 1.0, robot.max_acceleration)
        stop_time = braking_times[-1]
        end_time = max(trajectory.times[-1], stop_time)
        times = np.arange(now, end_time + _SAMPLE_PERIOD, _SAMPLE_PERIOD)
        path = trajectory.at(times)[:, : trajectory.dof]
        errors = np.exp(_ERROR_DECAY_RATE * (now - times))[:, None] * error
        path[:, :3] = se2.compose(path[:, :3], -errors[:, :3])
        path[:, 3:] -= errors[:, 3:]

        # How far the body has moved, in metres: by the fastest axis alone, and by all together.
        steps = np.abs(np.diff(path, axis=0, prepend=path[:1])) * robot.lipschitz_bounds
        min_travel = steps.max(axis=1).cumsum()
        max_travel = steps.sum(axis=1).cumsum()
        travel_to_stop = np.interp(stop_time, times, min_travel)
        length = np.interp(travel_to_stop + _MARGIN, min_travel, max_travel)
        samples = np.linspace(0, length, 2 + min(int(length / _SWEEP_SPACING), _MAX_SWEEP_STEPS))
        return np.column_stack([np.interp(samples, max_travel, column) for column in path.T])


def _arc(twists: FloatArray) -> FloatArray:
    """The (K, 3) poses to which (K, 3) constant twists lead in one second."""
    turns = twists[:, 2]
    chords = (twists[:, :2] @ [1, 1j]) * np.exp(0.5j * turns) * np.sinc(turns / (2 * np.pi))
    return np.column_stack([chords.real, chords.imag, turns])


def _describe_intrusion(frame: str, points_odom: FloatArray, T_odom_base: FloatArray) -> str:
    distances = np.linalg.norm(points_odom[:, :2] - T_odom_base[:2], axis=1)
    x, y, _ = se2.between(T_odom_base, points_odom[distances.argmin()])
    return (
        f"'{frame}' sees something in the stop zone, at x {x:.1f} m and y {y:.1f} m from the base"
    )


def _median_filter(
    inverse_ranges: FloatArray, noise: float, directions: FloatArray
) -> tuple[FloatArray, float]:
    """The running median of a scan's (N,) inverse ranges, and the noise that is left in it."""
    angles_between = np.linalg.norm(np.diff(directions, axis=0), axis=1)
    angle_step = max(float(np.median(angles_between)), 1e-4)
    half_width = int(min((noise / _MAX_SCAN_NOISE) ** 2, _MAX_SMOOTHING_ANGLE / angle_step) / 2)
    width = 2 * half_width + 1
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(inverse_ranges, half_width), width)
    # The factor is generous: noise throws rays out of range, and those that are left understate it.
    return np.median(windows, axis=1), noise * min(1.5 / math.sqrt(width), 1)


def _ray_overshoots(
    points_sensor: FloatArray, directions: FloatArray, inverse_ranges: FloatArray
) -> FloatArray:
    """(N,) how many metres beyond each point the ray towards it ends; NaN if there is no ray."""
    ranges = np.linalg.norm(points_sensor, axis=1)
    if not len(directions):
        return math.nan * ranges
    cosines = (points_sensor / ranges[:, None]) @ directions.T
    overshoots = 1 / np.maximum(inverse_ranges[cosines.argmax(axis=1)], 1e-6) - ranges
    return np.where(cosines.max(axis=1) > math.cos(_MAX_SIGHT_ANGLE), overshoots, math.nan)
