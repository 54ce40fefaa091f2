"""The topics of a real robot, for a simulator to stand behind."""

import time

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped, Twist, TwistStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import CameraInfo, Image, JointState, LaserScan
from std_msgs.msg import Float64MultiArray

from steap_ros.arrays import FloatArray
from steap_ros.errors import InputError
from steap_ros.geometry import se2
from steap_ros.messages.readings import RangeReading
from steap_ros.nodes.common import conversions
from steap_ros.nodes.common.node import SteapNode, sensor_qos
from steap_ros.nodes.common.transforms import TransformBroadcaster
from steap_ros.nodes.planner.visualization import PathPublisher
from steap_ros.recordings.message_fields import camera_fields, image_fields, scan_fields
from steap_ros.robot.model import Robot
from steap_ros.robot.robot_file import Sensor
from steap_ros.simulation.sensors import WheelOdometry


class SimulatedRobot:
    """Receives velocity commands, and publishes odometry, joint states and range readings."""

    def __init__(self, node: SteapNode, robot: Robot) -> None:
        self._robot = robot
        self._frames = node.settings.frames
        self.command = np.zeros(robot.dof)  # the base's twist and the joints' speeds
        self.command_times = np.zeros(robot.dof)  # when each of those came, on the monotonic clock
        self.tf = TransformBroadcaster(node)
        self._camera = Camera(node, "")
        self._odometry = node.create_publisher(Odometry, "odom", 10)
        self._joint_states = node.create_publisher(JointState, "joint_states", 10)
        self._scans = node.create_publisher(LaserScan, "scan", 5)
        self._true_path = PathPublisher(node, "steap/true_path")
        if node.settings.hardware.stamped_cmd_vel:
            node.listen(TwistStamped, "cmd_vel", self._on_stamped_base_command, sensor_qos(1))
        else:
            node.listen(Twist, "cmd_vel", self._on_base_command, sensor_qos(1))
        arm_topic = "arm_velocity_controller/commands"
        node.listen(Float64MultiArray, arm_topic, self._on_arm_command, sensor_qos(1))

    def publish_state(
        self, stamp: float, wheels: WheelOdometry, joints: FloatArray, T_map_base: FloatArray
    ) -> None:
        """Publish the odometry and the joint states.

        The true (3,) pose goes only to `steap/true_path`, which is for display and no node reads.
        """
        base_link = self._robot.description.base.link
        odometry = Odometry(
            header=conversions.write_header(stamp, self._frames.odom),
            child_frame_id=self._frames.prefixed(base_link),
        )
        odometry.pose.pose = conversions.write_pose(wheels.T_odom_base)
        twist = odometry.twist.twist
        twist.linear.x, twist.linear.y, twist.angular.z = wheels.twist.tolist()
        self._odometry.publish(odometry)
        self.tf.send(stamp, self._frames.odom, base_link, se2.to_matrix(wheels.T_odom_base))

        positions = dict(zip(self._robot.joint_names, joints.tolist(), strict=True))
        positions |= self._robot.description.locked
        header = conversions.write_header(stamp, "")
        self._joint_states.publish(
            JointState(header=header, name=list(positions), position=list(positions.values()))
        )
        self._true_path.add(stamp, T_map_base)

    def has_subscribers(self, sensor: Sensor) -> bool:
        """Whether anything subscribes to the sensor's readings."""
        publisher = self._scans if sensor.kind == "laser" else self._camera.images
        return bool(publisher.get_subscription_count())

    def publish_reading(self, sensor: Sensor, reading: RangeReading) -> None:
        """Publish a sensor's reading as a LaserScan, or as an Image and its CameraInfo."""
        if not reading.is_scan:
            self._camera.publish(sensor, reading)
            return
        header = conversions.write_header(reading.stamp, self._frames.prefixed(reading.frame))
        ranges = conversions.to_ros_array("f", np.asarray(reading.values))
        self._scans.publish(LaserScan(header=header, ranges=ranges, **scan_fields(sensor, reading)))

    def _on_stamped_base_command(self, message: TwistStamped) -> None:
        self._on_base_command(message.twist)

    def _on_base_command(self, twist: Twist) -> None:
        self._set_command(slice(0, 3), [twist.linear.x, twist.linear.y, twist.angular.z])

    def _on_arm_command(self, message: Float64MultiArray) -> None:
        """A coupled joint has no motor of its own, so its velocity is not used."""
        coupled_count = len(self._robot.description.coupled)
        self._set_command(slice(3, None), list(message.data)[: len(message.data) - coupled_count])

    def _set_command(self, part: slice, values: list[float]) -> None:
        limit = self._robot.max_speed[part]
        if len(values) != len(limit) or not np.isfinite(values).all():
            raise InputError(f"a command should be {len(limit)} finite numbers")
        self.command[part] = np.clip(values, -limit, limit)
        self.command_times[part] = time.monotonic()


class Camera:
    """Publishes a depth camera's `depth/image_raw` and `depth/camera_info` under a prefix."""

    def __init__(self, node: SteapNode, prefix: str) -> None:
        self._frames = node.settings.frames
        self.images = node.create_publisher(Image, f"{prefix}depth/image_raw", 5)
        self.infos = node.create_publisher(CameraInfo, f"{prefix}depth/camera_info", 5)

    def publish(self, sensor: Sensor, reading: RangeReading) -> None:
        """Publish the CameraInfo first, since an image is of no use without it."""
        header = conversions.write_header(reading.stamp, self._frames.prefixed(reading.frame))
        data = conversions.to_ros_array("B", reading.values.astype("<f4").view(np.uint8))
        self.infos.publish(CameraInfo(header=header, d=[0.0] * 5, **camera_fields(sensor)))
        self.images.publish(Image(header=header, data=data, **image_fields(sensor)))


def initial_pose_message(stamp: float, frame: str, start: FloatArray) -> PoseWithCovarianceStamped:
    """The message for `initialpose` that puts the base at the start of a scenario."""
    message = PoseWithCovarianceStamped(header=conversions.write_header(stamp, frame))
    message.pose.pose = conversions.write_pose(start)
    return message
