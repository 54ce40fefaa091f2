"""No command replaces its own input, or a file of the user's that lies beside its output."""

import shutil

import numpy as np
import pytest
import yaml
from PIL import Image

import steap_ros
from helpers.support import ROOT, box, read_table, world, write_scenario
from helpers.urdfs import joint, link, urdf
from steap_ros.cli.main import main
from steap_ros.cores.in_process.local_graph import LocalGraph
from steap_ros.mapping.formats.exports import PLY_COMMENT
from steap_ros.mapping.formats.ros_map import read_ros_map
from steap_ros.recordings.replay import tum_line
from steap_ros.settings import Settings, read_settings


def run(*words):
    return main(list(map(str, words)))


def write_map(folder, name="map.yaml", image="lab.pgm"):
    Image.fromarray(np.pad(np.full((8, 8), 254, np.uint8), 2)).save(folder / image)
    header = {"image": image, "resolution": 0.1, "origin": [0, 0, 0], "negate": 0}
    (folder / name).write_text(
        yaml.safe_dump(header | {"occupied_thresh": 0.65, "free_thresh": 0.1})
    )
    return folder / name


def write_arm(folder, name="swing", speed=0.5):
    text = urdf(
        link("base_link", '<box size="0.3 0.3 0.1"/>'),
        link("boom", '<box size="0.3 0.04 0.04"/>', "0.15 0 0"),
        joint(name, "revolute", "base_link", "boom", "0 0 0.3", limits=(-3.14159, 3.14159)),
    )
    (folder / "arm.urdf").write_text(text.replace('velocity="0.5"', f'velocity="{speed}"'))
    return folder / "arm.urdf"


@pytest.mark.parametrize("image", ["lab.pgm", "other.pgm"])
def test_a_converted_map_leaves_its_source_and_a_strangers_image(tmp_path, image):
    source = write_map(tmp_path, image=image)
    (tmp_path / "lab.pgm").touch()
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for _ in range(2):
        assert run("map", source, "--out", tmp_path / "lab.yaml", "--resolution", 0.2) == 0
    assert {path: path.read_bytes() for path in before} == before
    assert {path.name for path in set(tmp_path.iterdir()) - set(before)} == {
        "lab.yaml",
        "lab.2.pgm",
        "lab.png",
    }
    assert read_ros_map(tmp_path / "lab.yaml").grid.shape == (6, 6, 1)


def test_an_output_may_not_be_a_part_of_an_input(tmp_path, capsys):
    (tmp_path / "bag").mkdir()
    (tmp_path / "bag/metadata.yaml").touch()
    assert run("map", tmp_path / "bag", "--out", tmp_path / "bag/metadata.yaml") == 2
    source = write_map(tmp_path)
    assert run("localize", tmp_path / "bag", "--map", source, "--out", tmp_path / "lab.pgm") == 2
    assert capsys.readouterr().err.count("would replace the input") == 2


def test_an_import_leaves_a_photo_and_a_hand_written_file(tmp_path, capsys):
    source = write_arm(tmp_path, speed=85)
    Image.new("RGB", (3, 3)).save(tmp_path / "r.png")
    (tmp_path / "mine.yaml").write_text("urdf: arm.urdf")
    assert run("robot", source, "--out", tmp_path / "mine.yaml") == 2
    for _ in range(2):
        assert run("robot", source, "--out", tmp_path / "r.yaml") == 0
    assert Image.open(tmp_path / "r.png").size == (3, 3)
    assert sorted(path.name for path in tmp_path.glob("*.png")) == ["r.png", "r.yaml.png"]
    # Its speed is in degrees.
    assert "as the URDF's 85 cannot be in radians" in capsys.readouterr().out
    assert steap_ros.load_robot(tmp_path / "r.yaml").max_speed[3] <= 1


def test_a_plan_leaves_its_settings_file_and_another_programs_summary(tmp_path):
    task = write_scenario(tmp_path)
    out = tmp_path / "out"
    assert run("plan", task, "--out", out) == 0
    settings = out / "settings.yaml"
    edited = settings.read_text().replace("speed_scale: 0.8", "speed_scale: 0.50")
    settings.write_text(edited)
    assert run("plan", task, "--out", out, "--params-file", settings) == 0
    assert run("plan", task, "--out", out) == 0
    assert settings.read_text() == edited
    assert read_settings(out / "settings.2.yaml").planner.speed_scale == 0.8
    for name, text in {"plan.csv": "t,x,y,yaw\n0,1,2,3\n", "summary.json": "[1]"}.items():
        (out / name).write_text(text)
        assert run("plan", task, "--out", out) == 2
        assert (out / name).read_text() == text
        (out / name).unlink()


