"""Range messages as plain data. rclpy and rosbags give their messages the same fields, so either will do."""

import io
import struct
from typing import Any

import numpy as np
from PIL import Image

from steap_ros.arrays import FloatArray
from steap_ros.errors import InputError
from steap_ros.messages.intrinsics import Intrinsics
from steap_ros.messages.readings import DepthImage, Scan

DEPTH_ENCODINGS = {"32FC1": "f4", "16UC1": "u2", "mono16": "u2"}
_FIELD_TYPES = dict(
    enumerate(["i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8", "i8", "u8"], start=1)
)  # PointField
_FARTHEST = 1e3  # metres


def frame_name(text: str) -> str:
    """ROS 1 allowed a leading slash, which means nothing."""
    return text.lstrip("/")


def read_scan(scan: Any) -> Scan:
    """From a LaserScan. How the laser is mounted is a matter for its frame."""
    angles = scan.angle_min + scan.angle_increment * np.arange(len(scan.ranges))
    if not (np.isfinite(angles).all() and scan.range_max > scan.range_min):
        raise InputError("its angles are not finite, or range_max is not above range_min")
    return Scan(np.asarray(scan.ranges), angles, scan.range_min, min(scan.range_max, _FARTHEST))


def read_points(cloud: Any) -> FloatArray:
    """The (N, 3) points of a PointCloud2, in its frame."""
    if cloud.height * cloud.width == 0:
        return np.empty((0, 3))
    fields, columns = {field.name: field for field in cloud.fields}, []
    strides = (
        max(cloud.row_step, cloud.width * cloud.point_step),
        cloud.point_step,
    )  # Some leave row_step at zero.
    for name in "xyz":
        if name not in fields or fields[name].datatype not in _FIELD_TYPES:
            raise InputError(
                f"the cloud has no numeric field '{name}', only {', '.join(fields) or 'none'}"
            )
        kind = np.dtype((">" if cloud.is_bigendian else "<") + _FIELD_TYPES[fields[name].datatype])
        columns.append(
            _view(
                cloud.data, kind, fields[name].offset, (cloud.height, cloud.width), strides
            ).ravel()
        )
    with np.errstate(invalid="ignore"):
        return np.column_stack(columns).astype(float)


def read_pixels(image: Any) -> FloatArray:
    """The (height, width) values of a depth Image, or of a CompressedImage from the compressedDepth transport."""
    if hasattr(image, "format"):
        return _decompress(image)
    if image.encoding not in DEPTH_ENCODINGS:
        raise InputError(
            f"the encoding '{image.encoding}' is not one of {', '.join(DEPTH_ENCODINGS)}"
        )
    kind = np.dtype((">" if image.is_bigendian else "<") + DEPTH_ENCODINGS[image.encoding])
    if image.step < image.width * kind.itemsize:
        raise InputError(
            f"its step of {image.step} bytes is too short for a row of {image.width} pixels"
        )
    return _view(image.data, kind, 0, (image.height, image.width), (image.step, kind.itemsize))


def read_png(data: bytes) -> FloatArray:
    """The (height, width) values of a 16-bit grey image."""
    try:
        with Image.open(io.BytesIO(data)) as image:
            if not image.mode.startswith("I"):
                raise InputError("not a depth image, which is grey and has 16 bits a pixel")
            return np.asarray(image)
    except (OSError, SyntaxError, Image.DecompressionBombError):
        raise InputError("not an image, or cut short") from None


def read_intrinsics(camera: Any, shape: tuple[int, ...]) -> Intrinsics:
    """From a CameraInfo, for an image of (height, width) that may be binned or cropped."""
    fx, fy, cx, cy = np.asarray(camera.k if hasattr(camera, "k") else camera.K)[
        [0, 4, 2, 5]
    ].tolist()
    if not (np.isfinite([fx, fy, cx, cy]).all() and fx > 0 and fy > 0):
        raise InputError("camera_info has no focal length: the camera is not calibrated")
    if shape == (camera.height, camera.width):
        return Intrinsics(fx, fy, cx, cy)
    roi, across, down = camera.roi, max(camera.binning_x, 1), max(camera.binning_y, 1)
    width, height = (roi.width or camera.width) / across, (roi.height or camera.height) / down
    if abs(height - shape[0]) >= 1 or abs(width - shape[1]) >= 1:
        raise InputError(
            f"the image is {shape[1]} x {shape[0]}, but camera_info is for {width:g} x {height:g}"
        )
    return Intrinsics(
        fx / across, fy / down, (cx - roi.x_offset) / across, (cy - roi.y_offset) / down
    )


def read_depth(image: Any, camera: Any) -> DepthImage:
    """From a depth image and its camera's CameraInfo."""
    pixels = read_pixels(image)
    return DepthImage(pixels, read_intrinsics(camera, pixels.shape))


def _decompress(image: Any) -> FloatArray:
    """Twelve bytes of header, then a PNG: of integer depth, or of quantized inverse depth."""
    if "rvl" in image.format:
        raise InputError("depth compressed as RVL cannot be read; record it as PNG or uncompressed")
    data = bytes(image.data)
    values = read_png(data[12:])
    if not image.format.startswith("32FC1"):
        return values
    gain, offset = struct.unpack_from("<ff", data, 4)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(values > 0, gain / (values - offset), np.nan)


def _view(
    data: Any, kind: np.dtype, offset: int, shape: tuple[int, int], strides: tuple[int, int]
) -> FloatArray:
    if not 0 < shape[0] * shape[1] * kind.itemsize <= len(data):
        raise InputError("the message is empty, or holds less data than its size needs")
    try:
        return np.ndarray(shape, kind, data, offset, strides)
    except (TypeError, ValueError):
        raise InputError("the message holds less data than its size and steps need") from None
