"""A way to watch a simulation without taking part in it."""

from typing import Protocol

from steap_ros.arrays import FloatArray
from steap_ros.messages.readings import RangeReading
from steap_ros.robot.robot_file import Sensor
from steap_ros.simulation.sensors import WheelOdometry


class Observer(Protocol):
    """Is told all that happens in a `Simulator`. Times and stamps are in simulated seconds."""

    def add_state(self, now: float, truth: FloatArray, wheels: WheelOdometry) -> None:
        """Called at each tick, with the true (dof,) configuration."""

    def add_reading(self, sensor: Sensor, reading: RangeReading) -> None:
        """Called with each reading of one of the robot's sensors."""
