"""Notice a base that is slower than its robot file says, such as one whose driver caps its speed.

Each step plans from where the robot is, so such a base is never far from its trajectory. But it falls short by more
along one axis than along another, and so it leaves the path that was checked.
"""

from collections import deque
from dataclasses import replace

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.geometry import se2
from steap_ros.robot.model import Robot

_SPAN = 1.0  # Seconds. A base that is only late, or pushed about, gets near its planned speed at some time in these.
_MIN_STEP, _PAUSE = (
    0.07,
    0.5,
)  # seconds: to measure a speed over; and between steps that had a stop between them
_MAX_SHORT = (
    0.2  # Of the speed limit. It shrinks less than that does, since a slow base does not stray far.
)


class SpeedMonitor:
    """Watches the way to one goal, and lowers the base's speed limits to what it has delivered."""

    def __init__(self) -> None:
        self.share = 1.0  # of the robot file's limits
        self._steps: deque[tuple[float, FloatArray, FloatArray]] = (
            deque()
        )  # when each began; its planned and measured twists
        self._last: tuple[float, FloatArray, FloatArray] | None = None

    def limited(self, robot: Robot) -> Robot:
        """The robot to plan for."""
        if self.share == 1:
            return robot
        return replace(robot, speed=np.append(self.share * robot.speed[:3], robot.speed[3:]))

    def add_step(
        self, stamp: float, T_odom_base: FloatArray, twist: FloatArray, speed: FloatArray
    ) -> str | None:
        """Take the (3,) `twist` that is planned from now on, and the file's (3,) limits. Says why to stop."""
        last, steps = self._last, self._steps
        if last and 0 <= stamp - last[0] < _MIN_STEP:
            return None
        self._last = stamp, T_odom_base, twist
        # Frozen odometry ends the goal. It must not be tried again slowly.
        if (
            last is None
            or not 0 < stamp - last[0] <= _PAUSE
            or np.array_equal(last[1], T_odom_base)
        ):
            steps.clear()
            return None
        steps.append((last[0], last[2], se2.between(last[1], T_odom_base) / (stamp - last[0])))
        if stamp - steps[0][0] < _SPAN:
            return None
        planned, measured = (np.sign(twist) * np.array([step[i] for step in steps]) for i in (1, 2))
        steps.popleft()
        due, delivered = planned.min(axis=0), measured.max(axis=0, initial=0.0)
        axis = int(np.argmax((due - delivered) / speed))
        if due[axis] - delivered[axis] <= _MAX_SHORT * self.share**0.5 * speed[axis]:
            return None
        self._last = None
        if (
            measured[:, axis].max() < 0
        ):  # It is late in turning round, which says nothing about its top speed.
            return "the base kept moving against its plan"
        self.share = max(float(delivered[axis] / speed[axis]), self.share / 4)
        unit = "rad/s" if axis == 2 else "m/s"
        return f"the base made {delivered[axis]:.2f} {unit} where {due[axis]:.2f} were planned, so it now goes slower"
