"""Checks on what a robot says about itself."""

import math

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.errors import InputError
from steap_ros.messages.readings import JointStates
from steap_ros.robot.model import Robot

_LOCK_TOLERANCE = 0.02  # metres or radians
_MAX_AHEAD = 1.0  # seconds


def require_present(stamp: float, now: float) -> None:
    """Raise `InputError` for a stamp from the far future, which would shut out all that follow it."""
    if stamp > now + _MAX_AHEAD:
        raise InputError(
            "its stamps are ahead of this node's clock; check use_sim_time and the machines' clocks"
        )


class JointMerger:
    """Collects the planned joints. They may come in any order, among others, and in separate messages."""

    def __init__(self, robot: Robot) -> None:
        self._index = {name: i for i, name in enumerate(robot.joint_names)}
        self._stamps = [-math.inf] * len(self._index)
        self._positions = [0.0] * len(self._index)
        self._locked = robot.description.locked
        self._astray: dict[str, float] = {}

    def add(self, message: JointStates) -> tuple[float, FloatArray] | None:
        """The stamp of the oldest planned joint, and all (n,) positions in the robot's order; None until all have come.

        Raises `InputError` while a locked joint is known to be elsewhere.
        The robot's shape is then not the one that is planned for.
        """
        names, positions = message.names, message.positions
        if len(positions) != len(names):
            if len(positions) or not self._index.keys().isdisjoint(names):
                raise InputError(f"{len(names)} names came with {len(positions)} positions")
            return None
        for name, position in zip(names, positions, strict=True):
            if (index := self._index.get(name)) is not None:
                if not math.isfinite(position):
                    raise InputError(f"joint '{name}' is {position}")
                self._stamps[index] = message.stamp
                self._positions[index] = position
            elif name in self._locked and abs(position - self._locked[name]) > _LOCK_TOLERANCE:
                self._astray[name] = position
            else:
                self._astray.pop(name, None)
        for name, position in self._astray.items():
            locked = self._locked[name]
            raise InputError(
                f"joint '{name}' is at {position:.2f}, but the robot file locks it at {locked:g}"
            )
        oldest = min(self._stamps, default=-math.inf)
        return (oldest, np.array(self._positions)) if oldest > -math.inf else None
