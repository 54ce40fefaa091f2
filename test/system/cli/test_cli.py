"""The commands `steap run`, `plan` and `launch`: their files, messages and exit statuses."""

import codecs
import re
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image

from helpers.support import box, read_summary, read_table, write_scenario
from steap_ros.cli.main import main
from steap_ros.settings import Settings, read_settings


def steap(*arguments):
    """Run the command in this process, and return its exit status."""
    return main([str(argument) for argument in arguments])


def test_run_writes_its_files(tmp_path, capsys):
    params = tmp_path / "slow.yaml"
    params.write_text("/**:\n  ros__parameters:\n    planner: {speed_scale: 5e-1, rate: 10}\n")
    scenario = write_scenario(tmp_path)
    out = tmp_path / "out"
    assert steap("run", scenario, "--out", out, "--seed", 3, "--params-file", params) == 0
    printed = capsys.readouterr()
    assert printed.out.startswith("Success (arrived)")
    assert re.search(r"\] Goal 1 of 1: at \d\.\d s, 6\.\d m left, moving\n", printed.err)

    summary = read_summary(out)
    assert summary["success"]
    assert summary["reason"] == "arrived"
    assert summary["goal_error_m"] < 0.05
    figures = ("goal_error_rad", "estimation_rmse_m", "measurement_rmse_m", "duration_s", "plan_ms")
    assert all(summary[name] > 0 for name in figures)
    assert 0 < summary["step_ms"]["median"] <= summary["step_ms"]["p99"]

    for name in ("truth", "estimate"):
        header, rows = read_table(out / f"{name}.csv")
        assert header == ["t", "x", "y", "yaw", "joint1", "joint2"]
        assert np.diff(rows[:, 0]).max() <= 0.05
        assert np.abs(rows[-1, 1:] - [7.5, 2, 1.5, 0, 1]).max() < 0.05
    assert read_settings(out / "settings.yaml").planner.speed_scale == 0.5

    # The estimated, the true and the planned path are drawn in red, green and blue.
    pixels = np.asarray(Image.open(out / "run.png").convert("RGB"), dtype=int)
    for channel in range(3):
        other_channels = np.delete(pixels, channel, axis=2).max(axis=2)
        has_this_colour = pixels[..., channel] - other_channels > 70
        assert has_this_colour.sum() > 200


def test_plan_writes_its_files(tmp_path):
    assert steap("plan", write_scenario(tmp_path), "--out", tmp_path) == 0
    _, rows = read_table(tmp_path / "plan.csv")
    assert read_summary(tmp_path)["success"]
    assert np.diff(rows[:, 0]).max() <= 0.05
    assert np.allclose(rows[[0, -1], 1:], [[1.5, 2, 0, 0, 0], [7.5, 2, 1.5, 0, 1]], atol=1e-4)


@pytest.mark.parametrize("command", ["run", "plan"])
@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"start": {"base": [4.5, 2, 0]}}, "start_in_collision"),
        ({"goal": {"base": [4.5, 2, 0]}}, "goal_in_collision"),
        ({"world": {"room": [0, 0, 9, 6], "boxes": [box(4.5, 3, 0.2, 6)]}}, "unreachable"),
    ],
)
def test_an_impossible_task_exits_1_without_motion(tmp_path, capsys, command, changes, reason):
    assert steap(command, write_scenario(tmp_path, **changes), "--out", tmp_path) == 1
    assert reason in capsys.readouterr().err
    assert read_summary(tmp_path)["reason"] == reason
    assert not read_summary(tmp_path)["success"]
    if command == "run":
        _, truth = read_table(tmp_path / "truth.csv")
        assert np.ptp(truth[:, 1:], axis=0).max() == 0
    else:
        assert not (tmp_path / "plan.csv").exists()


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        (
            {"goal": {"base": [7, 2, 0], "joints": {"joint3": 1}}},
            "goal.joints: unknown joint 'joint3'; choose from joint1",
        ),
        (
            {"goal": {"base": [7, float("nan"), 0]}},
            "goal.base.1: Input should be a finite number, found nan",
        ),
        (
            {"start": {"base": [1, 2, 0], "joints": {"joint1": float("inf")}}},
            "start.joints.joint1: Input should be a finite",
        ),
        ({"goal": {"base": [7, 2, 0], "joints": {"joint1": 90}}}, "angles are in radians"),
        ({"goal": {"base": [7, 2]}}, "goal.base"),
        ({"world": {"map": "gone.yaml"}}, "gone.yaml: no such file"),
        ({"world": {"room": [9, 0, 0, 6]}}, "world.room: should be"),
        ({"world": {"room": [0, 0, 9e3, 6e3]}}, "the limit is"),
        ({"robot": "vektor"}, "no such file, and not one of planar2"),
        ({"noise": {"ndyn": 0.1}}, "noise.ndyn: unknown key"),
        ({"noise": {"n_dyn": True}}, "noise.n_dyn: true or false"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(tmp_path, capsys, changes, cause):
    assert steap("run", write_scenario(tmp_path, **changes), "--out", tmp_path / "out") == 2
    assert cause in capsys.readouterr().err
    assert not list(tmp_path.glob("out/*"))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (b"robot: a\nrobot: b\n", "line 2: the key 'robot' is repeated"),
        (b"robot: [a\n", "line 2"),
        (b"", "expected lines of"),
        (b"\x89PNG\0\0", "not a text file"),
        (b"a: " + b"[" * 50 + b"]" * 50, "nested deeper"),
        (b"#" * 2_000_000, "larger than the limit"),
    ],
    ids=range(6),
)
def test_broken_files_are_named(tmp_path, capsys, text, cause):
    (tmp_path / "broken.yaml").write_bytes(text)
    assert steap("plan", tmp_path / "broken.yaml", "--out", tmp_path) == 2
    error = capsys.readouterr().err
    assert "broken.yaml" in error
    assert cause in error


def test_a_file_from_windows_gives_the_same_plan(tmp_path):
    path = write_scenario(tmp_path)
    text = "# café\r\n" + path.read_text().replace("\n", "\r\n")
    plans = set()
    for data in (
        text.encode(),
        codecs.BOM_UTF8 + text.encode(),
        text.encode("utf-16"),
        text.encode("cp1252"),
    ):
        path.write_bytes(data)
        assert steap("plan", path, "--out", tmp_path) == 0
        plans.add((tmp_path / "plan.csv").read_text())
    assert len(plans) == 1


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["robot"], "needs a map"),
        (["robot", "map:=gone.yaml"], "gone.yaml: no such file"),
        (["robot", "mapp:=a"], "did you mean map?"),
        (["robot", "map=a"], "name:=value"),
        (["sim", "scenario:=gone.yaml"], "no such file"),
        (["sim", "drivers:=kinova"], "unknown drivers"),
        (["sim", "rviz:=maybe"], "true or false"),
        (["sim", "namespace:=a b"], "namespace"),
        (["sim", "params_file:=gone.yaml"], "gone.yaml: no such file"),
    ],
)
def test_a_bad_launch_starts_nothing(capsys, words, cause):
    assert steap("launch", *words) == 2
    output = capsys.readouterr()
    assert cause in output.err
    assert "Started" not in output.out


def test_the_config_file_holds_the_defaults():
    assert read_settings(None) == Settings()


def test_the_core_imports_no_ros():
    code = "import sys, steap_ros.cli.run, steap_ros.cli.plan; print('rclpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
