"""Range readings, each held until /tf and `joint_states` say where it was taken."""

import math
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from steap_ros.compiled import Array
from steap_ros.geometry import se2
from steap_ros.geometry.history import History
from steap_ros.mapping.rays import DepthRays, Rays
from steap_ros.nodes.base import SteapNode
from steap_ros.nodes.range_sensors import RangeSensors
from steap_ros.nodes.robot_state import follow_joints
from steap_ros.nodes.transforms import Listener
from steap_ros.robot.model import Robot

_POSE_WAIT = 1.0  # seconds
_QUEUE = 100  # readings
_MOST_POINTS = 80_000  # A larger cloud is thinned.


class PosedReading(NamedTuple):
    stamp: float
    rays: Rays
    T_map_sensor: Array
    balls_map: Array | None  # the robot's (S, 4) spheres, if it is known where they were


class PosedReadings:
    def __init__(self, node: SteapNode, robot: Robot, prefix: str) -> None:
        self.scans_only = False
        self.last_arrival = -math.inf
        self._node, self._robot = node, robot
        self._waiting: deque[tuple[float, float, str, Rays]] = deque(maxlen=2 * _QUEUE)
        self._joints = History(robot.angular[3:])
        follow_joints(node, robot, self._joints.add)
        self._has_body = False  # Once the robot has been placed, a reading without it could map it as an obstacle.
        self._tf = Listener(node)
        RangeSensors(node, self._receive, self._wanted, _QUEUE, prefix, columns=None)

    def take(self) -> Iterator[PosedReading]:
        """Those that can be placed now. One that has waited too long is dropped, and reported."""
        now = self._node.now()
        for _ in range(len(self._waiting)):
            arrival, stamp, frame, rays = reading = self._waiting.popleft()
            if placed := self._place(stamp, frame):
                yield PosedReading(stamp, rays, *placed)
            elif 0 <= now - arrival < _POSE_WAIT:
                self._waiting.append(reading)
            else:
                text = f"a reading was dropped: /tf or joint_states does not place its frame '{frame}'"
                self._node.complain(f"tf {frame}", text)

    def _wanted(self, topic: str, _: float) -> bool:
        return topic == "scan" or not self.scans_only

    def _receive(self, stamp: float, frame: str, rays: Rays) -> None:
        self.last_arrival = self._node.now()
        kept = rays if isinstance(rays, DepthRays) else rays.thinned(_MOST_POINTS)
        self._waiting.append((self.last_arrival, stamp, frame, kept))

    def _place(self, stamp: float, frame: str) -> tuple[Array, Array | None] | None:
        """A link of the robot is placed by the base and the joints. Any other frame needs its own pose."""
        robot, map_frame = self._robot, self._node.settings.frames.map
        T_map_base, configuration = self._tf.lookup(map_frame, robot.description.base.link, stamp), None
        if T_map_base is not None and (robot.dof == 3 or self._joints.covers(stamp, 0.1)):
            configuration = np.append(se2.from_matrix(T_map_base), self._joints.at(stamp) if robot.dof > 3 else [])
            self._has_body = True
        elif (
            self._has_body
            or frame in robot.links
            or (T_map_base is not None and self._joints.covers(stamp, _POSE_WAIT))
        ):
            return None
        if configuration is not None and frame in robot.links:
            return robot.T_map_link(frame, configuration), robot.balls(configuration)
        if (T_map_sensor := self._tf.lookup(map_frame, frame, stamp)) is None:
            return None
        return T_map_sensor, None if configuration is None else robot.balls(configuration)
