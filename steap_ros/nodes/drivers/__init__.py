"""How a velocity command reaches a robot."""

from geometry_msgs.msg import Twist, TwistStamped
from std_msgs.msg import Float64MultiArray

from steap_ros.compiled import Array
from steap_ros.nodes.base import SteapNode
from steap_ros.nodes.messages import header, packed
from steap_ros.robot.model import Robot


class GenericDriver:
    """The base on `cmd_vel`; the joints, in the robot file's order, to ros2_control's velocity controller."""

    def __init__(self, node: SteapNode, robot: Robot) -> None:
        self._node, self._frame = node, robot.description.base.link
        self._stamped = node.settings.hardware.stamped_cmd_vel
        self._base = node.create_publisher(TwistStamped if self._stamped else Twist, "cmd_vel", 1)
        self._arm = node.create_publisher(Float64MultiArray, "arm_velocity_controller/commands", 1)

    def has_base(self) -> bool:
        """Whether anything listens to the base's commands."""
        return bool(self._base.get_subscription_count())

    def has_arm(self) -> bool:
        """Whether anything listens to the arm's."""
        return bool(self._arm.get_subscription_count())

    def send(self, velocity: Array) -> None:
        """(d,) the base's twist and the joints' speeds."""
        twist = Twist()
        twist.linear.x, twist.linear.y, twist.angular.z = velocity[:3].tolist()
        self._base.publish(
            TwistStamped(header=header(self._node.now(), self._frame), twist=twist) if self._stamped else twist
        )
        if len(velocity) > 3:
            self._arm.publish(Float64MultiArray(data=packed("d", velocity[3:])))

    def problem(self) -> str | None:
        """A driver's fault, which means brake."""
        return None

    def close(self) -> None:
        """Called once, after the last zeros."""


Drivers = GenericDriver
DRIVERS = {"generic": GenericDriver}


def open_drivers(node: SteapNode, robot: Robot) -> Drivers:
    """The base's and the arm's drivers, as the settings choose them."""
    return Drivers(node, robot)
