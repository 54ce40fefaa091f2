"""A way to watch a simulation without taking part in it."""

from typing import Protocol

from steap_ros.arrays import FloatArray
from steap_ros.simulation.sensors import Reading, WheelOdometry


class Observer(Protocol):
    """Times are simulated seconds."""

    def add_state(self, now: float, truth: FloatArray, wheels: WheelOdometry) -> None:
        """Called at each tick, with the true (dof,) configuration."""

    def add_reading(self, now: float, reading: Reading) -> None:
        """Called with each reading of the robot's sensors."""
