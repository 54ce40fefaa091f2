"""/tf, through tf2_ros where ROS is installed and through a `FrameTree` where it is not, or in lockstep."""

import importlib.util
import math

from geometry_msgs.msg import TransformStamped
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.time import Time
from tf2_msgs.msg import TFMessage

from steap_ros.arrays import FloatArray
from steap_ros.geometry.frame_tree import FrameTree
from steap_ros.nodes.common.conversions import header, read_transform, to_seconds, write_transform
from steap_ros.nodes.common.node import SteapNode
from steap_ros.settings.frames import FrameSettings

_JUMP = 0.5  # seconds


def stamped_transform(
    frames: FrameSettings, stamp: float, parent: str, child: str, T_parent_child: FloatArray
) -> TransformStamped:
    """From a (4, 4) transform. The frames get the robot's prefix."""
    transform = TransformStamped(
        header=header(stamp, frames.prefixed(parent)), child_frame_id=frames.prefixed(child)
    )
    transform.transform = write_transform(T_parent_child)
    return transform


class Broadcaster:
    def __init__(self, node: SteapNode) -> None:
        self._publisher = node.create_publisher(TFMessage, "/tf", 100)
        self._frames = node.settings.frames

    def send(self, stamp: float, parent: str, child: str, T_parent_child: FloatArray) -> None:
        transform = stamped_transform(self._frames, stamp, parent, child, T_parent_child)
        self._publisher.publish(TFMessage(transforms=[transform]))


class Listener:
    def __init__(self, node: SteapNode) -> None:
        self._node, self._tree, self._buffer, self._now = node, FrameTree(), None, -math.inf
        self._static: dict[str, TransformStamped] = {}
        if importlib.util.find_spec("tf2_ros") and not node.mail:
            import tf2_ros

            self._buffer = tf2_ros.Buffer()
            self._listener = tf2_ros.TransformListener(self._buffer, node)
        else:
            latched = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
            node.listen(TFMessage, "/tf", lambda message: self._add(message, static=False), 100)
            node.listen(
                TFMessage, "/tf_static", lambda message: self._add(message, static=True), latched
            )

    def lookup(self, target: str, source: str, stamp: float) -> FloatArray | None:
        """T_target_source, (4, 4), or None if it is not known yet. Frames are tried with the robot's prefix first."""
        self._forget_the_future()
        frames = self._node.settings.frames
        T_target_source = self._lookup(frames.prefixed(target), frames.prefixed(source), stamp)
        return (
            self._lookup(target, source, stamp)
            if T_target_source is None and frames.prefix
            else T_target_source
        )

    def _lookup(self, target: str, source: str, stamp: float) -> FloatArray | None:
        if self._buffer is None:
            return self._tree.lookup(target, source, stamp)
        time = Time.from_msg(header(stamp, "").stamp)
        if not self._buffer.can_transform(target, source, time):
            return None
        return read_transform(self._buffer.lookup_transform(target, source, time).transform)

    def _forget_the_future(self) -> None:
        """After the clock has jumped back, new transforms would be dropped as too old."""
        before, self._now = self._now, self._node.now()
        if self._now < before - _JUMP:
            if self._buffer is not None:
                self._buffer.clear()
            self._tree = FrameTree()
            self._add(TFMessage(transforms=list(self._static.values())), static=True)

    def _add(self, message: TFMessage, static: bool) -> None:
        for item in message.transforms:
            parent, child = item.header.frame_id.lstrip("/"), item.child_frame_id.lstrip("/")
            stamp = None if static else to_seconds(item.header.stamp)
            self._tree.add(parent, child, read_transform(item.transform), stamp)
            if static:
                self._static[child] = item
