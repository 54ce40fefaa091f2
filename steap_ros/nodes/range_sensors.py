"""Subscriptions to `scan`, `depth/image_raw` and `points`, all read as rays."""

from collections.abc import Callable

from sensor_msgs.msg import CameraInfo, Image, LaserScan, PointCloud2

from steap_ros.errors import InputError
from steap_ros.mapping.rays import Rays
from steap_ros.nodes.base import SteapNode, sensor_qos
from steap_ros.recordings.decoding import depth_rays, frame_name, read_intrinsics, read_pixels, read_points, read_scan

_MOST_COLUMNS = 320  # A wider image is thinned.


class RangeSensors:
    """Calls `sink` with each reading's stamp, frame and rays, if `wanted` by its topic and stamp."""

    def __init__(
        self,
        node: SteapNode,
        sink: Callable[[float, str, Rays], None],
        wanted: Callable[[str, float], bool],
        queue: int,
        prefix: str = "",
        columns: int | None = _MOST_COLUMNS,
    ) -> None:
        self._camera: CameraInfo | None = None
        self._columns = columns
        self._world_frames = (node.settings.frames.map, node.settings.frames.odom)

        def subscribe(kind: type, topic: str, read: Callable[..., Rays | None]) -> None:
            def receive(message: LaserScan | Image | PointCloud2) -> None:
                stamp = node.stamp_of(message.header)
                if wanted(topic, stamp) and (rays := read(message)) is not None:
                    sink(stamp, node.settings.frames.bare(frame_name(message.header.frame_id)), rays)

            node.listen(kind, prefix + topic, receive, sensor_qos(queue))

        node.listen(CameraInfo, prefix + "depth/camera_info", self._keep_camera, sensor_qos(1))
        subscribe(LaserScan, "scan", read_scan)
        subscribe(Image, "depth/image_raw", self._read_depth)
        subscribe(PointCloud2, "points", self._read_cloud)

    def _keep_camera(self, message: CameraInfo) -> None:
        self._camera = message

    def _read_depth(self, image: Image) -> Rays | None:
        if self._camera is None:
            return None
        pixels = read_pixels(image)
        return depth_rays(pixels, read_intrinsics(self._camera, pixels.shape), columns=self._columns)

    def _read_cloud(self, cloud: PointCloud2) -> Rays:
        if (frame := frame_name(cloud.header.frame_id)) in self._world_frames:
            raise InputError(
                f"the cloud is in '{frame}', which hides where its rays began; send it in its sensor's frame"
            )
        return Rays.from_points(read_points(cloud))
