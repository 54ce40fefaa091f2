"""Recordings, and `steap map` on them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from PIL import Image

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
from steap_ros import load_map
from steap_ros.cli.main import main
from steap_ros.geometry import se3
from steap_ros.mapping.fields.distance_field import sample_distances
from steap_ros.mapping.formats.map_file import read_occupancy
from steap_ros.recordings.opening import open_recording

POSE_TIMES = np.arange(0, 3.2, 0.1)
READING_TIMES = np.arange(0.05, 3, 0.1)
# T_base_laser of two lasers.
FRONT = se3.from_rpy([0.3, 0, 0.2], [np.pi, 0, 0])
REAR = se3.from_rpy([-0.3, 0.1, 0.2], [0, 0, np.pi])
WALLS = np.array([[3.02, 0.5, 0.6], [-2.02, 0.5, 0.6], [0.5, 2.52, 0.6], [0.5, -1.52, 0.6]])


def make_map(source, out, *flags):
    assert main(["map", str(source), "--out", str(out), *map(str, flags)]) == 0
    return load_map(out)


def refusal(capsys, source, out, *flags):
    """The error message with which `steap map` refuses its input."""
    assert main(["map", str(source), "--out", str(out), *map(str, flags)]) == 2
    assert not out.exists()
    return capsys.readouterr().err


def assert_is_the_room(world):
    assert_allclose(sample_distances(world.surfaces, WALLS), 0, atol=0.04)
    assert (world.distance([[2.2, 0.5, 0.5], [-1.2, 0.5, 0.5]]) > 0.1).all()


def two_lasers(path):
    """A bag with a laser that is upside down, and one that looks back and scans clockwise.

    The poses come late, and one mount is corrected.
    """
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


def data_file(bag):
    """The file that holds a bag's messages."""
    if bag.is_file():
        return bag
    return next(file for file in bag.iterdir() if file.suffix != ".yaml")


