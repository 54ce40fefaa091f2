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
from steap_ros.sensors.live_robot import LiveRobot, NotOpticalError, PlacementError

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
    reading: RangeReading
    rays: Rays


class PosedReadings:
    """Pairs each range reading with its pose, which may arrive later than the reading.

    Keep `joints` up to date, `add` the readings, and `take` those whose poses are known.
    """

    def __init__(self, model: LiveRobot, map_frame: str, lookup: Lookup, host: Host) -> None:
        self.scans_only = False  # whether depth images and clouds are ignored
        self.last_arrival = -math.inf
        self.joints = History(model.robot.is_continuous[3:])
        self._model = model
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
        self._waiting.append(_WaitingReading(self.last_arrival, stamp, reading, rays))

    def take(self) -> Iterator[PosedReading]:
        """Yield the readings whose poses are known. Drop and log those that waited too long."""
        now = self._host.clock.now()
        for _ in range(len(self._waiting)):
            waiting = self._waiting.popleft()
            frame = waiting.reading.frame
            try:
                posed = self._with_pose(waiting)
            except NotOpticalError as error:
                self._host.log.report_error(f"tf {frame}", f"a reading was dropped: {error}")
                continue
            if posed:
                yield posed
            elif 0 <= now - waiting.arrival < _POSE_TIMEOUT:
                self._waiting.append(waiting)
            else:
                self._host.log.report_error(
                    f"tf {frame}",
                    "a reading was dropped: "
                    f"/tf or joint_states does not place its frame '{frame}'",
                )

    def _with_pose(self, waiting: _WaitingReading) -> PosedReading | None:
        """The reading with its pose, or None if that is not known yet.

        A sensor on the robot is located by the base and the joints. Any other frame needs a
        transform of its own.
        """
        _, stamp, reading, rays = waiting
        is_on_robot = reading.frame in self._model.robot.links or reading.mount is not None
        try:
            robot = self._model.at_reading(reading) if is_on_robot else self._model.at(stamp)
        except NotOpticalError:
            raise
        except PlacementError:
            return None
        T_map_base = self._lookup(self._map_frame, robot.description.base.link, stamp)
        configuration = self._configuration(stamp, T_map_base)
        if configuration is None:
            if self._has_located_robot or is_on_robot:
                return None
            if T_map_base is not None and self.joints.covers(stamp, _POSE_TIMEOUT):
                return None  # The joint states for this stamp are about to come.
        else:
            self._has_located_robot = True

        sensor_path = partial(self._sensor_pose, robot, reading.frame)
        T_map_sensor = sensor_path(stamp)
        if T_map_sensor is None:
            return None
        if reading.is_scan:
            rays = deskewed_along(reading, sensor_path).rays()
        spheres_map = None if configuration is None else robot.spheres_in_map(configuration)
        return PosedReading(stamp, rays, T_map_sensor, spheres_map)

    def _sensor_pose(self, robot: Robot, frame: str, stamp: float) -> FloatArray | None:
        """The (4, 4) T_map_sensor, or None if it is not known."""
        if frame not in robot.links:
            return self._lookup(self._map_frame, frame, stamp)
        T_map_base = self._lookup(self._map_frame, robot.description.base.link, stamp)
        configuration = self._configuration(stamp, T_map_base)
        return None if configuration is None else robot.T_map_link(frame, configuration)

    def _configuration(self, stamp: float, T_map_base: FloatArray | None) -> FloatArray | None:
        """The robot's (dof,) configuration, or None if its base or its joints are not known."""
        has_joints = self._model.robot.dof > 3
        if T_map_base is None or (has_joints and not self.joints.covers(stamp, _JOINT_TOLERANCE)):
            return None
        joints = self.joints.at(stamp) if has_joints else np.empty(0)
        return np.append(se2.from_matrix(T_map_base), joints)
