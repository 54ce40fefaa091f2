"""Bags as they really are: of two robots, with wrong frames and poses, or damaged."""

import sqlite3
from contextlib import closing

import numpy as np
import pytest

from helpers.bags import OPTICAL, ROOM, BagWriter, base_pose, depth_image
from steap_ros.cli.main import main
from steap_ros.geometry import se3
from steap_ros.mapping.formats.map_file import read_occupancy
from steap_ros.messages.rays import Rays

POSE_TIMES = np.arange(0, 3.2, 0.1)
READING_TIMES = np.arange(0.05, 3, 0.1)


def add_robot(bag, namespace="", pose_at=base_pose, reported_at=None, **scan):
    bag.tf(0, "base_link", "laser", np.eye(4), f"{namespace}/tf_static")
    for t in POSE_TIMES:
        bag.tf(t, "odom", "base_link", (reported_at or pose_at)(t), f"{namespace}/tf")
    for t in READING_TIMES:
        T_room_laser = pose_at(t) @ se3.from_rpy([0, 0, 0.2], np.zeros(3))
        bag.scan(f"{namespace}/scan", t, "laser", T_room_laser, **scan)
    return bag


@pytest.fixture
def map_of(tmp_path, capsys):
    """Maps a bag, asserts that only the room's sides are occupied, and returns what was printed."""

    def run(bag, *flags):
        out = tmp_path / "seen.npz"
        assert main(["map", str(bag), "--out", str(out), "--resolution", "0.05", *flags]) == 0
        occupancy = read_occupancy(out)
        cells = occupancy.grid.cell_centres(np.argwhere(occupancy.occupied))
        axes = 2 if occupancy.grid.planar else 3
        assert len(cells) > 100
        assert np.abs(cells[:, None, :axes] - ROOM[:, :axes]).min(axis=(1, 2)).max() < 0.1
        return capsys.readouterr().out

    return run


@pytest.mark.parametrize("namespaces", [("/one", "/two"), ("", "/two")])
def test_each_of_two_robots_is_mapped_at_its_own_poses(tmp_path, map_of, capsys, namespaces):
    first, second = namespaces
    bag = add_robot(BagWriter(tmp_path / "bag"), first)
    path = add_robot(bag, second, lambda t: base_pose(-t)).write()
    for own, other in (namespaces, namespaces[::-1]):
        assert f"another robot's frames on {other}/tf" in map_of(path, "--topic", f"{own}/scan")
    both = ["--topic", f"{first}/scan", "--topic", f"{second}/scan"]
    assert main(["map", str(path), "--out", str(tmp_path / "both.npz"), *both]) == 2
    assert "as if of several robots" in capsys.readouterr().err


def test_another_robots_map_frame_is_not_taken_over(tmp_path, map_of):
    bag = add_robot(add_robot(BagWriter(tmp_path / "bag"), "/one"), "/two", lambda t: base_pose(-t))
    bag.tf(0, "map", "odom", base_pose(2.0), "/two/tf")
    assert "in 'odom'" in map_of(bag.write(), "--topic", "/one/scan")


def test_a_relayed_static_transform_is_no_second_robot(tmp_path, map_of):
    bag = add_robot(BagWriter(tmp_path / "bag"))
    for topic in ("/tf_static", "/camera/tf_static"):
        bag.tf(0, "base_link", "lens", OPTICAL, topic)
    for t in READING_TIMES:
        bag.depth(t, "lens", depth_image(base_pose(t) @ OPTICAL).astype("<u2"), "16UC1")
    assert "robot" not in map_of(bag.write()).replace(str(tmp_path), "")


def test_a_range_of_exactly_range_max_is_no_return():
    ranges = np.float32([5.6, 5.59, 5.7])
    assert np.isinf(Rays.from_scan(ranges, np.zeros(3), 0.1, 5.6).ranges).tolist() == [1, 0, 1]


@pytest.mark.parametrize(("pitch", "is_body"), [(0.3, True), (1.0, True), (-0.8, False)])
def test_depth_in_the_cameras_body_frame_is_turned(tmp_path, map_of, pitch, is_body):
    T_base_body = se3.from_rpy([0.1, 0, 0.8], [0, pitch, 0])
    T_base_optical = T_base_body @ se3.from_rpy(np.zeros(3), [-np.pi / 2, 0, -np.pi / 2])
    bag = BagWriter(tmp_path / "bag")
    bag.tf(0, "base_link", "camera_link", T_base_body if is_body else T_base_optical, "/tf_static")
    for t in POSE_TIMES:
        bag.tf(t, "odom", "base_link", base_pose(t))
    for t in READING_TIMES:
        image = depth_image(base_pose(t) @ T_base_optical)
        bag.depth(t, "camera_link", image.astype("<u2"), "16UC1")
    assert ("is not an optical one" in map_of(bag.write(), "--floor=-0.5")) == is_body


@pytest.mark.parametrize(
    ("indices", "height", "turn"), [([0], 1e6, 0), ([12, 13], 1e6, 0), ([-1], 5, 0), ([7], 0, 3)]
)
def test_wild_poses_are_dropped(tmp_path, map_of, indices, height, turn):
    def reported_at(t):
        error = se3.from_rpy([0, 0, height], [0, 0, turn])
        return base_pose(t) @ error if t in POSE_TIMES[indices] else base_pose(t)

    bag = add_robot(BagWriter(tmp_path / "bag"), reported_at=reported_at)
    assert f"dropping {len(indices)} of the poses of 'base_link' in 'odom'" in map_of(bag.write())


def test_a_garbled_rotation_is_passed_over(tmp_path, map_of):
    path = add_robot(BagWriter(tmp_path / "drive.bag")).write()
    true_w = se3.quaternion(base_pose(POSE_TIMES[5]))[3].tobytes()
    assert true_w in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(true_w, np.float64(1e300).tobytes()))
    map_of(path)


def test_a_post_of_the_robot_stays_off_the_map(tmp_path, map_of):
    bag = add_robot(BagWriter(tmp_path / "bag"), post=0.17)
    for t in np.arange(3.2, 6, 0.1):  # It parks, and no later ray clears the post.
        bag.tf(t, "odom", "base_link", base_pose(3.1))
        bag.scan("/scan", t, "laser", base_pose(3.1, 0.2), post=0.17)
    assert "10 beams of /scan end on the robot itself" in map_of(bag.write())


SCANS = "topic_id = (SELECT id FROM topics WHERE name = '/scan')"
NTH_SCAN = f"(SELECT id FROM messages WHERE {SCANS} ORDER BY id LIMIT 1 OFFSET {{}})"


@pytest.mark.parametrize(
    ("statement", "readable"),
    [
        (f"DELETE FROM messages WHERE {SCANS} AND id >= {NTH_SCAN.format(20)}", 20),
        (f"DELETE FROM messages WHERE {SCANS} AND id >= {NTH_SCAN.format(9)}", 9),
        (f"UPDATE messages SET data = substr(data, 1, 30) WHERE id = {NTH_SCAN.format(0)}", 29),
    ],
)
def test_what_is_left_of_a_damaged_bag_is_mapped(tmp_path, map_of, statement, readable):
    path = add_robot(BagWriter(tmp_path / "bag")).write()
    with closing(sqlite3.connect(next(path.glob("*.db3")))) as database, database:
        database.execute(statement)
    printed = map_of(path)
    assert f"it lists 30 messages on /scan, but {readable} can be read" in printed
    assert "had no pose" not in printed
