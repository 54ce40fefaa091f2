"""Boxes on disk: the cap, whose files are deleted, and boxes that are not whole."""

import json
import os
import shutil
from collections import deque

import numpy as np
import pytest
import trimesh

from helpers.support import robot
from steap_ros.errors import InputError
from steap_ros.recordings.black_box import storage
from steap_ros.recordings.black_box.journal import OutcomeEntry
from steap_ros.recordings.black_box.ring import Message, Window
from steap_ros.recordings.black_box.robot_files import read_robot, write_robot
from steap_ros.recordings.storage import message_types
from steap_ros.robot.loading import load_robot
from steap_ros.robot.urdf.meshes import geometry_fingerprint
from steap_ros.robot.urdf.reader import read_urdf
from steap_ros.settings import Settings

NOISE = np.random.default_rng(0).bytes(100_000)  # It cannot be compressed.


def save(folder, max_bytes=10**6):
    """Save a box of about 110 kB."""
    failure = OutcomeEntry(id="a", time=5, reason="blocked", message="the way did not open")
    window = Window([Message(1, "scan", b"older")], deque([Message(100, "scan", NOISE)]))
    types = {"scan": "sensor_msgs/msg/LaserScan"}
    typestore = message_types(ros1=False)
    contents = storage.Contents(failure, window, types, typestore, robot("rover"), Settings())
    return storage.save_box(folder, contents, max_bytes)


def test_the_oldest_boxes_go_and_the_users_files_stay(tmp_path):
    oldest, renamed, older, newer = (save(tmp_path) for _ in range(4))
    for seconds, box in enumerate((oldest, renamed, older, newer)):
        os.utime(box / storage.INDEX_FILE, (seconds, seconds))
    kept = renamed.rename(tmp_path / "2020-01-01_00-00-02_blocked_keep")
    (oldest / "notes.txt").write_text("mine")
    lookalike = tmp_path / "2020-01-01_00-00-00_blocked"
    lookalike.mkdir()
    (lookalike / "messages.mcap").write_bytes(NOISE)
    (tmp_path / "2020-01-01_00-00-01_blocked").symlink_to(kept)

    newest = save(tmp_path, max_bytes=250_000)
    assert [file.name for file in oldest.iterdir()] == ["notes.txt"]
    assert not older.exists()
    assert (lookalike / "messages.mcap").exists()
    for box in (kept, newer, newest):
        opened = storage.Box(box)
        assert list(opened.messages(["scan"])) == [(99, "scan", b"older"), (100, "scan", NOISE)]
        assert opened.index.start_ns == 99


def test_a_box_that_cannot_be_saved_costs_no_other(tmp_path):
    box = save(tmp_path)
    with pytest.raises(InputError, match=r"more than black_box\.max_megabytes"):
        save(tmp_path, max_bytes=50_000)
    with pytest.raises(InputError, match="Not a directory"):
        save(box / storage.INDEX_FILE / "boxes")
    assert list(tmp_path.iterdir()) == [box]
    storage.Box(box)


def change_index(box, **changes):
    path = box / storage.INDEX_FILE
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda box: os.truncate(box / "messages.mcap", 5000), "mcap is cut off after 5,000 of"),
        (lambda box: os.truncate(box / storage.INDEX_FILE, 50), "it is cut off"),
        (lambda box: (box / "robot.urdf").unlink(), "robot.urdf is missing"),
        (lambda box: (box / "settings.yaml").write_bytes(NOISE), "changed or damaged"),
        (lambda box: (box / storage.INDEX_FILE).unlink(), "not a black box"),
        (lambda box: change_index(box, format=2), "has format 2, and this steap_ros reads"),
        (lambda box: change_index(box, files={"../a": {"size": 0, "crc32": 0}}), "files"),
        (shutil.rmtree, "no such folder"),
    ],
)
def test_a_box_that_is_not_whole_is_refused(tmp_path, damage, cause):
    box = save(tmp_path)
    damage(box)
    with pytest.raises(InputError, match=cause):
        storage.Box(box)


def test_the_folder_of_the_boxes_is_refused_with_the_name_of_one(tmp_path):
    box = save(tmp_path)
    with pytest.raises(InputError, match=box.name):
        storage.Box(tmp_path)


def test_a_robot_with_meshes_loads_without_its_own_files_and_xacro_is_refused(tmp_path):
    source, box = tmp_path / "source", tmp_path / "box"
    (source / "meshes").mkdir(parents=True)
    box.mkdir()
    trimesh.creation.box([0.4, 0.3, 0.2]).export(source / "meshes/base.stl")
    mesh = '<geometry><mesh filename="package://source/meshes/base.stl"/></geometry>'
    urdf = f'<robot name="a"><link name="base_link"><collision>{mesh}</collision></link></robot>'
    (source / "a.urdf").write_text(urdf)
    fingerprint = geometry_fingerprint(read_urdf(source / "a.urdf").links["base_link"])
    (source / "a.yaml").write_text(
        "urdf: a.urdf\nbase: {type: diff, speed: [1, 2], acceleration: [3, 4]}\n"
        f"spheres: {{base_link: {{geometry: '{fingerprint}', balls: [[0, 0, 0, 0.3]]}}}}"
    )
    write_robot(box, load_robot(source / "a.yaml"))
    shutil.rmtree(source)
    assert read_robot(box).max_speed.tolist() == [1, 1, 2]

    xacro = '<robot xmlns:xacro="http://www.ros.org/wiki/xacro" name="${1 + 1}"'
    (box / "robot.urdf").write_text(urdf.replace('<robot name="a"', xacro))
    with pytest.raises(InputError, match="plain URDF"):
        read_robot(box)


def test_a_shipped_robot_is_the_same_in_a_box(tmp_path):
    vector = robot("vector")
    write_robot(tmp_path, vector)
    stored = read_robot(tmp_path)
    assert np.array_equal(stored.spheres_in_map(vector.home), vector.spheres_in_map(vector.home))
    assert stored.description.model_dump(exclude={"urdf", "xacro_args"}) == (
        vector.description.model_dump(exclude={"urdf", "xacro_args"})
    )
