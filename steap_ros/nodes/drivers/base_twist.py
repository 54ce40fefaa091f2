"""Any base that takes a Twist or a TwistStamped."""

from geometry_msgs.msg import Twist, TwistStamped

from steap_ros.arrays import FloatArray
from steap_ros.nodes.common.conversions import header
from steap_ros.nodes.common.node import SteapNode
from steap_ros.nodes.drivers.driver import Driver
from steap_ros.robot.model import Robot


class TwistBase(Driver):
    usual_topic, always_stamped = "cmd_vel", False

    def __init__(self, node: SteapNode, robot: Robot) -> None:
        super().__init__(node, robot)
        self._stamped = self.always_stamped or node.settings.hardware.stamped_cmd_vel
        kind = TwistStamped if self._stamped else Twist
        self.commands = node.create_publisher(kind, self.settings.base_topic or self.usual_topic, 1)

    def send(self, velocity: FloatArray) -> None:
        twist = Twist()
        twist.linear.x, twist.linear.y, twist.angular.z = velocity.tolist()
        if self._stamped:
            head = header(
                self.node.now(),
                self.node.settings.frames.prefixed(self.robot.description.base.link),
            )
            self.commands.publish(TwistStamped(header=head, twist=twist))
        else:
            self.commands.publish(twist)
