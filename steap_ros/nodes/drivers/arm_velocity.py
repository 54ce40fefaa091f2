"""The driver for an arm under ros2_control's velocity controller."""

from std_msgs.msg import Float64MultiArray

from steap_ros.arrays import FloatArray
from steap_ros.nodes.common.conversions import to_ros_array
from steap_ros.nodes.common.node import SteapNode
from steap_ros.nodes.drivers.driver import Driver
from steap_ros.robot.model import Robot


class VelocityArm(Driver):
    """Publishes the joint velocities as they are. The controller keeps its last command for ever.

    The message has no names, so the controller's `joints` must be in the robot file's order: first
    the planned joints, and then the coupled ones.
    """

    def __init__(self, node: SteapNode, robot: Robot) -> None:
        super().__init__(node, robot)
        topic = self.settings.arm_topic or "arm_velocity_controller/commands"
        self.commands = node.create_publisher(Float64MultiArray, topic, 1)

    def send(self, velocity: FloatArray) -> None:
        velocities = self.robot.with_coupled_values(velocity, are_rates=True)
        self.commands.publish(Float64MultiArray(data=to_ros_array("d", velocities)))
