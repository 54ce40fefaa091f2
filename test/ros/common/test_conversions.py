import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import CameraInfo, Image, LaserScan, PointCloud2, PointField

from steap_ros.cores.field_messages import WholeField
from steap_ros.errors import InputError
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.mapping.grid import Grid
from steap_ros.nodes.common import conversions
from steap_ros.nodes.common.field_conversions import read_field, write_field
from steap_ros.recordings.decoding import (
    depth_rays,
    read_intrinsics,
    read_pixels,
    read_points,
    read_scan,
)
from steap_ros.trajectory.trajectory import Trajectory


def over_the_wire(message):
    return deserialize_message(serialize_message(message), type(message))


def test_a_field_survives_the_wire(rng):
    grid = Grid((1.0, -2.0, 0.06), 0.7, 0.1, (9, 7, 5))
    sent = Map.from_cells(grid, rng.random(grid.shape) < 0.05, rng.random(grid.shape) < 0.05)
    received = read_field(over_the_wire(write_field("map", WholeField.of(sent, 1.5, 7)))).to_map()
    points = rng.uniform([0, -2, 0], [2, 0, 0.6], (200, 3))
    assert_allclose(received.distance(points), sent.distance(points), atol=6e-4)
    assert_allclose(received.surface_values, sent.surface_values, atol=6e-4)


def test_a_scan_maps_centroids_survive_the_wire_and_too_few_are_refused(rng):
    grid, cells = Grid((1.0, -2.0, 0.0), 0.7, 0.1, (9, 7, 1)), rng.random((9, 7, 1)) < 0.05
    sent = replace(
        Map.from_cells(grid, cells, cells),
        centroids=rng.integers(0, 256, (9, 7, 3), dtype=np.uint8),
    )
    message = over_the_wire(write_field("map", WholeField.of(sent, 1.5, 7)))
    assert np.array_equal(read_field(message).centroids, sent.centroids)
    message.centroids.pop()
    with pytest.raises(InputError, match="centroids"):
        read_field(message)


def test_a_trajectory_survives_the_wire_and_a_bad_one_is_refused(rng):
    sent = Trajectory(1.8e9 + np.arange(4) * 0.3, rng.normal(size=(4, 10)))
    message = over_the_wire(conversions.write_trajectory(0, "odom", ["a", "b"], sent))
    received = conversions.read_trajectory(message, "odom", ["a", "b"])
    assert_allclose(received.times, sent.times, atol=1e-6, rtol=0)
    assert np.array_equal(received.states, sent.states)
    with pytest.raises(InputError, match="joints"):
        conversions.read_trajectory(message, "odom", ["b", "a"])
    message.positions[3] = np.nan
    with pytest.raises(InputError, match="NaN"):
        conversions.read_trajectory(message, "odom", ["a", "b"])


@pytest.mark.parametrize(
    ("encoding", "kind", "scale"),
    [("32FC1", "<f4", 1), ("16UC1", "<u2", 1000), ("16UC1", ">u2", 1000)],
)
def test_depth_images_with_padded_rows(encoding, kind, scale):
    padded = (scale * np.array([[1.0, 0.0, 9], [2.0, 3.0, 9]])).astype(kind)
    image = Image(
        width=2,
        height=2,
        encoding=encoding,
        step=padded.strides[0],
        is_bigendian=int(kind[0] == ">"),
    )
    image.data = padded.tobytes()
    camera = CameraInfo(width=2, height=2, k=[2.0, 0, 0, 0, 4, 0, 0, 0, 1])
    rays = depth_rays(read_pixels(image), read_intrinsics(camera, (2, 2)))
    assert_allclose(
        rays.directions * rays.ranges[:, None], [[0, 0, 1], [0, 0.5, 2], [1.5, 0.75, 3]], atol=1e-6
    )
    image.data = image.data[:5]
    with pytest.raises(InputError, match="less data"):
        read_pixels(image)


def test_scans_follow_rep_117():
    ranges = [1.0, np.nan, -np.inf, np.inf, 0.0, 81.0]
    rays = read_scan(LaserScan(angle_increment=0.1, range_min=0.1, range_max=10.0, ranges=ranges))
    assert list(rays.ranges) == [1.0, np.inf, np.inf]
    assert_allclose(rays.directions[:, 1], np.sin([0, 0.3, 0.5]), atol=1e-6)


def test_clouds_with_fields_in_any_order():
    fields = [
        PointField(name=name, offset=4 * i, datatype=PointField.FLOAT32, count=1)
        for i, name in enumerate("izxy")
    ]
    data = np.array([[9, 3, 1, 2], [9, np.nan, 0, 0]], dtype="<f4").tobytes()
    points = read_points(
        PointCloud2(height=1, width=2, fields=fields, point_step=16, row_step=32, data=data)
    )
    assert_allclose(points, [[1, 2, 3], [0, 0, np.nan]])


@pytest.mark.parametrize(
    ("override", "cause"),
    [
        ("hardware.rate:=-1", "hardware.rate"),
        ("hardware.rat:=50", "unknown key"),
        ("robot:=3", "'robot' should be"),
    ],
)
def test_a_node_refuses_bad_parameters(override, cause):
    command = [
        sys.executable,
        "-m",
        "steap_ros.nodes.main",
        "hardware",
        "--ros-args",
        "-p",
        override,
    ]
    result = subprocess.run(command, capture_output=True, text=True, timeout=240)
    assert result.returncode == 2 and cause in result.stderr and "Traceback" not in result.stderr
