"""Checks on the odometry and the joint states that a robot reports."""

import math

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.errors import InputError
from steap_ros.messages.readings import JointStates
from steap_ros.robot.model import Robot

_MAX_STAMP_LEAD = 1.0  # seconds that a stamp may be ahead of the clock


def check_not_in_future(stamp: float, now: float) -> None:
    """Raise `InputError` for a stamp far in the future, which would make later ones look old."""
    if stamp > now + _MAX_STAMP_LEAD:
        raise InputError(
            "its stamps are ahead of this node's clock; check use_sim_time and the machines' clocks"
        )


class JointMerger:
    """Collects the positions of the planned joints from joint state messages.

    The joints may come in any order, among others, and in separate messages.
    """

    def __init__(self, robot: Robot) -> None:
        self._index = {name: i for i, name in enumerate(robot.joint_names)}
        self._stamps = [-math.inf] * len(self._index)
        self._positions = [0.0] * len(self._index)

    def add(self, message: JointStates) -> tuple[float, FloatArray] | None:
        """Take in a message, and return the planned joints, or None until all have been reported.

        The result is the stamp of the oldest position, and the (n,) positions in the robot's order.
        """
        names, positions = message.names, message.positions
        if len(positions) != len(names):
            # Other joints may be reported without positions, with only velocities or efforts.
            if len(positions) or not self._index.keys().isdisjoint(names):
                raise InputError(f"{len(names)} names came with {len(positions)} positions")
            return None
        for name, position in zip(names, positions, strict=True):
            self._update_joint(name, position, message.stamp)
        oldest = min(self._stamps, default=-math.inf)
        return (oldest, np.array(self._positions)) if oldest > -math.inf else None

    def _update_joint(self, name: str, position: float, stamp: float) -> None:
        index = self._index.get(name)
        if index is not None:
            if not math.isfinite(position):
                raise InputError(f"joint '{name}' is {position}")
            self._stamps[index] = stamp
            self._positions[index] = position
