"""Decoding of the ROS messages of range sensors, for the nodes and for bags.

rclpy and rosbags give their messages the same fields, so a message from either will do. A
malformed message raises `InputError`.
"""

import io
import re
import struct
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from steap_ros.arrays import FloatArray
from steap_ros.errors import InputError
from steap_ros.files.images import open_image
from steap_ros.messages.intrinsics import Intrinsics
from steap_ros.messages.readings import DepthImage, Scan, check_reading_size
from steap_ros.sensors.distortion import undistorted

# By REP 105 and 120 these lie above one another. A bag's base is the first that it has.
BASE_FRAMES = ("base_footprint", "base_link", "base")

# NumPy's type codes, by an Image's encoding and by a PointField's datatype.
DEPTH_ENCODINGS = {"32FC1": "f4", "16UC1": "u2", "mono16": "u2"}
_POINT_FIELD_TYPES = dict(
    enumerate(["i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8", "i8", "u8"], start=1)
)
_MAX_RANGE = 1e3  # metres; a scan's range_max may be infinite
_MIN_SCAN_PERIOD = 0.002  # seconds
_MAX_SWEEP_TIME = 0.5  # seconds
_MAX_SWEEP_PERIODS = 1.25  # A spinning laser's speed varies about its nominal `scan_time`.
_RECTIFIED_TOPIC = re.compile(r"(^|[/_])rect(ified)?($|[/_])")
_COMPRESSED_HEADER = struct.Struct("<iff")  # of compressedDepth: a format, a gain and an offset


def frame_name(frame_id: str) -> str:
    """A frame's name without the leading slash, which ROS 1 allowed and which means nothing."""
    return frame_id.lstrip("/")


def unprefixed(name: str) -> str:
    """A frame's or a topic's name without any robot's prefix or namespace."""
    return name.rpartition("/")[2]


def read_scan(scan: Any) -> Scan:
    """Decode a LaserScan. Its frame, not its angles, says how the laser is mounted."""
    check_reading_size("scan", len(scan.ranges))
    angles = scan.angle_min + scan.angle_increment * np.arange(len(scan.ranges))
    if not (np.isfinite(angles).all() and scan.range_max > scan.range_min):
        raise InputError("its angles are not finite, or range_max is not above range_min")
    range_max = min(scan.range_max, _MAX_RANGE)
    return Scan(
        np.asarray(scan.ranges), angles, scan.range_min, range_max, read_time_increment(scan)
    )


def read_time_increment(scan: Any) -> float:
    """A LaserScan's seconds between beams, or zero if no laser could sweep like that.

    It is negative where a driver has reversed the beams. Some drivers give it in other units, or
    give the time of a whole scan.
    """
    sweep_time = abs(scan.time_increment) * (len(scan.ranges) - 1)
    # A `scan_time` that is itself nonsense says nothing.
    has_period = _MIN_SCAN_PERIOD < scan.scan_time < _MAX_SWEEP_TIME
    limit = _MAX_SWEEP_PERIODS * scan.scan_time if has_period else _MAX_SWEEP_TIME
    return float(scan.time_increment) if 0 < sweep_time <= limit else 0.0


def read_depth(image: Any, camera_info: Any, topic: str = "") -> DepthImage:
    """Decode a depth image, given its camera's CameraInfo, and undo any distortion.

    Only the image's `topic` says whether it is rectified already, as image_rect is.
    """
    pixels = read_pixels(image)
    is_rectified = bool(_RECTIFIED_TOPIC.search(topic))
    intrinsics = read_intrinsics(camera_info, pixels.shape, is_rectified)
    if not is_rectified:
        pixels = undistorted(
            pixels, intrinsics, camera_info.distortion_model, _matrix(camera_info, "d")
        )
    return DepthImage(pixels, intrinsics)


def read_points(cloud: Any) -> NDArray[np.floating]:
    """The (N, 3) points of a PointCloud2, in its frame. Usually they are a view of its bytes."""
    if cloud.height * cloud.width == 0:
        return np.empty((0, 3))
    check_reading_size("cloud", cloud.height * cloud.width)
    fields = {field.name: field for field in cloud.fields}
    shape = (cloud.height, cloud.width)
    # Some drivers leave row_step at zero.
    row_step = max(cloud.row_step, cloud.width * cloud.point_step)
    coordinates = []
    for name in "xyz":
        if name not in fields or fields[name].datatype not in _POINT_FIELD_TYPES:
            raise InputError(
                f"the cloud has no numeric field '{name}', only {', '.join(fields) or 'none'}"
            )
        field = fields[name]
        dtype = _dtype(_POINT_FIELD_TYPES[field.datatype], cloud.is_bigendian)
        values = _view(cloud.data, dtype, field.offset, shape, (row_step, cloud.point_step))
        coordinates.append(values)
    x = coordinates[0]
    offsets = [fields[name].offset - fields["x"].offset for name in "xyz"]
    is_packed = offsets == [0, x.itemsize, 2 * x.itemsize] and x.dtype.kind == "f"
    has_one_type = all(values.dtype == x.dtype for values in coordinates)
    if is_packed and has_one_type and row_step == cloud.width * cloud.point_step:
        strides = (cloud.point_step, x.itemsize)
        return np.ndarray((x.size, 3), x.dtype, cloud.data, fields["x"].offset, strides)
    with np.errstate(invalid="ignore"):
        return np.column_stack([values.ravel() for values in coordinates]).astype(float)


