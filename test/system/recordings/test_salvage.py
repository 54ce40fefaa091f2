"""All that is left of a damaged bag is read, nothing is made up, and the loss is told."""

import re
import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest

from helpers.bags import BagWriter, base_pose
from steap_ros.cli.main import main
from steap_ros.recordings.storage import Bag

COUNT = 100  # scans, 0.1 s apart
KINDS = [
    ("a.bag", None),
    ("a.bag", "bz2"),
    ("a.bag", "lz4"),
    ("mcap", None),
    ("mcap", "zstd"),
    ("sqlite", None),
]


def write_bag(path, compression=None):
    """Returns the file that holds the messages, in chunks of about ten scans."""
    bag = BagWriter(path)
    for t in np.arange(COUNT) / 10:
        bag.tf(t, "odom", "base_link", base_pose(t / 4))
        bag.scan("/scan", t, "base_link", base_pose(t / 4, 0.2))
    bag.write(compression, chunk_bytes=14_000)
    return path if path.is_file() else next(path.glob(f"{path.name}.*"))


def scans_in(bag):
    return [(time, scan.ranges.tobytes()) for _, time, scan in bag.messages(["/scan"])]


def assert_recovers(path, whole, least):
    """Returns the scans that are left, and what is said of the damage."""
    bag = Bag(path)
    scans = scans_in(bag)
    assert least <= len(scans) < COUNT
    assert scans == [scan for scan in whole if scan in scans]
    assert scans_in(bag) == scans
    return scans, "\n".join(bag.damage())


@pytest.mark.parametrize(("name", "compression"), KINDS)
def test_a_bag_that_is_cut_short_is_read_up_to_there(tmp_path, name, compression):
    file = write_bag(tmp_path / name, compression)
    whole = scans_in(Bag(file))
    file.write_bytes(file.read_bytes()[: int(0.7 * file.stat().st_size)])
    scans, damage = assert_recovers(tmp_path / name, whole, least=55)
    assert scans == whole[: len(scans)]
    assert "messages were recovered" in damage and "at its end" in damage
    if name != "a.bag":
        assert f"it lists {COUNT} messages on /scan, but {len(scans)} can be read" in damage


@pytest.mark.parametrize(("name", "compression"), KINDS)
def test_what_follows_a_hole_is_read(tmp_path, name, compression):
    file = write_bag(tmp_path / name, compression)
    whole = scans_in(Bag(file))
    content = bytearray(file.read_bytes())
    start = len(content) // 2 // 4096 * 4096
    content[start : start + 4096] = bytes(4096)
    file.write_bytes(content)
    scans, damage = assert_recovers(tmp_path / name, whole, least=78)
    assert (scans[0], scans[-1]) == (whole[0], whole[-1])
    gap = re.search(r"between (\S+) and (\S+) s", damage)
    lost = [scan[0] - whole[0][0] for scan in whole if scan not in scans]
    assert float(gap[1]) - 0.01 <= min(lost) and max(lost) <= float(gap[2]) + 0.01


@pytest.mark.parametrize("compression", [None, "lz4"])
def test_the_bag_of_a_killed_ros1_recorder_is_mapped(tmp_path, capsys, compression):
    """It has no index, and its last chunk has no size yet."""
    file = write_bag(tmp_path / "drive.bag", compression)
    content = file.read_bytes()
    field = content.index(b"index_pos=") + len(b"index_pos=")
    index = int.from_bytes(content[field : field + 8], "little")
    content = bytearray(content[:index])
    content[field : field + 8] = bytes(8)
    sizes = content.rindex(b"\x09\0\0\0size=") + 9
    content[sizes : sizes + 8] = bytes(8)
    file.rename(tmp_path / "drive.bag.active").write_bytes(content)
    for source in (tmp_path / "drive.bag.active", tmp_path):
        assert main(["map", str(source), "--out", str(tmp_path / "seen.npz")]) == 0
        assert f"{2 * COUNT} messages were recovered, up to 9.9 s" in capsys.readouterr().out


def test_a_large_database_is_read_though_the_cut_has_taken_its_tree(tmp_path):
    bag = BagWriter(tmp_path / "bag")
    for index in range(400):
        bag.scan("/scan", index / 10, "base_link", base_pose(0, 0.2), beams=1500 + index)
    (file,) = bag.write().glob("*.db3")
    whole = scans_in(Bag(file))
    content = bytearray(file.read_bytes()[:2_000_000])
    with closing(sqlite3.connect(file)) as database:
        query = "SELECT rootpage FROM sqlite_master WHERE name = 'messages'"
        (root,) = database.execute(query).fetchone()
    content[4096 * (root - 1) : 4096 * root] = bytes(4096)
    file.write_bytes(content)
    scans = scans_in(Bag(file))
    assert len(scans) > 230 and scans == whole[: len(scans)]


def test_messages_that_wait_in_sqlites_log_are_read(tmp_path):
    file = write_bag(tmp_path / "bag")
    with closing(sqlite3.connect(file, isolation_level=None)) as database:
        database.execute("PRAGMA journal_mode = WAL")
        database.execute(
            "INSERT INTO messages (topic_id, timestamp, data) "
            "SELECT topic_id, timestamp + 10000000000, data FROM messages"
        )
        shutil.copytree(file.parent, tmp_path / "killed", ignore=lambda *_: ["metadata.yaml"])
    assert len(scans_in(Bag(tmp_path / "killed"))) == 2 * COUNT


def test_an_empty_part_is_passed_over_but_an_empty_bag_is_refused(tmp_path, capsys):
    write_bag(tmp_path / "drive_0.bag")
    (tmp_path / "drive_1.bag.active").touch()
    out = ["--out", str(tmp_path / "seen.npz")]
    assert main(["map", str(tmp_path), *out]) == 0
    assert "drive_1.bag.active is damaged or cut short, and none" in capsys.readouterr().out
    assert main(["map", str(tmp_path / "drive_1.bag.active"), *out]) == 2
    assert "no message in it can be recovered" in capsys.readouterr().err
