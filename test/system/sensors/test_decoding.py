"""Decoding of depth images, CameraInfo and clouds."""

import io
import struct

import numpy as np
import pytest
from numpy.testing import assert_allclose
from PIL import Image
from sensor_msgs.msg import CameraInfo, CompressedImage, PointCloud2, PointField, RegionOfInterest

from steap_ros import InputError
from steap_ros.messages.intrinsics import Intrinsics
from steap_ros.messages.readings import DepthImage
from steap_ros.sensors.decoding import read_intrinsics, read_pixels, read_points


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
    matrix = [500.0, 0, 320, 0, 510, 240, 0, 0, 1]
    camera_info = CameraInfo(width=640, height=480, k=matrix, binning_x=2, roi=roi)
    assert read_intrinsics(camera_info, (300, 100)) == (250, 510, 110, 200)
    with pytest.raises(InputError, match="camera_info is for 100 x 300"):
        read_intrinsics(camera_info, (240, 320))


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
