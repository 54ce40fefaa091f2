"""Turns LaserScan, Image and PointCloud2 messages into `RangeReading`s.

Only the header is read here. The rest is decoded when a core asks for the reading's rays.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import NoReturn

from sensor_msgs.msg import CameraInfo, Image, LaserScan, PointCloud2
from std_msgs.msg import Header

from steap_ros.errors import InputError
from steap_ros.messages.readings import Cloud, RangeData, RangeReading, ReadingKind
from steap_ros.nodes.common.node import SteapNode, sensor_qos
from steap_ros.nodes.common.sensor_mounts import SensorMounts
from steap_ros.sensors.decoding import (
    frame_name,
    read_depth,
    read_points,
    read_scan,
    read_time_increment,
)
from steap_ros.sensors.sweep_stamps import SweepStamps
from steap_ros.settings.drivers import camera_info_beside

_CAMERA_INFO_DEPTH = 4  # messages, for cameras that share a topic
_CAMERA_INFO_TIMEOUT = 2.0  # seconds of images without one, after which that is an error


class RangeTopic:
    """Reads the messages of one topic, which several sensors may share."""

    def __init__(self, node: SteapNode, topic: str, mounts: SensorMounts) -> None:
        self._node = node
        self._mounts = mounts
        self._topic = node.resolve_topic_name(topic)
        self._info_topic = camera_info_beside(topic)
        self._camera_infos: dict[str, CameraInfo] = {}  # by frame
        self._first_image_times: dict[str, float] = {}  # by frame
        self._sweep_stamps = SweepStamps()

    def subscribe_camera_info(self) -> None:
        """Subscribe to the `camera_info`, without which a depth image is of no use."""
        qos = sensor_qos(_CAMERA_INFO_DEPTH)
        self._node.listen(CameraInfo, self._info_topic, self._on_camera_info, qos)

    def read_scan(self, scan: LaserScan) -> RangeReading:
        reading = self._reading(scan.header, "scan", lambda: read_scan(scan))
        sweep_time = read_time_increment(scan) * (len(scan.ranges) - 1)
        now = self._node.now()
        stamp = self._sweep_stamps.first_beam(reading.frame, reading.stamp, sweep_time, now)
        return replace(reading, stamp=stamp)

    def read_image(self, image: Image) -> RangeReading | None:
        """The reading of a depth image, or None while its CameraInfo may be about to come."""
        frame = image.header.frame_id
        first_time = self._first_image_times.setdefault(frame, self._node.steady())
        camera_info = self._camera_infos.get(frame)
        if len(self._camera_infos) == len(self._first_image_times) == 1:
            # Some drivers name another frame in the CameraInfo, or none.
            (camera_info,) = self._camera_infos.values()
        if camera_info is not None:
            decode = partial(read_depth, image, camera_info, self._topic)
            return self._reading(image.header, "depth", decode)
        if self._node.steady() - first_time < _CAMERA_INFO_TIMEOUT:
            return None
        cause = f"no CameraInfo has arrived on {self._node.resolve_topic_name(self._info_topic)}"
        return self._reading(image.header, "depth", partial(_refuse, cause))

    def read_cloud(self, cloud: PointCloud2) -> RangeReading:
        """The reading of a cloud. One in the map or the odometry frame cannot be decoded."""
        frames = self._node.settings.frames
        frame = frame_name(cloud.header.frame_id)
        if frame in (frames.map, frames.odom):
            cause = (
                f"the cloud is in '{frame}', which hides where its rays began; "
                "send it in its sensor's frame"
            )
            self._node.report_error(self._topic, f"{self._topic}: {cause}")
            return self._reading(cloud.header, "cloud", partial(_refuse, cause))
        return self._reading(cloud.header, "cloud", lambda: Cloud(read_points(cloud)))

    def _on_camera_info(self, message: CameraInfo) -> None:
        self._camera_infos[message.header.frame_id] = message

    def _reading(
        self, header: Header, kind: ReadingKind, decode: Callable[[], RangeData]
    ) -> RangeReading:
        frame = self._node.settings.frames.bare(frame_name(header.frame_id))
        stamp = self._node.stamp_of(header)
        mount = self._mounts.find(frame, stamp)
        return RangeReading(stamp, frame, kind, cache(decode), self._topic, mount)


def _refuse(cause: str) -> NoReturn:
    raise InputError(cause)
