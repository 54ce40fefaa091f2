"""The topics of a real robot, for a simulator to stand behind."""

import time

import numpy as np
from geometry_msgs.msg import Twist, TwistStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import CameraInfo, Image, JointState, LaserScan
from std_msgs.msg import Float64MultiArray

from steap_ros.arrays import FloatArray
from steap_ros.errors import InputError
from steap_ros.geometry import se2
from steap_ros.messages.readings import RangeReading
from steap_ros.nodes.common import conversions
from steap_ros.nodes.common.node import SteapNode, sensor_qos
from steap_ros.nodes.common.transforms import Broadcaster
from steap_ros.nodes.planner.visualization import PathDisplay
from steap_ros.recordings.message_fields import camera_fields, image_fields, scan_fields
from steap_ros.robot.model import Robot
from steap_ros.robot.robot_file import Sensor
from steap_ros.simulation.sensors import WheelOdometry


class SimulatedRobot:
    """Keeps the last command, and publishes the state and the readings."""

    def __init__(self, node: SteapNode, robot: Robot) -> None:
        self._robot, self._frames = robot, node.settings.frames
        self.command = np.zeros(robot.dof)  # the base's twist and the joints' speeds
        self.commanded = np.zeros(robot.dof)  # when each of those came, on the monotonic clock
        self.tf = Broadcaster(node)
        self.camera = Camera(node, "")
        self._odometry = node.create_publisher(Odometry, "odom", 10)
        self._joints = node.create_publisher(JointState, "joint_states", 10)
        self._scan = node.create_publisher(LaserScan, "scan", 5)
        self._true_path = PathDisplay(node, "steap/true_path")
        if node.settings.hardware.stamped_cmd_vel:
            node.listen(
                TwistStamped,
                "cmd_vel",
                lambda message: self._drive_base(message.twist),
                sensor_qos(1),
            )
        else:
            node.listen(Twist, "cmd_vel", self._drive_base, sensor_qos(1))
        node.listen(
            Float64MultiArray, "arm_velocity_controller/commands", self._drive_arm, sensor_qos(1)
        )

    def publish_state(
        self, stamp: float, wheels: WheelOdometry, joints: FloatArray, T_map_base: FloatArray
    ) -> None:
        """The true (3,) pose goes to `steap/true_path` alone, which no node reads."""
        robot, base = self._robot, self._robot.description.base.link
        odometry = Odometry(
            header=conversions.header(stamp, self._frames.odom),
            child_frame_id=self._frames.prefixed(base),
        )
        odometry.pose.pose, twist = conversions.write_pose(wheels.T_odom_base), odometry.twist.twist
        twist.linear.x, twist.linear.y, twist.angular.z = wheels.twist.tolist()
        self._odometry.publish(odometry)
        self.tf.send(stamp, self._frames.odom, base, se2.to_matrix(wheels.T_odom_base))
        named = (
            dict(zip(robot.joint_names, joints.tolist(), strict=True)) | robot.description.locked
        )
        self._joints.publish(
            JointState(
                header=conversions.header(stamp, ""),
                name=list(named),
                position=list(named.values()),
            )
        )
        self._true_path.add(stamp, T_map_base)

    def wants(self, sensor: Sensor) -> bool:
        """Whether anything subscribes to its readings."""
        return bool(
            (self._scan if sensor.kind == "laser" else self.camera.images).get_subscription_count()
        )

    def publish_reading(self, sensor: Sensor, reading: RangeReading) -> None:
        if sensor.kind == "depth":
            self.camera.publish(sensor, reading)
            return
        head = conversions.header(reading.stamp, self._frames.prefixed(reading.frame))
        self._scan.publish(
            LaserScan(
                header=head, ranges=conversions.packed("f", reading.values), **scan_fields(sensor)
            )
        )

    def _drive_base(self, twist: Twist) -> None:
        self._set_command(slice(0, 3), [twist.linear.x, twist.linear.y, twist.angular.z])

    def _drive_arm(self, message: Float64MultiArray) -> None:
        self._set_command(slice(3, None), list(message.data))

    def _set_command(self, part: slice, values: list[float]) -> None:
        limit = self._robot.speed[part]
        if len(values) != len(limit) or not np.isfinite(values).all():
            raise InputError(f"a command should be {len(limit)} finite numbers")
        self.command[part], self.commanded[part] = np.clip(values, -limit, limit), time.monotonic()


class Camera:
    """A depth camera's two topics."""

    def __init__(self, node: SteapNode, prefix: str) -> None:
        self._frames = node.settings.frames
        self.images = node.create_publisher(Image, f"{prefix}depth/image_raw", 5)
        self.infos = node.create_publisher(CameraInfo, f"{prefix}depth/camera_info", 5)

    def publish(self, sensor: Sensor, reading: RangeReading) -> None:
        head = conversions.header(reading.stamp, self._frames.prefixed(reading.frame))
        data = conversions.packed("B", reading.values.astype("<f4").view(np.uint8))
        self.infos.publish(CameraInfo(header=head, d=[0.0] * 5, **camera_fields(sensor)))
        self.images.publish(Image(header=head, data=data, **image_fields(sensor)))