@pytest.mark.parametrize("name", ["ros1.bag", "sqlite", "mcap"])
def test_two_lasers_in_each_kind_of_bag(tmp_path, capsys, name):
    path = two_lasers(tmp_path / name).write()
    file = data_file(path)
    recording = open_recording(file)
    assert recording.fixed_frame == "odom"
    assert recording.odom_frame == "odom"
    assert recording.base_frame == "base_link"
    assert len(recording) == 2 * len(READING_TIMES)
    for reading in recording.readings():
        rays = reading.rays()
        T_odom_laser = recording.lookup("odom", reading.frame, reading.stamp)
        points = se3.apply(T_odom_laser, rays.directions * rays.ranges[:, None])
        assert np.abs(points[:, None] - ROOM).min(axis=(1, 2)).max() < 1e-3

    world = make_map(path, tmp_path / "room.npz")
    assert world.grid.planar
    assert Image.open(tmp_path / "room.png").width > 500
    assert_is_the_room(world)

    file.write_bytes(file.read_bytes()[: file.stat().st_size // 2])
    for source in (path, file):
        main(["map", str(source), "--out", str(tmp_path / "cut.npz")])
        assert "cut short" in "".join(capsys.readouterr())


def test_millimetres_and_metres_give_one_map_without_the_floor(tmp_path):
    """The poses are only on /odom, whose origin is at the axle, 0.2 m above the floor."""
    T_room_odom = se3.from_rpy([0, 0, 0.2], [0, 0, 0])
    for encoding, dtype, millimetres_per_unit in (("16UC1", ">u2", 1), ("32FC1", "<f4", 1000)):
        bag = BagWriter(tmp_path / encoding)
        bag.tf(0, "base_link", "optical", OPTICAL, "/tf_static")
        bag.tf(0, "base_link", "laser", FRONT, "/tf_static")
        for t in POSE_TIMES:
            bag.odometry(t, "base_link", base_pose(t))
        for t in READING_TIMES:
            T_room_base = T_room_odom @ base_pose(t)
            pixels = depth_image(T_room_base @ OPTICAL) / millimetres_per_unit
            bag.depth(t, "optical", pixels.astype(dtype), encoding)
            bag.scan("/scan", t, "laser", T_room_base @ FRONT)
        world = make_map(bag.write(), tmp_path / f"{encoding}.npz", "--resolution", 0.06)
    from_millimetres = read_occupancy(tmp_path / "16UC1.npz")
    from_metres = read_occupancy(tmp_path / "32FC1.npz")
    assert np.array_equal(from_millimetres.log_odds, from_metres.log_odds)
    assert np.array_equal(from_millimetres.offsets, from_metres.offsets)
    assert_is_the_room(world)
    assert_allclose(world.grid.origin[2], -0.14, atol=0.01)
    assert sample_distances(world.surfaces, np.array([[2.0, 0.5, -0.15]]))[0] > 0.8


def test_a_tum_folder_whose_floor_is_not_at_zero(tmp_path, capsys):
    T_world_room = se3.from_rpy([0, 0, -5], [0, 0, 0])
    images = ["# stamp file"]
    poses = []
    for index, t in enumerate(READING_TIMES):
        T_room_camera = base_pose(t) @ OPTICAL
        pixels = (5 * depth_image(T_room_camera)).astype(np.uint16)
        Image.fromarray(pixels).save(tmp_path / f"{index}.png")
        images.append(f"{START + t} {index}.png")
        position = (T_world_room @ T_room_camera)[:3, 3]
        poses.append(" ".join(map(str, [START + t, *position, *se3.quaternion(T_room_camera)])))
    (tmp_path / "depth.txt").write_text("\n".join(images))
    out = tmp_path / "out/room.npz"
    flags = ["--resolution", 0.06, "--intrinsics", FOCAL, FOCAL, WIDTH / 2, HEIGHT / 2]
    assert "no poses: it has no groundtruth.txt" in refusal(capsys, tmp_path, out, *flags)

    (tmp_path / "groundtruth.txt").write_text("\n".join(poses[:10] + poses[25:]))
    assert "--intrinsics" in refusal(capsys, tmp_path, out)
    in_the_gap = START + READING_TIMES[15]
    assert open_recording(tmp_path).lookup("world", "camera", in_the_gap) is None

    (tmp_path / "groundtruth.txt").write_text("\n".join(poses))
    walls_and_floor = se3.apply(T_world_room, np.vstack([WALLS, [2.0, 0.5, 0]]))
    with_floor = make_map(tmp_path, out, *flags)
    assert_allclose(sample_distances(with_floor.surfaces, walls_and_floor), 0, atol=0.04)
    without_floor = make_map(tmp_path, out, *flags, "--floor", -5)
    assert sample_distances(without_floor.surfaces, walls_and_floor)[-1] > 0.8


def test_what_is_ambiguous_missing_or_too_large_is_refused(tmp_path, capsys):
    bag = two_lasers(tmp_path / "twice")
    bag.scan("/front/filtered", 1, "front", FRONT)
    bag.scan("/other/raw", 1, "other", FRONT)
    bag.scan("/other/filtered", 1, "other", FRONT)
    path = bag.write()
    out = tmp_path / "map.npz"
    ambiguous = refusal(capsys, path, out)
    assert "/other/raw" in ambiguous
    assert "/other/filtered" in ambiguous
    assert "--topic" in ambiguous
    assert "did you mean /rear/scan" in refusal(capsys, path, out, "--topic", "/rear/scn")
    unconnected = refusal(capsys, path, out, "--topic", "other/raw")
    assert "neither /tf nor Odometry leads from 'other' to odom" in unconnected
    assert "no such file" in refusal(capsys, tmp_path / "none.bag", out)
    assert ".npz" in refusal(capsys, path, tmp_path / "map.txt")


def test_real_recordings_without_poses_or_too_large_are_refused(tmp_path, capsys, real_data):
    out = tmp_path / "map.npz"
    assert "no poses" in refusal(capsys, real_data / "bags/ros1_hokuyo_scan/demo.bag", out)
    assert "no poses" in refusal(capsys, real_data / "bags/ros1_d435_depth", out)
    intel = real_data / "laser/intel/mapping"
    assert "would fit" in refusal(capsys, intel, out, "--resolution", 0.002)


def test_a_real_cloud_in_odom_is_seen_from_the_laser(tmp_path, real_data):
    path = real_data / "bags/ros2_neato_scan_cloud_tf"
    recording = open_recording(path)
    assert [sensor.topic for sensor in recording.sensors] == ["/scan"]
    assert_allclose(recording.lookup("base_link", "base_laser_link", 0)[0, 3], -0.084, atol=1e-3)
    from_scans = make_map(path, tmp_path / "scan.npz")
    assert make_map(path, tmp_path / "cloud.npz", "--topic", "projected_stable_scan").grid.planar
    from_clouds = read_occupancy(tmp_path / "cloud.npz")
    centres_grid = (np.argwhere(from_clouds.occupied) + 0.5) * from_clouds.grid.resolution
    centres_map = se3.apply(from_clouds.grid.T_map_grid, centres_grid)
    assert np.median(np.abs(sample_distances(from_scans.surfaces, centres_map))) < 0.1
    often_missed_wall = [1.5, -0.9, 0]
    assert from_scans.distance([often_missed_wall])[0] < 0.1
