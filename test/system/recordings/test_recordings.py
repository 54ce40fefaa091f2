"""Recordings, and `steap map` on them."""

import io
import struct

import numpy as np
import pytest
from numpy.testing import assert_allclose
from PIL import Image
from sensor_msgs.msg import CameraInfo, CompressedImage, PointCloud2, PointField, RegionOfInterest

from helpers.bags import (
    FOCAL,
    HEIGHT,
    OPTICAL,
    ROOM,
    START,
    WIDTH,
    BagWriter,
    base_pose,
    depth_image,
)
from steap_ros import InputError, load_map
from steap_ros.cli.main import main
from steap_ros.geometry import se3
from steap_ros.mapping.fields.distance_field import distances
from steap_ros.mapping.formats.map_file import read_occupancy
from steap_ros.messages.intrinsics import Intrinsics
from steap_ros.messages.readings import DepthImage
from steap_ros.recordings.opening import open_recording
from steap_ros.sensors.decoding import read_intrinsics, read_pixels, read_points

POSE_TIMES, READING_TIMES = np.arange(0, 3.2, 0.1), np.arange(0.05, 3, 0.1)
FRONT, REAR = (
    se3.from_rpy([0.3, 0, 0.2], [np.pi, 0, 0]),
    se3.from_rpy([-0.3, 0.1, 0.2], [0, 0, np.pi]),
)
WALLS = np.array([[3.02, 0.5, 0.6], [-2.02, 0.5, 0.6], [0.5, 2.52, 0.6], [0.5, -1.52, 0.6]])


def make_map(source, out, *flags):
    assert main(["map", str(source), "--out", str(out), *map(str, flags)]) == 0
    return load_map(out)


def refusal(capsys, source, out, *flags):
    assert main(["map", str(source), "--out", str(out), *map(str, flags)]) == 2 and not out.exists()
    return capsys.readouterr().err


def assert_is_the_room(world):
    assert_allclose(distances(world.surfaces, WALLS), 0, atol=0.04)
    assert (world.distance([[2.2, 0.5, 0.5], [-1.2, 0.5, 0.5]]) > 0.1).all()


def two_lasers(path):
    """One is upside down. The other looks back and turns clockwise. Poses come late, and one mount is corrected."""
    bag = BagWriter(path)
    bag.tf(0, "base_link", "front", np.eye(4), "/tf_static")
    bag.tf(0.5, "base_link", "/front", FRONT, "/tf_static")
    for t in POSE_TIMES:
        bag.tf(t, "odom", "base_link", base_pose(t), late=20)
    for t in (1, 2):
        bag.tf(t, "base_link", "rear", REAR)
    for t in READING_TIMES:
        bag.scan("/front/scan", t, "front", base_pose(t) @ FRONT)
        bag.scan("/rear/scan", t, "/rear", base_pose(t) @ REAR, first=1.5, step=-0.01)
    return bag