def test_a_map_is_not_exported_over_another_programs_yaml_file(tmp_path):
    source = write_map(tmp_path)
    for other in (write_scenario(tmp_path), write_map(tmp_path, "theirs.yaml")):
        before = other.read_text()
        assert run("map", source, "--out", other) == 2
        assert other.read_text() == before


def test_a_map_replaces_its_own_earlier_forms_but_no_other_programs_file(tmp_path, rng):
    source = write_map(tmp_path)
    np.savez(tmp_path / "a.npz", weights=np.ones(3))
    assert run("map", source, "--out", tmp_path / "ours.ply") == 0
    # An earlier release wrote no comment.
    released = (tmp_path / "ours.ply").read_bytes().replace(PLY_COMMENT, b"")
    (tmp_path / "released.ply").write_bytes(released)
    (tmp_path / "a.ply").write_bytes(released[:-240] + rng.random(30).tobytes())
    (tmp_path / "b.ply").write_bytes(released.replace(b"element", b"comment Mine\nelement"))
    shutil.copy(ROOT / "test/compatibility/map_version_1.npz", tmp_path / "released.npz")
    for name, status in {"a.npz": 2, "a.ply": 2, "b.ply": 2, "ours.ply": 0}.items():
        before = (tmp_path / name).read_bytes()
        assert run("map", source, "--out", tmp_path / name) == status
        assert (tmp_path / name).read_bytes() == before
    for name in ("released.ply", "released.npz"):
        assert run("map", source, "--out", tmp_path / name) == 0

    graph = LocalGraph(steap_ros.load_robot("rover"), steap_ros.load_map(source), Settings())
    with pytest.raises(steap_ros.InputError, match="did not write that file"):
        graph.mapper.save(tmp_path / "a.npz")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("# ground truth\n" + tum_line(1, np.eye(4)), "did not write that file"),
        (tum_line(1, np.eye(4)) + "2.0 0 0 0 0 0 0 1\n", "did not write that file"),
        (tum_line(1, np.eye(4)) + tum_line(2, np.eye(4)), "no such file or folder"),
    ],
)
def test_poses_replace_only_poses_of_ours(tmp_path, capsys, text, cause):
    """With a file of ours, the command gets as far as the recording, which is missing."""
    out = tmp_path / "poses.tum"
    out.write_text(text)
    assert run("localize", tmp_path / "bag", "--map", write_map(tmp_path), "--out", out) == 2
    assert cause in capsys.readouterr().err


def test_a_benchmark_leaves_another_programs_files(tmp_path):
    (tmp_path / "planar.png").write_text("mine")
    assert run("bench", "planar", "--quick", "--out", tmp_path) == 2


def test_odd_names_stay_text_and_a_goal_within_rounding_of_a_limit_is_clamped(tmp_path):
    name = "=arm, joint 1"
    limits = {"speed": [1, 1, 1], "acceleration": [1, 1, 1]}
    content = {"urdf": str(write_arm(tmp_path, name)), "base": limits, "joints": {name: {}}}
    (tmp_path / "arm.yaml").write_text(yaml.safe_dump(content))
    room = {"room": [0, 0, 9, 6], "boxes": [box(7, 5, 1, 1) | {"name": 101}]}
    goal = {"base": [2, 2, 0], "joints": {name: -np.pi}}
    task = write_scenario(tmp_path, robot="arm.yaml", goal=goal, world=room)
    assert run("plan", task, "--out", tmp_path / "out") == 0
    header, rows = read_table(tmp_path / "out/plan.csv")
    assert header == ["t", "x", "y", "yaw", f"'{name}"]
    assert rows[-1, 4] == pytest.approx(-3.14159, abs=2e-6)


@pytest.mark.parametrize("suffix", [".yaml", ".npz"])
def test_the_mapper_saves_what_it_serves_though_its_file_has_gone(tmp_path, suffix):
    source = tmp_path / f"served{suffix}"
    assert run("map", write_map(tmp_path), "--out", source) == 0
    expected = steap_ros.load_map(source)
    elsewhere = world(room=[0, 0, 2, 2]).to_map(1.0)
    graph = LocalGraph(steap_ros.load_robot("rover"), elsewhere, Settings())
    graph.mapper.load(source)
    source.unlink()
    graph.mapper.save(tmp_path / "saved.npz")
    saved = steap_ros.load_map(tmp_path / "saved.npz")
    np.testing.assert_allclose(saved.obstacle_values, expected.obstacle_values)