def read_pixels(image: Any) -> NDArray[np.number]:
    """The (height, width) values of a depth Image, or of a compressedDepth CompressedImage."""
    if hasattr(image, "format"):
        return _decompress(image)
    if image.encoding not in DEPTH_ENCODINGS:
        raise InputError(
            f"the encoding '{image.encoding}' is not one of {', '.join(DEPTH_ENCODINGS)}"
        )
    check_reading_size("depth", image.height * image.width)
    dtype = _dtype(DEPTH_ENCODINGS[image.encoding], image.is_bigendian)
    if image.step < image.width * dtype.itemsize:
        raise InputError(
            f"its step of {image.step} bytes is too short for a row of {image.width} pixels"
        )
    return _view(image.data, dtype, 0, (image.height, image.width), (image.step, dtype.itemsize))


def read_png(data: bytes) -> NDArray[np.integer]:
    """The (height, width) values of a 16-bit grey image file."""
    try:
        with open_image(io.BytesIO(data)) as image:
            check_reading_size("depth", image.height * image.width)
            if not image.mode.startswith("I"):
                raise InputError("not a depth image, which is grey and has 16 bits a pixel")
            return np.asarray(image)
    except Image.DecompressionBombError:
        raise InputError("the image claims far more pixels than a camera has") from None
    except (OSError, SyntaxError):
        raise InputError("not an image, or cut short") from None


def read_intrinsics(
    camera_info: Any, shape: tuple[int, ...], is_rectified: bool = False
) -> Intrinsics:
    """The intrinsics in a CameraInfo, for a (height, width) image that may be binned or cropped.

    They are in K for a raw image, and in P for a rectified one, unless its driver leaves P empty.
    """
    projection = _matrix(camera_info, "p")
    if is_rectified and projection.any():
        fx, _, cx, _, _, fy, cy, *_ = projection.tolist()
    else:
        fx, _, cx, _, fy, cy, *_ = _matrix(camera_info, "k").tolist()
    if not (np.isfinite([fx, fy, cx, cy]).all() and fx > 0 and fy > 0):
        raise InputError("camera_info has no focal length: the camera is not calibrated")
    if shape == (camera_info.height, camera_info.width):
        return Intrinsics(fx, fy, cx, cy)

    roi = camera_info.roi
    binning_x = max(camera_info.binning_x, 1)
    binning_y = max(camera_info.binning_y, 1)
    width = (roi.width or camera_info.width) / binning_x
    height = (roi.height or camera_info.height) / binning_y
    if abs(height - shape[0]) >= 1 or abs(width - shape[1]) >= 1:
        raise InputError(
            f"the image is {shape[1]} x {shape[0]}, but camera_info is for {width:g} x {height:g}"
        )
    return Intrinsics(
        fx=fx / binning_x,
        fy=fy / binning_y,
        cx=(cx - roi.x_offset) / binning_x,
        cy=(cy - roi.y_offset) / binning_y,
    )


def _matrix(camera_info: Any, name: str) -> FloatArray:
    """One of a CameraInfo's flat arrays, whose names are capitals in ROS 1."""
    return np.array(
        getattr(camera_info, name if hasattr(camera_info, name) else name.upper()), float
    )


def _decompress(image: Any) -> NDArray[np.number]:
    """Decode compressedDepth: a header, then a PNG of integer depth or quantized inverse depth."""
    if "rvl" in image.format:
        raise InputError("depth compressed as RVL cannot be read; record it as PNG or uncompressed")
    data = bytes(image.data)
    values = read_png(data[_COMPRESSED_HEADER.size :])
    if not image.format.startswith("32FC1"):
        return values
    _, gain, offset = _COMPRESSED_HEADER.unpack_from(data)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(values > 0, gain / (values - offset), np.nan)


def _dtype(type_code: str, is_bigendian: bool) -> np.dtype:
    return np.dtype((">" if is_bigendian else "<") + type_code)


def _view(
    data: Any, dtype: np.dtype, offset: int, shape: tuple[int, int], strides: tuple[int, int]
) -> NDArray[np.number]:
    """A message's bytes as an array, without a copy. The offset and the strides are in bytes."""
    if not 0 < shape[0] * shape[1] * dtype.itemsize <= len(data):
        raise InputError("the message is empty, or holds less data than its size needs")
    try:
        return np.ndarray(shape, dtype, data, offset, strides)
    except (TypeError, ValueError):
        raise InputError("the message holds less data than its size and steps need") from None
