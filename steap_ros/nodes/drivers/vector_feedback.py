"""The Vector's odometry, torso height and laser, from ROS 1 onto `odom`, `joint_states` and `scan`."""

import numpy as np
from geometry_msgs.msg import Point, Pose, Quaternion
from nav_msgs.msg import Odometry
from sensor_msgs.msg import JointState, LaserScan

from steap_ros.geometry import se2
from steap_ros.nodes.common.conversions import header, packed, read_pose
from steap_ros.nodes.common.node import SteapNode
from steap_ros.nodes.common.transforms import Broadcaster
from steap_ros.nodes.drivers.rosbridge import Json, Rosbridge
from steap_ros.robot.model import Robot

_SCAN_FIELDS = (
    "angle_min",
    "angle_max",
    "angle_increment",
    "time_increment",
    "scan_time",
    "range_min",
    "range_max",
)


class VectorFeedback:
    def __init__(self, node: SteapNode, robot: Robot, link: Rosbridge) -> None:
        frames = node.settings.frames
        self._link, self._frames = link, (frames.odom, frames.prefixed(robot.description.base.link))
        self._odometry, self._tf = node.create_publisher(Odometry, "odom", 10), Broadcaster(node)
        self._joints = node.create_publisher(JointState, "joint_states", 10)
        self._scans = node.create_publisher(LaserScan, "scan", 5)
        link.subscribe(
            "/vector/odometry/local_filtered", "nav_msgs/Odometry", 0.015, self._pass_odometry
        )
        link.subscribe("/vector/joint_states", "sensor_msgs/JointState", 0.1, self._pass_torso)
        link.subscribe("/vector/base_scan_filtered", "sensor_msgs/LaserScan", 0.06, self._pass_scan)

    def _pass_odometry(self, message: Json) -> None:
        stamp, pose, twist = (
            self._link.stamp_of(message),
            message["pose"]["pose"],
            message["twist"]["twist"],
        )
        odometry = Odometry(header=header(stamp, self._frames[0]), child_frame_id=self._frames[1])
        position, orientation = (
            Point(**_floats(pose["position"])),
            Quaternion(**_floats(pose["orientation"])),
        )
        odometry.pose.pose = Pose(position=position, orientation=orientation)
        linear, angular = odometry.twist.twist.linear, odometry.twist.twist.angular
        linear.x, linear.y, angular.z = map(
            float, (twist["linear"]["x"], twist["linear"]["y"], twist["angular"]["z"])
        )
        self._tf.send(stamp, *self._frames, se2.to_matrix(read_pose(odometry.pose.pose)))
        self._odometry.publish(odometry)

    def _pass_torso(self, message: Json) -> None:
        head, positions = (
            header(self._link.stamp_of(message), ""),
            [float(value) for value in message["position"]],
        )
        self._joints.publish(JointState(header=head, name=message["name"], position=positions))

    def _pass_scan(self, message: Json) -> None:
        head = header(self._link.stamp_of(message), message["header"]["frame_id"])
        ranges = np.array(
            message["ranges"], float
        )  # JSON has null for infinity and NaN alike; NaN claims no space.
        fields = {name: float(message[name]) for name in _SCAN_FIELDS}
        self._scans.publish(LaserScan(header=head, ranges=packed("f", ranges), **fields))


def _floats(fields: Json) -> dict[str, float]:
    return {name: float(value) for name, value in fields.items()}
