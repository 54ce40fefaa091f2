"""Scans, depth images and clouds as `RangeReading`s, which are decoded only when a core wants them."""

from collections.abc import Callable

from sensor_msgs.msg import CameraInfo, Image, LaserScan, PointCloud2
from std_msgs.msg import Header

from steap_ros.errors import InputError
from steap_ros.messages.readings import Cloud, RangeData, RangeReading, ReadingKind
from steap_ros.nodes.common.node import SteapNode, sensor_qos
from steap_ros.sensors.decoding import frame_name, read_depth, read_points, read_scan


class RangeSensors:
    """Reads `scan`, `depth/image_raw` and `points` under one `prefix`."""

    def __init__(self, node: SteapNode, prefix: str) -> None:
        self._node = node
        self._prefix = prefix
        self._camera: CameraInfo | None = None

    def follow_camera(self) -> None:
        """An image is of use only after its camera's first `camera_info`."""
        self._node.listen(
            CameraInfo, f"{self._prefix}depth/camera_info", self._keep_camera, sensor_qos(1)
        )

    def read_scan(self, scan: LaserScan) -> RangeReading:
        return self._reading(scan.header, "scan", lambda: read_scan(scan))

    def read_image(self, image: Image) -> RangeReading | None:
        camera = self._camera
        if camera is None:
            return None
        return self._reading(image.header, "depth", lambda: read_depth(image, camera))

    def read_cloud(self, cloud: PointCloud2) -> RangeReading:
        frames = self._node.settings.frames
        if (frame := frame_name(cloud.header.frame_id)) in (frames.map, frames.odom):
            raise InputError(
                f"the cloud is in '{frame}', which hides where its rays began; send it in its sensor's frame"
            )
        return self._reading(cloud.header, "cloud", lambda: Cloud(read_points(cloud)))

    def _keep_camera(self, message: CameraInfo) -> None:
        self._camera = message

    def _reading(
        self, head: Header, kind: ReadingKind, decode: Callable[[], RangeData]
    ) -> RangeReading:
        frame = self._node.settings.frames.bare(frame_name(head.frame_id))
        return RangeReading(self._node.stamp_of(head), frame, kind, decode)
