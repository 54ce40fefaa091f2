"""A queue that holds range readings until the transforms and joints say where they were taken."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.cores.core import Host
from steap_ros.geometry import se2
from steap_ros.geometry.history import History
from steap_ros.messages.rays import DepthRays, Rays
from steap_ros.messages.readings import RangeReading
from steap_ros.robot.model import Robot
from steap_ros.sensors.deskew import deskewed_along, end_of_sweep

# Takes a target frame, a source frame and a stamp. Gives the (4, 4) T_target_source, or None if
# that is not known yet.
Lookup = Callable[[str, str, float], FloatArray | None]

_POSE_TIMEOUT = 1.0  # seconds that a reading waits for its pose
_JOINT_TOLERANCE = 0.1  # seconds that a reading may lie outside the known joint states
_MAX_WAITING = 200  # readings
_MAX_POINTS = 80_000  # A larger cloud is subsampled.


class PosedReading(NamedTuple):
    """The rays of a reading, with the poses of its sensor and of the robot."""

    stamp: float
    rays: Rays
    T_map_sensor: FloatArray  # (4, 4)
    spheres_map: FloatArray | None  # the robot's (S, 4) spheres, if it is known where they were


class _WaitingReading(NamedTuple):
    arrival: float  # seconds on the host's clock
    stamp: float  # of its last beam
    frame: str
    rays: Rays
    sweep: RangeReading | None  # the reading itself, if it is a scan


class PosedReadings:
    """Pairs each range reading with its pose, which may arrive later than the reading.

    Keep `joints` up to date, `add` the readings, and `take` those whose poses are known.
    """

    def __init__(self, robot: Robot, map_frame: str, lookup: Lookup, host: Host) -> None:
        self.scans_only = False  # whether depth images and clouds are ignored
        self.last_arrival = -math.inf
        self.joints = History(robot.is_continuous[3:])
        self._robot = robot
        self._map_frame = map_frame
        self._lookup = lookup
        self._host = host
        self._waiting: deque[_WaitingReading] = deque(maxlen=_MAX_WAITING)
        # Once the robot has been located, a reading without its pose could map it as an obstacle.
        self._has_located_robot = False

    def add(self, reading: RangeReading) -> None:
        """Decode a reading and queue it. Raises `InputError` if it is malformed."""
        if self.scans_only and not reading.is_scan:
            return
        rays = reading.rays()
        if not isinstance(rays, DepthRays):
            rays = rays.subsampled(_MAX_POINTS)
        self.last_arrival = self._host.clock.now()
        stamp = end_of_sweep(reading)
        sweep = reading if reading.is_scan else None
        self._waiting.append(_WaitingReading(self.last_arrival, stamp, reading.frame, rays, sweep))

    def take(self) -> Iterator[PosedReading]:
        """Yield the readings whose poses are known. Drop and log those that waited too long."""
        now = self._host.clock.now()
        for _ in range(len(self._waiting)):
            reading = self._waiting.popleft()
            if posed := self._with_pose(reading):
                yield posed
            elif 0 <= now - reading.arrival < _POSE_TIMEOUT:
                self._waiting.append(reading)
            else:
                self._host.log.report_error(
                    f"tf {reading.frame}",
                    "a reading was dropped: "
                    f"/tf or joint_states does not place its frame '{reading.frame}'",
                )

    def _with_pose(self, reading: _WaitingReading) -> PosedReading | None:
        """The reading with its pose, or None if that is not known yet.

        A link of the robot is located by the base and the joints. Any other frame needs a
        transform of its own.
        """
        robot = self._robot
        _, stamp, frame, rays, sweep = reading
        is_on_robot = frame in robot.links
        T_map_base = self._lookup(self._map_frame, robot.description.base.link, stamp)
        configuration = self._configuration(stamp, T_map_base)
        if configuration is None:
            if self._has_located_robot or is_on_robot:
                return None
            if T_map_base is not None and self.joints.covers(stamp, _POSE_TIMEOUT):
                return None  # The joint states for this stamp are about to come.
        else:
            self._has_located_robot = True

        T_map_sensor = self._sensor_pose(frame, stamp)
        if T_map_sensor is None:
            return None
        if sweep is not None:
            rays = deskewed_along(sweep, partial(self._sensor_pose, frame)).rays()
        spheres_map = None if configuration is None else robot.spheres_in_map(configuration)
        return PosedReading(stamp, rays, T_map_sensor, spheres_map)

    def _sensor_pose(self, frame: str, stamp: float) -> FloatArray | None:
        """The (4, 4) T_map_sensor, or None if it is not known."""
        robot = self._robot
        if frame not in robot.links:
            return self._lookup(self._map_frame, frame, stamp)
        T_map_base = self._lookup(self._map_frame, robot.description.base.link, stamp)
        configuration = self._configuration(stamp, T_map_base)
        return None if configuration is None else robot.T_map_link(frame, configuration)

    def _configuration(self, stamp: float, T_map_base: FloatArray | None) -> FloatArray | None:
        """The robot's (dof,) configuration, or None if its base or its joints are not known."""
        has_joints = self._robot.dof > 3
        if T_map_base is None or (has_joints and not self.joints.covers(stamp, _JOINT_TOLERANCE)):
            return None
        joints = self.joints.at(stamp) if has_joints else np.empty(0)
        return np.append(se2.from_matrix(T_map_base), joints)
