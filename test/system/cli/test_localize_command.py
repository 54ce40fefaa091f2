"""`steap localize` on real recordings."""

from itertools import islice

import numpy as np

from steap_ros import load_map
from steap_ros.cli.main import main
from steap_ros.errors import TaskError
from steap_ros.geometry import se3
from steap_ros.recordings.opening import open_recording
from steap_ros.recordings.replay import track_base, tum_line
from steap_ros.recordings.tum import read_trajectory
from steap_ros.settings import LocalizerSettings

# Values of --start, each with a part of the message that refuses it.
BAD_STARTS = {
    "1 2": "x y yaw",
    "0 0 nan": "x y yaw",
    "500 0 0": "outside",
    "0 0 90": "radians",
    "0,6 0": "decimal comma",
    "0 0 0 0 0 0 0": "length",
}


def test_the_command_finds_and_tracks_a_real_robot(tmp_path, capsys, real_data):
    intel = real_data / "laser/intel"
    out = tmp_path / "new/poses.tum"
    map_file = tmp_path / "intel.npz"
    assert main(["map", str(intel / "mapping"), "--out", str(map_file)]) == 0
    command = ["localize", str(intel / "mapping"), "--map", str(map_file), "--out", str(out)]
    for start, cause in BAD_STARTS.items():
        assert main([*command, "--start", start]) == 2
        assert cause in capsys.readouterr().err
        assert not out.exists()

    drive = open_recording(intel / "drive")
    readings = islice(drive.readings(), 800)
    steps = track_base(drive, readings, load_map(map_file), None, LocalizerSettings())
    poses = {round(stamp, 3): T for stamp, T in steps if not isinstance(T, TaskError)}
    errors = [
        np.abs(poses[round(stamp, 3)][:2, 3] - [x, y]).max()
        for stamp, x, y, *_ in read_trajectory(intel / "reference.tum")
        if round(stamp, 3) in poses
    ]
    assert len(errors) > 10
    assert max(errors) < 0.1


def test_the_command_tracks_a_real_camera(tmp_path, capsys, real_data):
    tum = real_data / "depth/tum_fr1_rpy"
    lines = (tum / "depth.txt").read_text().splitlines()
    images = [line.split() for line in lines if not line.startswith("#")][10:40]
    excerpt = "\n".join(f"{stamp} {tum / name}" for stamp, name in images)
    (tmp_path / "depth.txt").write_text(excerpt)
    (tmp_path / "groundtruth.txt").symlink_to(tum / "groundtruth.txt")
    assert main(["map", str(tmp_path), "--out", str(tmp_path / "map.npz")]) == 0
    recording = open_recording(tmp_path)
    stamps = [float(stamp) for stamp, _ in images]
    true_start = recording.lookup("world", "camera", stamps[0])
    true_end = recording.lookup("world", "camera", stamps[-1])

    out = tmp_path / "poses.tum"
    command = ["localize", str(tmp_path), "--map", str(tmp_path / "map.npz"), "--out", str(out)]
    assert main(command) == 2
    assert "give --start" in capsys.readouterr().err
    assert main([*command, "--start", "1", "0.5", "0"]) == 2
    assert "whole pose" in capsys.readouterr().err

    assert main([*command, "--start", *tum_line(0, true_start).split()[1:]]) == 0
    rows = read_trajectory(out)
    assert len(rows) == 30
    assert np.abs(se3.from_quaternion(rows[-1, 1:4], rows[-1, 4:]) - true_end).max() < 0.08

    # A wrong start fails, and leaves the earlier file alone.
    assert main([*command, "--start", "1 0.5 1.5 0 0 0 1"]) == 1
    assert len(read_trajectory(out)) == 30
