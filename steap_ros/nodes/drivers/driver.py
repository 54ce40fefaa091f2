"""What a driver of a base or an arm does."""

from abc import ABC, abstractmethod

from rclpy.publisher import Publisher

from steap_ros.arrays import FloatArray
from steap_ros.nodes.common.node import SteapNode
from steap_ros.robot.model import Robot


class Driver(ABC):
    """It commands the robot only on `send`, which a dry run never calls.

    Feedback that the robot does not put on `odom` and `joint_states` itself, the driver republishes there.
    """

    commands: Publisher

    def __init__(self, node: SteapNode, robot: Robot) -> None:
        self.node, self.robot, self.settings = node, robot, node.settings.drivers

    @abstractmethod
    def send(self, velocity: FloatArray) -> None:
        """A base's (3,) twist, or an arm's (n,) speeds in the robot file's order, in metres, radians and seconds.

        Called at `hardware.rate`, with zeros too, and also when the executor no longer spins.
        """

    def is_heard(self) -> bool:
        """Whether a command would reach the hardware."""
        return bool(self.commands.get_subscription_count())

    def problem(self) -> str | None:
        """Why the whole robot must not move, in words."""
        return None

    def close(self) -> None:  # noqa: B027 - Most drivers hold nothing.
        """Called once, after the last zeros."""
