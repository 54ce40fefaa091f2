"""Subscriptions to `scan`, `depth/image_raw` and `points`, all read as rays."""

from collections.abc import Callable

import numpy as np
from sensor_msgs.msg import CameraInfo, Image, LaserScan, PointCloud2, PointField

from steap_ros.errors import InputError
from steap_ros.mapping.rays import Rays
from steap_ros.nodes.base import SteapNode, sensor_qos

_DEPTH_ENCODINGS = {"32FC1": "f4", "16UC1": "u2", "mono16": "u2"}
_MOST_COLUMNS = 320  # A wider image is thinned.


class RangeSensors:
    """Calls `sink` with each reading's stamp, frame and rays, if `wanted` by its topic and stamp."""

    def __init__(
        self,
        node: SteapNode,
        sink: Callable[[float, str, Rays], None],
        wanted: Callable[[str, float], bool],
        queue: int,
    ) -> None:
        self._camera: CameraInfo | None = None

        def subscribe(kind: type, topic: str, read: Callable[..., Rays | None]) -> None:
            def receive(message: LaserScan | Image | PointCloud2) -> None:
                stamp = node.stamp_of(message.header)
                if wanted(topic, stamp) and (rays := read(message)) is not None:
                    sink(stamp, message.header.frame_id.lstrip("/"), rays)

            node.listen(kind, topic, receive, sensor_qos(queue))

        node.listen(CameraInfo, "depth/camera_info", self._keep_camera, sensor_qos(1))
        subscribe(LaserScan, "scan", read_scan)
        subscribe(Image, "depth/image_raw", lambda image: self._camera and read_depth(image, self._camera))
        subscribe(PointCloud2, "points", read_cloud)

    def _keep_camera(self, message: CameraInfo) -> None:
        self._camera = message


def read_scan(message: LaserScan) -> Rays:
    angles = message.angle_min + message.angle_increment * np.arange(len(message.ranges))
    if not (np.isfinite(angles).all() and message.range_max > message.range_min):
        raise InputError("its angles are not finite, or range_max is not above range_min")
    return Rays.from_scan(np.asarray(message.ranges), angles, message.range_min, min(message.range_max, 1e3))


def read_depth(image: Image, camera: CameraInfo) -> Rays:
    if image.encoding not in _DEPTH_ENCODINGS:
        raise InputError(f"the encoding '{image.encoding}' is not one of {', '.join(_DEPTH_ENCODINGS)}")
    if (camera.width, camera.height) != (image.width, image.height):
        raise InputError(f"the image is {image.width} x {image.height}, but camera_info says otherwise")
    if not (np.isfinite(camera.k).all() and camera.k[0] > 0 and camera.k[4] > 0):
        raise InputError("camera_info has no focal length: the camera is not calibrated")
    kind = np.dtype((">" if image.is_bigendian else "<") + _DEPTH_ENCODINGS[image.encoding])
    stride = 1 + (image.width - 1) // _MOST_COLUMNS
    depth = _view(image.data, kind, 0, (image.height, image.width), (image.step, kind.itemsize))[::stride, ::stride]
    if kind.kind == "u":
        depth = np.where(depth == 65535, 0, depth) / 1000
    fx, fy, cx, cy = (camera.k[[0, 4, 2, 5]] / stride).tolist()
    return Rays.from_depth(depth, (fx, fy, cx, cy))


def read_cloud(cloud: PointCloud2) -> Rays:
    fields, columns = {field.name: field for field in cloud.fields}, []
    for name in "xyz":
        if name not in fields or fields[name].datatype not in (PointField.FLOAT32, PointField.FLOAT64):
            raise InputError(f"the cloud has no floating-point field '{name}'")
        kind = np.dtype(
            (">" if cloud.is_bigendian else "<") + ("f4" if fields[name].datatype == PointField.FLOAT32 else "f8")
        )
        shape, strides = (cloud.height, cloud.width), (cloud.row_step, cloud.point_step)
        columns.append(_view(cloud.data, kind, fields[name].offset, shape, strides).ravel())
    return Rays.from_points(np.column_stack(columns))


def _view(data: bytes, kind: np.dtype, offset: int, shape: tuple[int, int], strides: tuple[int, int]) -> np.ndarray:
    if not 0 < shape[0] * shape[1] * kind.itemsize <= len(data):
        raise InputError("the message is empty, or holds less data than its size needs")
    try:
        return np.ndarray(shape, kind, data, offset, strides)
    except (TypeError, ValueError):
        raise InputError("the message holds less data than its size and steps need") from None
