"""`steap localize` on real recordings."""

from itertools import islice

import numpy as np

from steap_ros import load_map
from steap_ros.cli.main import main
from steap_ros.errors import TaskError
from steap_ros.geometry import se3
from steap_ros.recordings.opening import open_recording
from steap_ros.recordings.replay import follow_base, tum_line
from steap_ros.recordings.tum import read_trajectory
from steap_ros.settings import LocalizerSettings


def test_the_command_finds_and_tracks_a_real_robot(tmp_path, capsys, real_data):
    intel, out, map_file = (
        real_data / "laser/intel",
        tmp_path / "new/poses.tum",
        tmp_path / "intel.npz",
    )
    assert main(["map", str(intel / "mapping"), "--out", str(map_file)]) == 0
    words = ["localize", str(intel / "mapping"), "--map", str(map_file), "--out", str(out)]
    for start, cause in (
        ("1 2", "x y yaw"),
        ("0 0 nan", "x y yaw"),
        ("500 0 0", "outside"),
        ("0 0 90", "radians"),
        ("0,6 0", "decimal comma"),
        ("0 0 0 0 0 0 0", "length"),
    ):
        assert (
            main([*words, "--start", start]) == 2
            and cause in capsys.readouterr().err
            and not out.exists()
        )
    drive = open_recording(intel / "drive")
    steps = follow_base(
        drive, islice(drive.readings(), 800), load_map(map_file), None, LocalizerSettings()
    )
    poses = {round(stamp, 3): T for stamp, T in steps if not isinstance(T, TaskError)}
    rows = [row for row in read_trajectory(intel / "reference.tum") if round(row[0], 3) in poses]
    assert (
        len(rows) > 10
        and max(np.abs(poses[round(row[0], 3)][:2, 3] - row[1:3]).max() for row in rows) < 0.1
    )


def test_the_command_tracks_a_real_camera(tmp_path, capsys, real_data):
    tum, out = real_data / "depth/tum_fr1_rpy", tmp_path / "poses.tum"
    lines = [
        line.split() for line in (tum / "depth.txt").read_text().splitlines() if line[0] != "#"
    ][10:40]
    (tmp_path / "depth.txt").write_text("\n".join(f"{stamp} {tum / name}" for stamp, name in lines))
    (tmp_path / "groundtruth.txt").symlink_to(tum / "groundtruth.txt")
    assert main(["map", str(tmp_path), "--out", str(tmp_path / "map.npz")]) == 0
    truth = [
        open_recording(tmp_path).lookup("world", "camera", float(line[0]))
        for line in (lines[0], lines[-1])
    ]
    words = ["localize", str(tmp_path), "--map", str(tmp_path / "map.npz"), "--out", str(out)]
    assert main(words) == 2 and "give --start" in capsys.readouterr().err
    assert (
        main([*words, "--start", "1", "0.5", "0"]) == 2 and "whole pose" in capsys.readouterr().err
    )
    assert main([*words, "--start", *tum_line(0, truth[0]).split()[1:]]) == 0
    rows = read_trajectory(out)
    assert (
        len(rows) == 30
        and np.abs(se3.from_quaternion(rows[-1, 1:4], rows[-1, 4:]) - truth[1]).max() < 0.08
    )
    assert main([*words, "--start", "1 0.5 1.5 0 0 0 1"]) == 1 and len(read_trajectory(out)) == 30
