"""Turns LaserScan, Image and PointCloud2 messages into `RangeReading`s.

Only the header is read here. The rest is decoded when a core asks for the reading's rays.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from sensor_msgs.msg import CameraInfo, Image, LaserScan, PointCloud2
from std_msgs.msg import Header

from steap_ros.errors import InputError
from steap_ros.messages.readings import Cloud, RangeData, RangeReading, ReadingKind
from steap_ros.nodes.common.node import SteapNode, sensor_qos
from steap_ros.sensors.decoding import (
    frame_name,
    read_depth,
    read_points,
    read_scan,
    read_time_increment,
)
from steap_ros.sensors.sweep_stamps import SweepStamps


class RangeSensors:
    """Reads the messages of `scan`, `depth/image_raw` and `points` under one topic prefix."""

    def __init__(self, node: SteapNode, prefix: str) -> None:
        self._node = node
        self._prefix = prefix
        self._depth_topic = node.resolve_topic_name(f"{prefix}depth/image_raw")
        self._camera_info: CameraInfo | None = None
        self._sweep_stamps = SweepStamps()

    def subscribe_camera_info(self) -> None:
        """Subscribe to `depth/camera_info`, without which a depth image is of no use."""
        topic = f"{self._prefix}depth/camera_info"
        self._node.listen(CameraInfo, topic, self._on_camera_info, sensor_qos(1))

    def read_scan(self, scan: LaserScan) -> RangeReading:
        reading = self._reading(scan.header, "scan", lambda: read_scan(scan))
        sweep_time = read_time_increment(scan) * (len(scan.ranges) - 1)
        now = self._node.now()
        stamp = self._sweep_stamps.first_beam(reading.frame, reading.stamp, sweep_time, now)
        return replace(reading, stamp=stamp)

    def read_image(self, image: Image) -> RangeReading | None:
        """The reading of a depth image, or None until its camera's first CameraInfo has come."""
        camera_info = self._camera_info
        if camera_info is None:
            return None
        decode = partial(read_depth, image, camera_info, self._depth_topic)
        return self._reading(image.header, "depth", decode)

    def read_cloud(self, cloud: PointCloud2) -> RangeReading:
        """The reading of a cloud. Raises `InputError` if it is in the map or the odometry frame."""
        frames = self._node.settings.frames
        frame = frame_name(cloud.header.frame_id)
        if frame in (frames.map, frames.odom):
            raise InputError(
                f"the cloud is in '{frame}', which hides where its rays began; "
                "send it in its sensor's frame"
            )
        return self._reading(cloud.header, "cloud", lambda: Cloud(read_points(cloud)))

    def _on_camera_info(self, message: CameraInfo) -> None:
        self._camera_info = message

    def _reading(
        self, header: Header, kind: ReadingKind, decode: Callable[[], RangeData]
    ) -> RangeReading:
        frame = self._node.settings.frames.bare(frame_name(header.frame_id))
        return RangeReading(self._node.stamp_of(header), frame, kind, decode)
