"""Hold commands, odometry and poses against each other.

An input can be fresh and still wrong: a dead encoder, a camera that repeats its last image, wheels that spin
against something. The controller would answer each by driving harder.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.factors.pose import squared_sigmas
from steap_ros.geometry import se2
from steap_ros.messages.poses import PoseMeasurement
from steap_ros.robot.model import Robot
from steap_ros.sensors.freeze_detector import FreezeDetector

_SPANS = (4, 12, 36)  # in poses
_IN_A_ROW = 3  # One wild pose proves nothing.
_PAUSE = 0.5  # seconds; steps this far apart had a stop between them
_SIGMAS = 4.0
_SLACK, _MAX_SLIP = 0.08, 0.6  # metres or radians, and a share of the motion


class Disagreement(NamedTuple):
    message: str
    pushed: bool  # whether the robot moved farther than its turning wheels, which no stuck sensor would say


class Consistency:
    """Watches the way to one goal. Each method returns what is wrong, or None."""

    def __init__(self, robot: Robot) -> None:
        self._speed, self._freeze = robot.speed[:3], FreezeDetector(robot.joint_names)
        self._pairs: deque[tuple[PoseMeasurement, FloatArray]] = deque(maxlen=max(_SPANS) + 1)
        self._disagreements, self._errors = (
            np.zeros(len(_SPANS), dtype=int),
            np.zeros((len(_SPANS), 3)),
        )
        self._last: tuple[float, FloatArray] | None = None

    def add_step(self, stamp: float, reading: FloatArray, velocity: FloatArray) -> str | None:
        """(d,) odometry and joints, and the (d,) velocity that was planned."""
        last, self._last = self._last, (stamp, reading)
        if last is None or stamp - last[0] > _PAUSE:
            return None
        if (
            np.abs(se2.between(last[1][:3], reading[:3]))
            > 2 * self._speed * (stamp - last[0]) + 0.15
        ).any():
            return "the odometry jumped"
        return self._freeze.update(reading, velocity, stamp - last[0])

    def add_pose(self, pose: PoseMeasurement, T_odom_base: FloatArray) -> Disagreement | None:
        """A raw pose, and the odometry at its stamp."""
        self._pairs.append((pose, T_odom_base))
        for i, span in enumerate(span for span in _SPANS if span < len(self._pairs)):
            earlier, T_odom_earlier = self._pairs[-1 - span]
            heading = earlier.T_map_base * [0, 0, 1]
            seen = se2.compose(heading, se2.between(earlier.T_map_base, pose.T_map_base)) - heading
            rolled = se2.compose(heading, se2.between(T_odom_earlier, T_odom_base)) - heading
            distance, turn = (
                max(np.hypot(*seen[:2]), np.hypot(*rolled[:2])),
                max(abs(seen[2]), abs(rolled[2])),
            )
            allowed = _SLACK + _MAX_SLIP * np.array(
                [distance + 0.2 * turn, distance + 0.2 * turn, turn + 0.3 * distance]
            )
            error = np.append((seen - rolled)[:2], se2.wrap(seen[2] - rolled[2]))
            covariance = np.diag(allowed**2) + _SIGMAS**2 * (pose.covariance + earlier.covariance)
            alike = np.linalg.norm(error - self._errors[i]) < 0.7 * np.linalg.norm(
                error
            )  # Wild poses are not.
            self._disagreements[i] = (self._disagreements[i] * alike + 1) * (
                squared_sigmas(error, covariance) > 1
            )
            self._errors[i] = error
            if self._disagreements[i] >= _IN_A_ROW:
                counts = not np.array_equal(T_odom_base, self._pairs[-2][1])
                pushed = counts and bool(np.abs(seen).sum() > np.abs(rolled).sum())
                cause = (
                    "the robot was pushed" if pushed else "the wheels spin, or a sensor is stuck"
                )
                return Disagreement(
                    f"in {pose.stamp - earlier.stamp:.1f} s the odometry moved {np.hypot(*rolled[:2]):.2f} m and "
                    f"{abs(rolled[2]):.2f} rad, but the localizer saw {np.hypot(*seen[:2]):.2f} m and "
                    f"{abs(seen[2]):.2f} rad: {cause}",
                    pushed,
                )
        return None
