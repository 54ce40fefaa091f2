"""Publish and look up transforms on /tf.

Lookups use tf2_ros where it is installed. Without it, and in lockstep, they use a `FrameTree`.
"""

import importlib.util
import math
from collections.abc import Iterable
from contextlib import suppress
from functools import partial

from geometry_msgs.msg import TransformStamped
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.time import Time
from tf2_msgs.msg import TFMessage

from steap_ros.arrays import FloatArray
from steap_ros.errors import InputError
from steap_ros.geometry.frame_tree import FrameTree
from steap_ros.nodes.common.conversions import (
    read_transform,
    to_seconds,
    write_header,
    write_transform,
)
from steap_ros.nodes.common.node import SteapNode
from steap_ros.sensors.decoding import frame_name
from steap_ros.settings.frames import FrameSettings

TF_QUEUE_DEPTH = 100  # messages, as in tf2_ros
TF_STATIC_QOS = QoSProfile(depth=TF_QUEUE_DEPTH, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_MIN_CLOCK_JUMP = 0.5  # seconds backwards, from which the buffered transforms are discarded


def stamped_transform(
    frames: FrameSettings, stamp: float, parent: str, child: str, T_parent_child: FloatArray
) -> TransformStamped:
    """The message for a (4, 4) transform. Both frame names get the robot's prefix."""
    return TransformStamped(
        header=write_header(stamp, frames.prefixed(parent)),
        child_frame_id=frames.prefixed(child),
        transform=write_transform(T_parent_child),
    )


def add_transforms(
    tree: FrameTree, frames: FrameSettings, transforms: Iterable[TransformStamped], is_static: bool
) -> None:
    """Add transforms to a tree, under their frames' names without the robot's prefix.

    One without a stamp counts as static.
    One that is invalid is left out, so whatever needs it is then not placed.
    """
    for stamped in transforms:
        parent = frames.bare(frame_name(stamped.header.frame_id))
        child = frames.bare(frame_name(stamped.child_frame_id))
        stamp = None if is_static else to_seconds(stamped.header.stamp) or None
        with suppress(InputError):
            tree.add(parent, child, read_transform(stamped.transform), stamp)


class TransformBroadcaster:
    """Publishes transforms on /tf."""

    def __init__(self, node: SteapNode) -> None:
        self._publisher = node.create_publisher(TFMessage, "/tf", TF_QUEUE_DEPTH)
        self._frames = node.settings.frames

    def send(self, stamp: float, parent: str, child: str, T_parent_child: FloatArray) -> None:
        """Publish a (4, 4) transform. Both frame names get the robot's prefix."""
        transform = stamped_transform(self._frames, stamp, parent, child, T_parent_child)
        self._publisher.publish(TFMessage(transforms=[transform]))


class TransformListener:
    """Buffers the transforms on /tf and /tf_static."""

    def __init__(self, node: SteapNode) -> None:
        self._node = node
        self._tree = FrameTree()
        self._tf2_buffer = None
        self._last_lookup_time = -math.inf
        self._static_transforms: dict[str, TransformStamped] = {}  # by child frame
        if importlib.util.find_spec("tf2_ros") and not node.mailbox:
            import tf2_ros

            self._tf2_buffer = tf2_ros.Buffer()
            self._tf2_listener = tf2_ros.TransformListener(self._tf2_buffer, node)
        else:
            node.listen(TFMessage, "/tf", partial(self._add, is_static=False), TF_QUEUE_DEPTH)
            node.listen(TFMessage, "/tf_static", partial(self._add, is_static=True), TF_STATIC_QOS)

    def lookup(self, target: str, source: str, stamp: float) -> FloatArray | None:
        """The (4, 4) T_target_source at a time, or None if it is not known yet.

        The frame names are tried with the robot's prefix first, and then without.
        """
        self._reset_if_clock_jumped_back()
        frames = self._node.settings.frames
        T_target_source = self._lookup(frames.prefixed(target), frames.prefixed(source), stamp)
        if T_target_source is None and frames.prefix:
            return self._lookup(target, source, stamp)
        return T_target_source

    def _lookup(self, target: str, source: str, stamp: float) -> FloatArray | None:
        if self._tf2_buffer is None:
            return self._tree.lookup(target, source, stamp)
        time = Time.from_msg(write_header(stamp, "").stamp)
        if not self._tf2_buffer.can_transform(target, source, time):
            return None
        return read_transform(self._tf2_buffer.lookup_transform(target, source, time).transform)

    def _reset_if_clock_jumped_back(self) -> None:
        """Without this reset, the transforms after such a jump would be dropped as too old."""
        previous = self._last_lookup_time
        self._last_lookup_time = self._node.now()
        if self._last_lookup_time < previous - _MIN_CLOCK_JUMP:
            if self._tf2_buffer is not None:
                self._tf2_buffer.clear()
            self._tree = FrameTree()
            self._add(TFMessage(transforms=list(self._static_transforms.values())), is_static=True)

    def _add(self, message: TFMessage, is_static: bool) -> None:
        for stamped in message.transforms:
            parent = stamped.header.frame_id.lstrip("/")
            child = stamped.child_frame_id.lstrip("/")
            stamp = None if is_static else to_seconds(stamped.header.stamp)
            self._tree.add(parent, child, read_transform(stamped.transform), stamp)
            if is_static:
                self._static_transforms[child] = stamped
