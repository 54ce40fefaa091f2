"""Relays the Vector's odometry, torso, head and laser scans from ROS 1 to ROS 2."""

import numpy as np
from geometry_msgs.msg import Point, Pose, Quaternion
from nav_msgs.msg import Odometry
from sensor_msgs.msg import JointState, LaserScan

from steap_ros.geometry import se2
from steap_ros.nodes.common.conversions import read_pose, to_ros_array, write_header
from steap_ros.nodes.common.node import SteapNode
from steap_ros.nodes.common.transforms import TransformBroadcaster
from steap_ros.nodes.drivers.rosbridge import Json, RosbridgeClient
from steap_ros.robot.model import Robot

_ODOMETRY_TOPIC = "/vector/odometry/local_filtered"
_TORSO_TOPIC = "/vector/joint_states"
_HEAD_TOPIC = "/vector/pan_tilt/joint_states"
_SCAN_TOPIC = "/vector/base_scan_filtered"

# The server drops messages that come closer together than these throttle periods.
_ODOMETRY_PERIOD = 0.015  # s
_TORSO_PERIOD = 0.1  # s
_HEAD_PERIOD = 0.03  # s
_SCAN_PERIOD = 0.06  # s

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
    """Publishes `odom` with its transform, `joint_states` and `scan`, on the node's clock."""

    def __init__(self, node: SteapNode, robot: Robot, bridge: RosbridgeClient) -> None:
        self._bridge = bridge
        self._odom_frame = node.settings.frames.odom
        self._base_frame = node.settings.frames.prefixed(robot.description.base.link)
        self._odometry = node.create_publisher(Odometry, "odom", 10)
        self._tf = TransformBroadcaster(node)
        self._joint_states = node.create_publisher(JointState, "joint_states", 10)
        self._scans = node.create_publisher(LaserScan, "scan", 5)
        bridge.subscribe(_ODOMETRY_TOPIC, "nav_msgs/Odometry", _ODOMETRY_PERIOD, self._on_odometry)
        bridge.subscribe(_TORSO_TOPIC, "sensor_msgs/JointState", _TORSO_PERIOD, self._on_joints)
        bridge.subscribe(_HEAD_TOPIC, "sensor_msgs/JointState", _HEAD_PERIOD, self._on_joints)
        bridge.subscribe(_SCAN_TOPIC, "sensor_msgs/LaserScan", _SCAN_PERIOD, self._on_scan)

    def _on_odometry(self, message: Json) -> None:
        stamp = self._bridge.local_stamp(message)
        pose = message["pose"]["pose"]
        twist = message["twist"]["twist"]
        odometry = Odometry(
            header=write_header(stamp, self._odom_frame), child_frame_id=self._base_frame
        )
        odometry.pose.pose = Pose(
            position=Point(**_as_floats(pose["position"])),
            orientation=Quaternion(**_as_floats(pose["orientation"])),
        )
        odometry.twist.twist.linear.x = float(twist["linear"]["x"])
        odometry.twist.twist.linear.y = float(twist["linear"]["y"])
        odometry.twist.twist.angular.z = float(twist["angular"]["z"])
        T_odom_base = se2.to_matrix(read_pose(odometry.pose.pose))
        self._tf.send(stamp, self._odom_frame, self._base_frame, T_odom_base)
        self._odometry.publish(odometry)

    def _on_joints(self, message: Json) -> None:
        local_header = write_header(self._bridge.local_stamp(message), "")
        positions = [float(value) for value in message["position"]]
        state = JointState(header=local_header, name=message["name"], position=positions)
        self._joint_states.publish(state)

    def _on_scan(self, message: Json) -> None:
        local_header = write_header(
            self._bridge.local_stamp(message), message["header"]["frame_id"]
        )
        # JSON has null for infinity and NaN alike. It becomes NaN, which claims no free space.
        ranges = np.array(message["ranges"], float)
        fields = {name: float(message[name]) for name in _SCAN_FIELDS}
        self._scans.publish(
            LaserScan(header=local_header, ranges=to_ros_array("f", ranges), **fields)
        )


def _as_floats(fields: Json) -> dict[str, float]:
    """JSON may hold a whole number as an integer, which a message's float field does not take."""
    return {name: float(value) for name, value in fields.items()}
