"""The interface that every driver of a base or an arm implements."""

from abc import ABC, abstractmethod

from rclpy.publisher import Publisher

from steap_ros.arrays import FloatArray
from steap_ros.nodes.common.node import SteapNode
from steap_ros.robot.model import Robot


class Driver(ABC):
    """Turns velocities into the messages that one kind of hardware takes.

    A driver commands the robot only from `send`, which a dry run never calls. If the robot does not
    publish its feedback on `odom` and `joint_states` itself, the driver republishes it there.

    Attributes:
        commands: The publisher of the commands, which a subclass creates. One that has none
            overrides `is_heard`.
        settings: The section `drivers` of the node's settings.
    """

    commands: Publisher

    def __init__(self, node: SteapNode, robot: Robot) -> None:
        self.node = node
        self.robot = robot
        self.settings = node.settings.drivers

    @abstractmethod
    def send(self, velocity: FloatArray) -> None:
        """Command a base's (3,) twist, or an arm's (n,) joint velocities in the robot file's order.

        The units are m/s and rad/s. This is called at `hardware.rate`, with zeros too, and also
        when the executor no longer spins.
        """

    def is_heard(self) -> bool:
        """Whether a command would reach the hardware."""
        return bool(self.commands.get_subscription_count())

    def problem(self) -> str | None:
        """A message that says why the whole robot must not move, or None if it may."""
        return None

    def close(self) -> None:  # noqa: B027 - Most drivers hold nothing.
        """Release the hardware. This is called once, after the last zero command."""
