"""The driver for any base that takes a Twist or a TwistStamped."""

from geometry_msgs.msg import Twist, TwistStamped

from steap_ros.arrays import FloatArray
from steap_ros.nodes.common.conversions import write_header
from steap_ros.nodes.common.node import SteapNode
from steap_ros.nodes.drivers.driver import Driver
from steap_ros.robot.model import Robot


class TwistBase(Driver):
    """Publishes each command as a twist, with a stamp if `hardware.stamped_cmd_vel` is set."""

    default_topic = "cmd_vel"
    always_stamped = False

    def __init__(self, node: SteapNode, robot: Robot) -> None:
        super().__init__(node, robot)
        self._stamped = self.always_stamped or node.settings.hardware.stamped_cmd_vel
        message_type = TwistStamped if self._stamped else Twist
        topic = self.settings.base_topic or self.default_topic
        self.commands = node.create_publisher(message_type, topic, 1)

    def problem(self) -> str | None:
        """DDS does not connect a Twist with a TwistStamped, and says nothing about it."""
        if self.is_heard():
            return None
        topic = self.commands.topic_name
        sent, other = ("TwistStamped", "Twist") if self._stamped else ("Twist", "TwistStamped")
        subscriptions = self.node.get_subscriptions_info_by_topic(topic)
        if not any(one.topic_type == f"geometry_msgs/msg/{other}" for one in subscriptions):
            return None
        if self.always_stamped:
            remedy = "choose the driver twist"
        else:
            remedy = f"set hardware.stamped_cmd_vel to {str(not self._stamped).lower()}"
        return f"the base takes a {other} on {topic}, but is sent a {sent}: {remedy}"

    def send(self, velocity: FloatArray) -> None:
        twist = Twist()
        twist.linear.x, twist.linear.y, twist.angular.z = velocity.tolist()
        if self._stamped:
            frame = self.node.settings.frames.prefixed(self.robot.description.base.link)
            self.commands.publish(
                TwistStamped(header=write_header(self.node.now(), frame), twist=twist)
            )
        else:
            self.commands.publish(twist)
