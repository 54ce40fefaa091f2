"""Notice a base that is slower than its robot file says, such as one whose driver caps its speed.

Each step plans from where the robot is, so such a base is never far from its trajectory.
But it falls short by more along one axis than along another, and so leaves the checked path.
"""

from collections import deque
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.geometry import se2
from steap_ros.robot.model import Robot

# Seconds. A base that is only late, or is pushed about, nears its planned speed within these.
_WINDOW = 1.0
_MIN_INTERVAL = 0.07  # seconds over which a speed is measured
_MAX_INTERVAL = 0.5  # seconds. Steps that are farther apart had a stop between them.
# As a share of the speed limit. It shrinks less than that does, since a slow base strays less.
_MAX_SHORTFALL = 0.2


class _Step(NamedTuple):
    stamp: float
    T_odom_base: FloatArray  # (3,)
    planned_twist: FloatArray  # (3,) from then on


class _Interval(NamedTuple):
    began: float
    planned_twist: FloatArray  # (3,)
    measured_twist: FloatArray  # (3,)


class SpeedMonitor:
    """Watches the way to one goal, and lowers the base's speed limits to what it has delivered."""

    def __init__(self) -> None:
        self.scale = 1.0  # on the limits of the robot file
        self._intervals: deque[_Interval] = deque()
        self._last_step: _Step | None = None

    def limited(self, robot: Robot) -> Robot:
        """The robot to plan for."""
        if self.scale == 1:
            return robot
        return replace(
            robot, max_speed=np.append(self.scale * robot.max_speed[:3], robot.max_speed[3:])
        )

    def add_step(
        self, stamp: float, T_odom_base: FloatArray, twist: FloatArray, limits: FloatArray
    ) -> str | None:
        """Take the (3,) twist that is planned from now on, and the robot file's (3,) limits.

        Returns why the robot should stop, if it should.
        """
        last = self._last_step
        intervals = self._intervals
        if last and 0 <= stamp - last.stamp < _MIN_INTERVAL:
            return None
        self._last_step = _Step(stamp, T_odom_base, twist)
        is_continuous = last is not None and 0 < stamp - last.stamp <= _MAX_INTERVAL
        # Frozen odometry ends the goal elsewhere. It must not be tried again slowly.
        if last is None or not is_continuous or np.array_equal(last.T_odom_base, T_odom_base):
            intervals.clear()
            return None
        measured_twist = se2.between(last.T_odom_base, T_odom_base) / (stamp - last.stamp)
        intervals.append(_Interval(last.stamp, last.planned_twist, measured_twist))
        if stamp - intervals[0].began < _WINDOW:
            return None
        direction = np.sign(twist)
        planned = direction * np.array([interval.planned_twist for interval in intervals])
        measured = direction * np.array([interval.measured_twist for interval in intervals])
        intervals.popleft()
        return self._compare(planned, measured, limits)

    def _compare(self, planned: FloatArray, measured: FloatArray, limits: FloatArray) -> str | None:
        """Hold the best of (N, 3) measured speeds against the least of those that were planned."""
        expected = planned.min(axis=0)
        delivered = measured.max(axis=0, initial=0.0)
        axis = int(np.argmax((expected - delivered) / limits))
        if expected[axis] - delivered[axis] <= _MAX_SHORTFALL * self.scale**0.5 * limits[axis]:
            return None
        self._last_step = None
        if measured[:, axis].max() < 0:  # It is late in reversing, which is not about top speed.
            return "the base kept moving against its plan"
        self.scale = max(float(delivered[axis] / limits[axis]), self.scale / 4)
        unit = "rad/s" if axis == 2 else "m/s"
        return (
            f"the base made {delivered[axis]:.2f} {unit} where {expected[axis]:.2f} were planned, "
            "so it now goes slower"
        )
