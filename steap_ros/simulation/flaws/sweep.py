"""A laser that takes its beams one after another, while the robot moves."""

import math

import numpy as np

from steap_ros.arrays import FloatArray, IntArray
from steap_ros.messages.rays import beam_directions
from steap_ros.robot.robot_file import Sensor
from steap_ros.simulation.physics import Physics
from steap_ros.simulation.sensors import beam_angles


class LaserSweep:
    """Casts a laser's beams as their times come. A sweep lasts one period of the sensor."""

    def __init__(self, sensor: Sensor, cast_range: float, groups: tuple[int, ...]) -> None:
        self.time_increment = 1 / (sensor.rate * sensor.width)  # seconds between beams
        self._directions_sensor = beam_directions(beam_angles(sensor))
        self._cast_range = cast_range
        self._groups = groups
        self._start = -math.inf  # the time of this sweep's first beam
        self._ranges: list[FloatArray] = []  # of this sweep so far
        self._last_time = -math.inf
        self._T_map_last = np.eye(4)

    def advance(
        self, physics: Physics, now: float, T_map_sensor: FloatArray, period: float
    ) -> list[tuple[float, FloatArray]]:
        """Cast the beams since the last call. A sweep begins every `period` seconds.

        Returns the start and the (width,) true ranges of each sweep that this completes.
        """
        if now - self._last_time > 2 * period + 0.1:  # Nobody has listened for a while.
            self._start = math.ceil(now / period) * period
            self._ranges = []
            self._last_time, self._T_map_last = now, T_map_sensor
        completed = []
        width = len(self._directions_sensor)
        while now > self._last_time:
            first = sum(map(len, self._ranges))
            end = min(math.floor((now - self._start) / self.time_increment + 1e-6) + 1, width)
            if end > first:
                self._ranges.append(self._cast(physics, np.arange(first, end), now, T_map_sensor))
            if end < width:
                break
            completed.append((self._start, np.concatenate(self._ranges)))
            self._start += period
            self._ranges = []
        self._last_time, self._T_map_last = now, T_map_sensor
        return completed

    def _cast(
        self, physics: Physics, beams: IntArray, now: float, T_map_sensor: FloatArray
    ) -> FloatArray:
        """The ranges of (N,) beams, each from the sensor's pose at its own time.

        MuJoCo casts from one origin, so each range is corrected for its own origin to first order.
        """
        times = self._start + beams * self.time_increment
        shares = (times - self._last_time) / (now - self._last_time)
        poses = self._T_map_last + shares[:, None, None] * (T_map_sensor - self._T_map_last)
        directions_map = np.einsum("nij,nj->ni", poses[:, :3, :3], self._directions_sensor[beams])
        directions_map /= np.linalg.norm(directions_map, axis=1, keepdims=True)
        origins_map = poses[:, :3, 3]
        T_map_origin = np.eye(4)
        T_map_origin[:3, 3] = origins_map.mean(axis=0)
        ranges = physics.cast_rays(T_map_origin, directions_map, self._cast_range, self._groups)
        return ranges - ((origins_map - T_map_origin[:3, 3]) * directions_map).sum(axis=1)
