"""Notice a base that is slower than its robot file says, such as one whose driver caps its speed.

Each step plans from where the robot is, so such a base is never far from its trajectory. But it falls short by more
along one axis than along another, and so it leaves the path that was checked.
"""

from dataclasses import replace

import numpy as np

from steap_ros.compiled import Array
from steap_ros.geometry import se2
from steap_ros.geometry.history import History
from steap_ros.robot.model import Robot

_SPAN, _LAG = 0.6, 0.4  # seconds over which speeds are compared, and by which a base may be late
_PAUSE = 0.5  # seconds; steps this far apart had a stop between them
_MOST_SHORT = 0.2  # Of the speed limit. It shrinks less than that does, since a slow base does not stray far.


class Pace:
    """Watches the way to one goal, and lowers the base's speed limits to what it has delivered."""

    def __init__(self) -> None:
        self.share = 1.0  # of the robot file's limits
        self._travel = History(np.zeros((2, 3), dtype=bool))  # along the base's axes, summed up: planned, and measured
        self._last: tuple[float, Array, Array] | None = None

    def limited(self, robot: Robot) -> Robot:
        """The robot to plan for."""
        if self.share == 1:
            return robot
        return replace(robot, speed=np.append(self.share * robot.speed[:3], robot.speed[3:]))

    def add_step(self, stamp: float, T_odom_base: Array, twist: Array, speed: Array) -> str | None:
        """Take the (3,) `twist` that is planned from now on, and the file's (3,) limits. Says why they were lowered."""
        last, self._last = self._last, (stamp, T_odom_base, twist)
        if last is None or not 0 <= stamp - last[0] <= _PAUSE:
            self._travel = History(np.zeros((2, 3), dtype=bool))
            self._travel.add(stamp, np.zeros((2, 3)))
            return None
        travel = self._travel
        moved = np.array([last[2] * (stamp - last[0]), se2.between(last[1], T_odom_base)])
        if not (travel.add(stamp, travel.at(stamp) + moved) and travel.covers(stamp - _SPAN - _LAG)):
            return None
        if not moved[1].any():  # Frozen odometry ends the goal. It must not be tried again slowly.
            return None
        (planned, measured), (earlier, _) = (
            (travel.at(end) - travel.at(end - _SPAN)) / _SPAN for end in (stamp, stamp - _LAG)
        )
        forwards = np.sign(planned)
        due, delivered = np.minimum(forwards * planned, forwards * earlier), np.maximum(forwards * measured, 0)
        axis = int(np.argmax((due - delivered) / speed))
        if due[axis] - delivered[axis] <= _MOST_SHORT * self.share**0.5 * speed[axis]:
            return None
        self.share, self._last = max(float(delivered[axis] / speed[axis]), self.share / 4), None
        unit = "rad/s" if axis == 2 else "m/s"
        return f"the base made {delivered[axis]:.2f} {unit} where {due[axis]:.2f} were planned, so it now goes slower"
