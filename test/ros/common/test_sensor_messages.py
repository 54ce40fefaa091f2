"""Scans, depth images and clouds are decoded from real ROS messages."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sensor_msgs.msg import CameraInfo, Image, LaserScan, PointCloud2, PointField

from steap_ros.errors import InputError
from steap_ros.sensors.decoding import read_depth, read_pixels, read_points, read_scan


@pytest.mark.parametrize(
    ("encoding", "dtype", "scale"),
    [("32FC1", "<f4", 1), ("16UC1", "<u2", 1000), ("16UC1", ">u2", 1000)],
)
def test_depth_images_with_padded_rows(encoding, dtype, scale):
    padded = (scale * np.array([[1.0, 0.0, 9], [2.0, 3.0, 9]])).astype(dtype)
    image = Image(
        width=2,
        height=2,
        encoding=encoding,
        step=padded.strides[0],
        is_bigendian=int(dtype[0] == ">"),
    )
    image.data = padded.tobytes()
    camera = CameraInfo(width=2, height=2, k=np.array([2.0, 0, 0, 0, 4, 0, 0, 0, 1]))
    rays = read_depth(image, camera).rays()
    points = rays.directions * rays.ranges[:, None]
    assert_allclose(points, [[0, 0, 1], [0, 0.5, 2], [1.5, 0.75, 3]], atol=1e-6)
    image.data = image.data[:5]
    with pytest.raises(InputError, match="less data"):
        read_pixels(image)


def test_scans_follow_rep_117():
    ranges = [1.0, np.nan, -np.inf, np.inf, 0.0, 81.0]
    scan = LaserScan(angle_increment=0.1, range_min=0.1, range_max=10.0, ranges=ranges)
    rays = read_scan(scan).rays()
    assert list(rays.ranges) == [1.0, np.inf, np.inf]
    assert_allclose(rays.directions[:, 1], np.sin([0, 0.3, 0.5]), atol=1e-6)


def test_huge_messages_are_refused_before_they_are_decoded():
    with pytest.raises(InputError, match="100,001 beams, and the limit is 100,000"):
        read_scan(LaserScan(ranges=[1.0] * 100_001, range_max=5.0))
    with pytest.raises(InputError, match="25,000,000 pixels"):
        read_pixels(Image(height=5000, width=5000, encoding="16UC1"))
    with pytest.raises(InputError, match="25,000,000 points"):
        read_points(PointCloud2(height=5000, width=5000))


def test_clouds_with_fields_in_any_order():
    fields = [
        PointField(name=name, offset=4 * i, datatype=PointField.FLOAT32, count=1)
        for i, name in enumerate("izxy")
    ]
    data = np.array([[9, 3, 1, 2], [9, np.nan, 0, 0]], dtype="<f4").tobytes()
    cloud = PointCloud2(height=1, width=2, fields=fields, point_step=16, row_step=32, data=data)
    assert_allclose(read_points(cloud), [[1, 2, 3], [0, 0, np.nan]])
