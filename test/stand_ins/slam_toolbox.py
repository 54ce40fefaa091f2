"""A plain rclpy node with the topics, the QoS and the stamps of slam_toolbox."""

import array

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped, TransformStamped
from nav_msgs.msg import OccupancyGrid
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.time import Time
from tf2_msgs.msg import TFMessage

from helpers.ros_support import set_pose
from stand_ins.other_localizers import SLAM_TOOLBOX, GrowingGrid, OtherLocalizer


def planar_transform(stamp, parent, child, pose):
    """A TFMessage with one transform."""
    stamped = TransformStamped(child_frame_id=child)
    stamped.header.frame_id = parent
    stamped.header.stamp = Time(nanoseconds=round(1e9 * stamp)).to_msg()
    t, q = stamped.transform.translation, stamped.transform.rotation
    t.x, t.y = map(float, pose[:2])
    q.z, q.w = float(np.sin(pose[2] / 2)), float(np.cos(pose[2] / 2))
    return TFMessage(transforms=[stamped])


class SlamToolbox(Node):
    """It is told the true pose with each scan. A test in lockstep gives it the `tf_publisher`."""

    def __init__(self, namespace, max_range, tf_publisher=None):
        super().__init__("slam_toolbox", namespace=namespace)
        self.localizer = OtherLocalizer(SLAM_TOOLBOX)
        self.sent_y = set()  # of all its transforms
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self.map_publisher = self.create_publisher(OccupancyGrid, "map", latched)
        self.pose_publisher = self.create_publisher(PoseWithCovarianceStamped, "pose", 10)
        self._tf_publisher = tf_publisher or self.create_publisher(TFMessage, "/tf", 100)
        self._odom_frame = f"{namespace}/odom".lstrip("/")
        self._grid = GrowingGrid(max_range)

    def on_scan(self, scan, T_map_base, T_odom_base):
        self._scan_stamp = scan.header.stamp
        stamp = Time.from_msg(scan.header.stamp).nanoseconds / 1e9
        pose = self.localizer.on_scan(stamp, T_map_base, T_odom_base)
        if pose is None:
            return
        angles = scan.angle_min + scan.angle_increment * np.arange(len(scan.ranges))
        self._grid.add_scan(pose, angles, np.array(scan.ranges))
        message = PoseWithCovarianceStamped()
        message.header.frame_id, message.header.stamp = "map", scan.header.stamp
        set_pose(message.pose.pose, *pose)
        message.pose.covariance[[0, 7, 35]] = self.localizer.covariance.diagonal()
        self.pose_publisher.publish(message)

    def publish_transform(self):
        other = self.localizer
        if other.stamp is not None:
            self.sent_y.add(other.T_map_odom[1])
            self._tf_publisher.publish(
                planar_transform(other.stamp, "map", self._odom_frame, other.T_map_odom)
            )

    def publish_map(self):
        """Returns the message."""
        corner, values = self._grid.render()
        message = OccupancyGrid(data=array.array("b", values.T.tobytes()))
        message.header.frame_id, message.header.stamp = "map", self._scan_stamp
        message.info.resolution = self._grid.RESOLUTION
        message.info.width, message.info.height = values.shape
        set_pose(message.info.origin, *corner, 0)
        self.map_publisher.publish(message)
        return message
