"""Listen to the node that localizes the robot in our place: to tf, and to its covariance."""

from contextlib import suppress

import numpy as np
from geometry_msgs.msg import Point, Pose, PoseWithCovarianceStamped, TransformStamped
from nav_msgs.msg import Odometry
from tf2_msgs.msg import TFMessage

from steap_ros.cores.external.localizer import ExternalLocalizerCore
from steap_ros.errors import InputError
from steap_ros.messages.poses import MapToOdom
from steap_ros.nodes.common import conversions
from steap_ros.nodes.common.node import TRANSIENT_LOCAL_QOS, SteapNode
from steap_ros.nodes.common.robot_state import read_odometry
from steap_ros.nodes.common.transforms import TF_QUEUE_DEPTH

# For each `localizer.source` that reports a covariance: the topic and its QoS.
_COVARIANCE_TOPICS = {"amcl": ("amcl_pose", TRANSIENT_LOCAL_QOS), "slam_toolbox": ("pose", 10)}
_PLANAR_AXES = [0, 1, 5]  # x, y and yaw in a (6, 6) covariance


class OtherNodeListener:
    """Passes map -> odom, odom -> base and the covariance on to the core."""

    def __init__(self, node: SteapNode, core: ExternalLocalizerCore) -> None:
        self._node = node
        self._core = core
        self._frames = node.settings.frames
        node.listen(TFMessage, "/tf", self._on_transforms, TF_QUEUE_DEPTH)
        if source := _COVARIANCE_TOPICS.get(node.settings.localizer.source):
            topic, qos = source
            node.listen(PoseWithCovarianceStamped, topic, self._on_pose, qos)

    def _on_transforms(self, message: TFMessage) -> None:
        if not self._node.now():  # There is no time yet to check the stamps against.
            return
        for stamped in message.transforms:
            parent = stamped.header.frame_id.lstrip("/")
            child = stamped.child_frame_id.lstrip("/")
            if (parent, child) == (self._frames.map, self._frames.odom):
                T_map_odom = conversions.read_pose(_as_pose(stamped))
                stamp = conversions.to_seconds(stamped.header.stamp)
                self._core.add_map_to_odom(MapToOdom(stamp, T_map_odom))
            elif parent == self._frames.odom:
                self._on_child_of_odom(stamped)

    def _on_child_of_odom(self, stamped: TransformStamped) -> None:
        odometry = Odometry(child_frame_id=stamped.child_frame_id)
        odometry.pose.pose = _as_pose(stamped)
        T_odom_base = None
        with suppress(InputError):  # Other frames than the base may hang from odom.
            T_odom_base = read_odometry(odometry, self._core.robot, self._frames)
        if T_odom_base is not None:
            self._core.add_odom_to_base(conversions.to_seconds(stamped.header.stamp), T_odom_base)

    def _on_pose(self, message: PoseWithCovarianceStamped) -> None:
        """AMCL's covariance may be zero, so it need not be positive definite."""
        self._node.require_map_frame(message.header)
        covariance = np.reshape(message.pose.covariance, (6, 6))[_PLANAR_AXES][:, _PLANAR_AXES]
        if not np.isfinite(covariance).all():
            raise InputError("the covariance holds a NaN or an infinity")
        self._core.add_covariance(covariance)


def _as_pose(stamped: TransformStamped) -> Pose:
    t = stamped.transform.translation
    return Pose(position=Point(x=t.x, y=t.y, z=t.z), orientation=stamped.transform.rotation)
