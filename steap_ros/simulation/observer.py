"""Ways to watch a simulation without taking part in it."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from steap_ros.arrays import FloatArray
from steap_ros.messages.progress import Progress
from steap_ros.messages.readings import RangeReading
from steap_ros.robot.robot_file import Sensor
from steap_ros.simulation.sensors import WheelOdometry


class Observer(Protocol):
    """Is told all that happens in a `Simulator`. Times and stamps are in simulated seconds."""

    def add_state(self, now: float, truth: FloatArray, wheels: WheelOdometry) -> None:
        """Called at each tick, with the true (dof,) configuration."""

    def add_reading(self, sensor: Sensor, reading: RangeReading) -> None:
        """Called with each reading of one of the robot's sensors."""


class RunStatus(NamedTuple):
    """How far a run has got."""

    goal_number: int  # from 1 up, and 0 before the first goal
    time: float  # simulated seconds
    activity: Progress | str  # the goal's progress, or else what the run is doing


StatusCallback = Callable[[RunStatus], object]