@pytest.mark.parametrize("name", ["ros1.bag", "sqlite", "mcap"])
def test_two_lasers_in_each_kind_of_bag(tmp_path, capsys, name):
    path = two_lasers(tmp_path / name).write()
    file = (
        path if path.is_file() else next(file for file in path.iterdir() if file.suffix != ".yaml")
    )
    recording = open_recording(file)
    assert (recording.fixed_frame, recording.odom_frame, recording.base_frame) == (
        "odom",
        "odom",
        "base_link",
    )
    assert len(recording) == 2 * len(READING_TIMES)
    for reading in recording.readings():
        rays = reading.rays()
        points = se3.apply(
            recording.lookup("odom", reading.frame, reading.stamp),
            rays.directions * rays.ranges[:, None],
        )
        assert np.abs(points[:, None] - ROOM).min(axis=(1, 2)).max() < 1e-3
    world = make_map(path, tmp_path / "room.npz")
    assert world.grid.planar and Image.open(tmp_path / "room.png").width > 500
    assert_is_the_room(world)
    file.write_bytes(file.read_bytes()[: file.stat().st_size // 2])
    for source in (path, file):
        assert "cut short" in refusal(capsys, source, tmp_path / "cut.npz")


def test_millimetres_and_metres_give_one_map_without_the_floor(tmp_path):
    """The poses are only on /odom, whose origin is at the axle, 0.2 m above the floor."""
    axle = se3.from_rpy([0, 0, 0.2], [0, 0, 0])
    for encoding, kind, scale in (("16UC1", ">u2", 1), ("32FC1", "<f4", 1000)):
        bag = BagWriter(tmp_path / encoding)
        bag.tf(0, "base_link", "optical", OPTICAL, "/tf_static")
        bag.tf(0, "base_link", "laser", FRONT, "/tf_static")
        for t in POSE_TIMES:
            bag.odometry(t, "base_link", base_pose(t))
        for t in READING_TIMES:
            bag.depth(
                t,
                "optical",
                (depth_image(axle @ base_pose(t) @ OPTICAL) / scale).astype(kind),
                encoding,
            )
            bag.scan("/scan", t, "laser", axle @ base_pose(t) @ FRONT)
        world = make_map(bag.write(), tmp_path / f"{encoding}.npz", "--resolution", 0.06)
    first, second = (read_occupancy(tmp_path / f"{name}.npz") for name in ("16UC1", "32FC1"))
    assert np.array_equal(first.log_odds, second.log_odds) and np.array_equal(
        first.offsets, second.offsets
    )
    assert_is_the_room(world)
    assert_allclose(world.grid.origin[2], -0.14, atol=0.01)
    assert distances(world.surfaces, np.array([[2.0, 0.5, -0.15]]))[0] > 0.8


def test_a_tum_folder_whose_floor_is_not_at_zero(tmp_path, capsys):
    down, images, poses = se3.from_rpy([0, 0, -5], [0, 0, 0]), ["# stamp file"], []
    for n, t in enumerate(READING_TIMES):
        T = base_pose(t) @ OPTICAL
        Image.fromarray((5 * depth_image(T)).astype(np.uint16)).save(tmp_path / f"{n}.png")
        images.append(f"{START + t} {n}.png")
        poses.append(" ".join(map(str, [START + t, *(down @ T)[:3, 3], *se3.quaternion(T)])))
    (tmp_path / "depth.txt").write_text("\n".join(images))
    out, flags = (
        tmp_path / "out/room.npz",
        ["--resolution", 0.06, "--intrinsics", FOCAL, FOCAL, WIDTH / 2, HEIGHT / 2],
    )
    assert "no poses: it has no groundtruth.txt" in refusal(capsys, tmp_path, out, *flags)
    (tmp_path / "groundtruth.txt").write_text("\n".join(poses[:10] + poses[25:]))
    assert "--intrinsics" in refusal(capsys, tmp_path, out)
    assert (
        open_recording(tmp_path).lookup("world", "camera", START + READING_TIMES[15]) is None
    )  # in the gap
    (tmp_path / "groundtruth.txt").write_text("\n".join(poses))
    points = se3.apply(down, np.vstack([WALLS, [2.0, 0.5, 0]]))
    assert_allclose(distances(make_map(tmp_path, out, *flags).surfaces, points), 0, atol=0.04)
    assert distances(make_map(tmp_path, out, *flags, "--floor", -5).surfaces, points)[-1] > 0.8


def test_what_is_ambiguous_missing_or_too_large_is_refused(tmp_path, capsys):
    bag, out = two_lasers(tmp_path / "twice"), tmp_path / "map.npz"
    bag.scan("/front/filtered", 1, "front", FRONT)
    bag.scan("/other/raw", 1, "other", FRONT)
    bag.scan("/other/filtered", 1, "other", FRONT)
    path = bag.write()
    assert all(
        topic in refusal(capsys, path, out)
        for topic in ("/other/raw", "/other/filtered", "--topic")
    )
    assert "did you mean /rear/scan" in refusal(capsys, path, out, "--topic", "/rear/scn")
    assert "neither /tf nor Odometry leads from 'other' to odom" in refusal(
        capsys, path, out, "--topic", "other/raw"
    )
    assert "no such file" in refusal(capsys, tmp_path / "none.bag", out)
    assert ".npz" in refusal(capsys, path, tmp_path / "map.txt")


def test_real_recordings_without_poses_or_too_large_are_refused(tmp_path, capsys, real_data):
    out = tmp_path / "map.npz"
    assert "no poses" in refusal(capsys, real_data / "bags/ros1_hokuyo_scan/demo.bag", out)
    assert "no poses" in refusal(capsys, real_data / "bags/ros1_d435_depth", out)
    assert "would fit" in refusal(
        capsys, real_data / "laser/intel/mapping", out, "--resolution", 0.002
    )


def test_a_real_cloud_in_odom_is_seen_from_the_laser(tmp_path, real_data):
    path = real_data / "bags/ros2_neato_scan_cloud_tf"
    recording = open_recording(path)
    assert [sensor.topic for sensor in recording.sensors] == ["/scan"]
    assert_allclose(recording.lookup("base_link", "base_laser_link", 0)[0, 3], -0.084, atol=1e-3)
    from_scans = make_map(path, tmp_path / "scan.npz")
    assert make_map(path, tmp_path / "cloud.npz", "--topic", "projected_stable_scan").grid.planar
    cloud = read_occupancy(tmp_path / "cloud.npz")
    centres = se3.apply(
        cloud.grid.T_map_grid, (np.argwhere(cloud.occupied) + 0.5) * cloud.grid.resolution
    )
    assert np.median(np.abs(distances(from_scans.surfaces, centres))) < 0.1
    assert (
        from_scans.distance([[1.5, -0.9, 0]])[0] < 0.1
    )  # a wall that the laser misses more often than not


def test_depth_follows_rep_117_and_118():
    rays = DepthImage(
        np.array([[2, 0, np.nan, -np.inf, np.inf]], "f4"), Intrinsics(1.0, 1.0, 0.0, 0.0)
    ).rays()
    assert list(rays.ranges) == [2, np.inf]
    assert list(
        DepthImage(np.array([[2000, 0, 65535]], "u2"), Intrinsics(1.0, 1.0, 0.0, 0.0)).rays().ranges
    ) == [2]


def test_compressed_depth():
    Image.fromarray(np.array([[0, 30]], np.uint16)).save(png := io.BytesIO(), format="png")
    data = struct.pack("<iff", 0, 100, -10) + png.getvalue()
    assert read_pixels(
        CompressedImage(format="16UC1; compressedDepth png", data=data)
    ).tolist() == [[0, 30]]
    assert_allclose(
        read_pixels(CompressedImage(format="32FC1; compressedDepth", data=data)), [[np.nan, 2.5]]
    )


def test_a_binned_and_cropped_camera():
    roi = RegionOfInterest(x_offset=100, y_offset=40, width=200, height=300)
    camera = CameraInfo(
        width=640, height=480, k=[500.0, 0, 320, 0, 510, 240, 0, 0, 1], binning_x=2, roi=roi
    )
    assert read_intrinsics(camera, (300, 100)) == (250, 510, 110, 200)
    with pytest.raises(InputError, match="camera_info is for 100 x 300"):
        read_intrinsics(camera, (240, 320))


def test_a_big_endian_cloud_of_mixed_fields_and_padded_rows():
    fields = [
        PointField(name=n, offset=o, datatype=d)
        for n, o, d in (("z", 1, 3), ("x", 3, 8), ("y", 11, 7))
    ]
    data = b"".join(struct.pack(">xhdf5x", *zxy) for zxy in ((-3, 1, 2), (6, 4, 5)))
    cloud = PointCloud2(
        height=2, width=1, fields=fields, is_bigendian=True, point_step=15, row_step=20, data=data
    )
    assert read_points(cloud).tolist() == [[1, 2, -3], [4, 5, 6]]
