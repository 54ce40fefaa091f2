"""Range readings, each held until the transforms and the joints say where it was taken."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.cores.core import Host
from steap_ros.geometry import se2
from steap_ros.geometry.history import History
from steap_ros.messages.rays import DepthRays, Rays
from steap_ros.messages.readings import RangeReading
from steap_ros.robot.model import Robot

# From a target frame, a source frame and a stamp to the (4, 4) T_target_source, or to None if that is not known yet.
Lookup = Callable[[str, str, float], FloatArray | None]

_POSE_WAIT = 1.0  # seconds
_MAX_WAITING = 200  # readings
_MAX_POINTS = 80_000  # A larger cloud is thinned.


class PosedReading(NamedTuple):
    stamp: float
    rays: Rays
    T_map_sensor: FloatArray
    balls_map: FloatArray | None  # the robot's (S, 4) spheres, if it is known where they were


class PosedReadings:
    """Feed it `joints`, `add` readings, and `take` them when they can be placed."""

    def __init__(self, robot: Robot, map_frame: str, lookup: Lookup, host: Host) -> None:
        self.scans_only = False
        self.last_arrival = -math.inf
        self.joints = History(robot.angular[3:])
        self._robot = robot
        self._map_frame = map_frame
        self._lookup = lookup
        self._host = host
        self._waiting: deque[tuple[float, float, str, Rays]] = deque(maxlen=_MAX_WAITING)
        self._has_body = False  # Once the robot has been placed, a reading without it could map it as an obstacle.

    def add(self, reading: RangeReading) -> None:
        if reading.is_scan or not self.scans_only:
            rays = reading.rays(None)
            kept = rays if isinstance(rays, DepthRays) else rays.thinned(_MAX_POINTS)
            self.last_arrival = self._host.clock.now()
            self._waiting.append((self.last_arrival, reading.stamp, reading.frame, kept))

    def take(self) -> Iterator[PosedReading]:
        """Those that can be placed now. One that has waited too long is dropped, and reported."""
        now = self._host.clock.now()
        for _ in range(len(self._waiting)):
            arrival, stamp, frame, rays = reading = self._waiting.popleft()
            if placed := self._place(stamp, frame):
                yield PosedReading(stamp, rays, *placed)
            elif 0 <= now - arrival < _POSE_WAIT:
                self._waiting.append(reading)
            else:
                text = (
                    f"a reading was dropped: /tf or joint_states does not place its frame '{frame}'"
                )
                self._host.log.log_dropped(f"tf {frame}", text)

    def _place(self, stamp: float, frame: str) -> tuple[FloatArray, FloatArray | None] | None:
        """A link of the robot is placed by the base and the joints. Any other frame needs its own pose."""
        robot = self._robot
        T_map_base = self._lookup(self._map_frame, robot.description.base.link, stamp)
        configuration = None
        if T_map_base is not None and (robot.dof == 3 or self.joints.covers(stamp, 0.1)):
            configuration = np.append(
                se2.from_matrix(T_map_base), self.joints.at(stamp) if robot.dof > 3 else []
            )
            self._has_body = True
        elif (
            self._has_body
            or frame in robot.links
            or (T_map_base is not None and self.joints.covers(stamp, _POSE_WAIT))
        ):
            return None
        if configuration is not None and frame in robot.links:
            return robot.T_map_link(frame, configuration), robot.balls(configuration)
        if (T_map_sensor := self._lookup(self._map_frame, frame, stamp)) is None:
            return None
        return T_map_sensor, None if configuration is None else robot.balls(configuration)
