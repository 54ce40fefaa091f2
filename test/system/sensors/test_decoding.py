"""Decoding of depth images, CameraInfo and clouds."""

import io
import struct

import numpy as np
import pytest
from numpy.testing import assert_allclose
from PIL import Image
from scipy.optimize import brentq
from sensor_msgs.msg import CameraInfo, CompressedImage, PointCloud2, PointField, RegionOfInterest
from sensor_msgs.msg import Image as ImageMessage

from steap_ros import InputError
from steap_ros.messages.intrinsics import Intrinsics
from steap_ros.messages.readings import DepthImage
from steap_ros.sensors.decoding import read_depth, read_intrinsics, read_pixels, read_points


def test_depth_follows_rep_117_and_118():
    intrinsics = Intrinsics(1.0, 1.0, 0.0, 0.0)
    metres = np.array([[2, 0, np.nan, -np.inf, np.inf]], "f4")
    assert list(DepthImage(metres, intrinsics).rays().ranges) == [2, np.inf]
    millimetres = np.array([[2000, 0, 65535]], "u2")
    assert list(DepthImage(millimetres, intrinsics).rays().ranges) == [2]


def test_compressed_depth():
    png = io.BytesIO()
    Image.fromarray(np.array([[0, 30]], np.uint16)).save(png, format="png")
    data = struct.pack("<iff", 0, 100, -10) + png.getvalue()
    integer_depth = CompressedImage(format="16UC1; compressedDepth png", data=data)
    assert read_pixels(integer_depth).tolist() == [[0, 30]]
    inverse_depth = CompressedImage(format="32FC1; compressedDepth", data=data)
    assert_allclose(read_pixels(inverse_depth), [[np.nan, 2.5]])


def test_a_binned_and_cropped_camera():
    roi = RegionOfInterest(x_offset=100, y_offset=40, width=200, height=300)
    matrix = np.array([500.0, 0, 320, 0, 510, 240, 0, 0, 1])
    camera_info = CameraInfo(width=640, height=480, k=matrix, binning_x=2, roi=roi)
    assert read_intrinsics(camera_info, (300, 100)) == (250, 510, 110, 200)
    with pytest.raises(InputError, match="camera_info is for 100 x 300"):
        read_intrinsics(camera_info, (240, 320))


K = np.array([150.0, 0, 79.5, 0, 150, 59.5, 0, 0, 1])
P = np.array([130.0, 0, 85, 0, 0, 135, 55, 0, 0, 0, 1, 0])


def slanted_wall(x):
    """The image of the wall z = 2 + x, for pixels whose rays have the (120, 160) slopes x / z."""
    depth = (2 / (1 - x)).astype("f4")
    return ImageMessage(height=120, width=160, encoding="32FC1", step=640, data=depth.tobytes())


def distances_from_wall(image):
    rays = image.rays()
    x, _, z = (rays.directions * rays.ranges[:, None]).T
    assert len(x) > 0.7 * 120 * 160
    return np.abs(z - 2 - x) / np.sqrt(2)


@pytest.mark.parametrize(
    ("model", "coefficients", "lens"),
    [
        ("plumb_bob", [-0.25, 0.06, 0, 0, 0], lambda r: r - 0.25 * r**3 + 0.06 * r**5),
        ("plumb_bob", [0.3, 0, 0, 0, 0.1], lambda r: r + 0.3 * r**3 + 0.1 * r**7),
        ("rational_polynomial", [0, 0, 0, 0, 0, 0.2, 0, 0], lambda r: r / (1 + 0.2 * r**2)),
        ("equidistant", [0.05, 0, 0, 0], lambda r: np.arctan(r) + 0.05 * np.arctan(r) ** 3),
    ],
)
def test_a_raw_image_is_undistorted(model, coefficients, lens):
    rows, columns = np.indices((120, 160))
    x, y = (columns - 79.5) / 150, (rows - 59.5) / 150
    seen = np.linspace(1e-4, 0.7, 200)
    true = [brentq(lambda r, radius=radius: lens(r) - radius, 0, 1.2) for radius in seen]
    image = slanted_wall(x * np.interp(np.hypot(x, y), seen, true) / np.hypot(x, y))
    info = CameraInfo(width=160, height=120, k=K, p=P)
    assert distances_from_wall(read_depth(image, info)).max() > 0.1
    info.distortion_model, info.d = model, [float(value) for value in coefficients]
    assert distances_from_wall(read_depth(image, info, "/direct/image_raw")).max() < 0.015


@pytest.mark.parametrize("topic", ["/cam/depth/image_rect_raw", "image_rect/compressedDepth"])
def test_a_rectified_image_has_the_intrinsics_of_p(topic):
    image = slanted_wall((np.indices((120, 160))[1] - 85) / 130)
    info = CameraInfo(width=160, height=120, k=K, p=P, distortion_model="plumb_bob", d=[0.3] * 5)
    assert distances_from_wall(read_depth(image, info, topic)).max() < 1e-5


def test_an_unknown_distortion_is_refused():
    info = CameraInfo(width=160, height=120, k=K, distortion_model="omni", d=[0.3])
    with pytest.raises(InputError, match="'omni' is not one of plumb_bob"):
        read_depth(slanted_wall(np.zeros((120, 160))), info)


def test_a_big_endian_cloud_of_mixed_fields_and_padded_rows():
    fields = [
        PointField(name="z", offset=1, datatype=PointField.INT16),
        PointField(name="x", offset=3, datatype=PointField.FLOAT64),
        PointField(name="y", offset=11, datatype=PointField.FLOAT32),
    ]
    data = b"".join(struct.pack(">xhdf5x", *zxy) for zxy in ((-3, 1, 2), (6, 4, 5)))
    cloud = PointCloud2(
        height=2, width=1, fields=fields, is_bigendian=True, point_step=15, row_step=20, data=data
    )
    assert read_points(cloud).tolist() == [[1, 2, -3], [4, 5, 6]]
