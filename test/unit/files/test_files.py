"""Every reader gives the same result however a file is saved, and names what is wrong with one."""

import codecs
import re
import shutil

import numpy as np
import pytest
import yaml

from helpers.bags import BagWriter, base_pose
from helpers.support import ROOT, write_scenario
from steap_ros import InputError, load_map
from steap_ros.files import read_yaml, validate
from steap_ros.mapping.formats.ros_map import read_occupancy_values
from steap_ros.recordings.opening import open_recording
from steap_ros.recordings.tum import read_trajectory
from steap_ros.robot.loading import load_robot
from steap_ros.robot.robot_file import RobotFile
from steap_ros.settings import read_settings
from steap_ros.simulation.scenario import ScenarioFile, load_scenario

SCENARIO = "scenario_version_1.yaml"
SETTINGS = "settings_version_1.yaml"
MAP = "ros_map.yaml"
ROBOT = "robot_version_1.yaml"
POSES = "groundtruth.txt"
IMAGES = "depth.txt"
READERS = {
    SCENARIO: lambda path: validate(ScenarioFile, read_yaml(path), path),
    ROBOT: lambda path: validate(RobotFile, read_yaml(path), path),
    SETTINGS: read_settings,
    "realsense.yaml": read_settings,
    "ros2_control.yaml": read_settings,
    MAP: lambda path: (read_occupancy_values(path)[0], read_occupancy_values(path)[1].tolist()),
    POSES: lambda path: read_trajectory(path).tolist(),
    IMAGES: lambda path: open_recording(path).images,
}
ENCODINGS = [
    *("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"),
    *("cp1252", "cp850", "mac-roman"),
]
DECIMAL_NUMBER = re.compile(r"(?<![\w.])\d+\.\d+(?![\w.])")
# Any key but those that the user chooses: the name of a node or of a joint.
FIXED_KEY = re.compile(r"(?<![\w.])(?!ros__|shoulder)[a-z_]{4,}(?=:(?!\n  ros__))")
JUNK = [b"", b"\0", b"\xff", b"\n", b"\t", b"!!int ", b".nan", *b", : [ } - * & ?".split()]


@pytest.fixture
def folder(tmp_path):
    """A folder with one valid file for each of the readers."""
    folder = shutil.copytree(ROOT / "test/compatibility", tmp_path / "mes données")
    shutil.copy(ROOT / "config/cameras/realsense.yaml", folder)
    shutil.copy(ROOT / "config/drivers/ros2_control.yaml", folder)
    poses = "# t x y z qx qy qz qw\n1.5 1.25 0 2.0 0 0 0 1\n2.5 1.5 0 2.0 0 0.6 0 0.8\n"
    (folder / POSES).write_text(poses)
    (folder / IMAGES).write_text("1.5 depth/a b.png\n2.0 depth/c.png\n")
    return folder


def random_notation(number, rng):
    """One of several ways to write the same number."""
    value = float(number)
    as_integer = [f"{value:.0f}"] if value.is_integer() else []
    return rng.choice([number, f"{value:e}", f"{round(value * 1000)}e-3", *as_integer])


def line_of(match):
    return match.string.count("\n", 0, match.start()) + 1


def with_replacement(match, replacement):
    """The searched text with only this match replaced."""
    return match.string[: match.start()] + replacement + match.string[match.end() :]


@pytest.mark.parametrize("name", READERS)
def test_how_a_file_is_saved_changes_nothing(folder, name, rng):
    path = folder / name
    read = READERS[name]
    text = path.read_text()
    expected = read(path)
    for encoding in 3 * ENCODINGS:
        lines = DECIMAL_NUMBER.sub(lambda match: random_notation(match[0], rng), text).splitlines()
        lines = [line + rng.choice(["", "  ", "\n", "\n  \n", " # déjà vu"]) for line in lines]
        newline = str(rng.choice(["\n", "\r\n", "\r"]))
        path.write_text("\n".join(["# café", *lines]), encoding, newline=newline)
        assert read(path) == expected, path.read_bytes()


@pytest.mark.parametrize("name", READERS)
def test_a_damaged_file_is_read_or_refused_by_name(folder, name, rng):
    path = folder / name
    data = path.read_bytes()
    refusals = 0
    for _ in range(80):
        start = rng.integers(len(data))
        end = rng.choice([start, start + 1, start + 9, len(data)])
        path.write_bytes(data[:start] + JUNK[rng.integers(len(JUNK))] + data[end:])
        try:
            READERS[name](path)
        except InputError as error:
            refusals += 1
            assert name in str(error)
            assert len(str(error)) < 2000
    assert refusals


@pytest.mark.parametrize("name", [SCENARIO, ROBOT, SETTINGS, MAP, POSES, IMAGES])
def test_any_decimal_comma_is_named_with_its_line(folder, name):
    path = folder / name
    for number in DECIMAL_NUMBER.finditer(path.read_text()):
        path.write_text(with_replacement(number, number[0].replace(".", ",")))
        message = f"{name}, line {line_of(number)}: .*decimal comma: write -?{number[0]}"
        with pytest.raises(InputError, match=message):
            READERS[name](path)


@pytest.mark.parametrize("name", [SCENARIO, SETTINGS, MAP])
def test_any_misspelt_key_is_named_with_its_line_and_its_spelling(folder, name):
    path = folder / name
    for match in FIXED_KEY.finditer(path.read_text()):
        key = match[0]
        if key == "use_sim_time":
            continue
        path.write_text(with_replacement(match, key + key[-1]))
        message = rf"{name}, line {line_of(match)}: .*\(did you mean {key}\?\)"
        with pytest.raises(InputError, match=message):
            READERS[name](path)


@pytest.mark.parametrize(
    ("name", "old", "new", "cause"),
    [
        (SCENARIO, "[7, 4, 1.57]", "[7, 4, 90]", "line 18: goal.base.2: .*radians"),
        (SCENARIO, "[7, 4, 1.57]", "[7,4,1,57]", "line 18: goal.base: .*decimal comma"),
        (SCENARIO, "[0, 0, 1, 1]", "[0, 0, 1, 1.57]", "line 11: world.boxes.0.quat: .*no angle"),
        (SCENARIO, "hold: 2.0", "hold: 1:30", "line 22: noise.hold: .*valid number"),
        (SCENARIO, "    shoulder: 0.5\n", "", "line 16: start.joints: it has no value"),
        (SCENARIO, "{at: 9,", "{at: 9, at: 8,", "line 30: the key 'at' is repeated"),
        (SCENARIO, "format: 1", "format: 2", "line 2: format: Input should be 1"),
        (
            SETTINGS,
            "    drivers:",
            "    planner: {speed_scale: 1}\n    drivers:",
            "'planner.speed_scale' is repeated",
        ),
        (
            SETTINGS,
            "    drivers:\n      base",
            "  drivers:\n    base",
            "'drivers' stands beside ros__parameters",
        ),
        (SETTINGS, "{map: world}", "world", "frames is a section"),
        (SCENARIO, "  map: ros", "\tmap: ros", "line 9: indent with spaces"),
        (SCENARIO, "format: 1", "format:\xa01", "line 2: replace the no-break space"),
        (ROBOT, "speed: 0.8", "speed: 45", "line 5: joints.shoulder.speed: .*degrees"),
        (ROBOT, "0.5, 1.5]", "0.5, 90]", "line 3: base.speed.2: .*degrees"),
        (ROBOT, "fov: 3.0", "fov: 270", "line 8: sensors.0.fov: .*radians"),
        (MAP, "0.0]", "180]", "line 4: origin.2: .*radians"),
        (POSES, "0 0.8\n", "0 0.", "line 3: .*unit q"),
    ],
)
def test_a_mistake_is_named(folder, name, old, new, cause):
    (folder / name).write_text((folder / name).read_text().replace(old, new))
    with pytest.raises(InputError, match=f"{name}.*{cause}"):
        READERS[name](folder / name)


def test_what_is_unusual_but_clear_is_read(folder):
    path = folder / "a.yaml"
    path.write_bytes(2 * codecs.BOM_UTF8 + b"a: &a {x: 010, y: [1,5,2]}\nb: {<<: *a, x: 1e2}\n")
    assert read_yaml(path) == {"a": {"x": 10, "y": [1, 5, 2]}, "b": {"x": 100, "y": [1, 5, 2]}}
    for separator in (",", ", ", ";", "\t"):
        path.write_text(separator.join(["1", "2", "3.5", "4", "0", "0", "0", "1"]))
        assert read_trajectory(path).tolist() == [[1, 2, 3.5, 4, 0, 0, 0, 1]]
    expected = READERS[MAP](folder / MAP)
    (folder / MAP).write_text(yaml.safe_dump(read_yaml(folder / MAP) | {"made_by": "another tool"}))
    assert READERS[MAP](folder / MAP) == expected


def test_a_robot_file_gives_xacro_numbers_and_booleans_and_refuses_limits_in_degrees(folder):
    upper = "${$(arg most) if '$(arg wide)' == 'true' else 1}"
    text = (folder / "robot.urdf").read_text().replace('upper="2"', f'upper="{upper}"')
    text = text.replace("<robot", '<robot xmlns:xacro="http://www.ros.org/wiki/xacro"')
    (folder / "robot.urdf").write_text(text)
    text = (folder / ROBOT).read_text()
    (folder / ROBOT).write_text(text + "xacro_args: {most: 2.5, wide: true}")
    assert load_robot(folder / ROBOT).upper[3] == 2.5
    (folder / ROBOT).write_text(text + "xacro_args: {most: 120, wide: true}")
    with pytest.raises(InputError, match="look like degrees"):
        load_robot(folder / ROBOT)


def test_an_open_world_as_a_map_reaches_every_goal(tmp_path):
    path = tmp_path / "open.yaml"
    path.write_text(
        "world: {}\n"
        "start: {base: [0, 0, 0]}\n"
        "goal: {tool: {position: [6, 0, 1]}}\n"
        "then: [{base: [0, -6, 0]}]"
    )
    assert load_map(path).distance([[6, 0, 1], [0, -6, 1]]).min() > 3.9


def test_an_open_world_reaches_to_its_waypoints(tmp_path):
    goal = {"base": [3, 0, 0], "waypoints": [[1, 12, 0]]}
    path = write_scenario(tmp_path, world={}, start={"base": [0, 0, 0]}, goal=goal)
    for known in (load_scenario(path).known_map(), load_map(path)):
        assert known.distance([[1, 12, 0.3]]) > 1


@pytest.mark.parametrize("merge", ["[{}]", "{{<<: [{}]}}"])
def test_aliases_count_as_what_they_stand_for(tmp_path, merge):
    lines = [
        "a0: &a0 {x: 1}",
        *(f"a{n + 1}: &a{n + 1} " + merge.format(f"*a{n}, " * 9) for n in range(30)),
    ]
    for text, cause in (
        ("\n".join(lines), r"line \d: more than the limit"),
        ("a: &a [*a]", "part of itself"),
    ):
        (tmp_path / "bomb.yaml").write_text(text)
        with pytest.raises(InputError, match=cause):
            read_yaml(tmp_path / "bomb.yaml")


def test_a_map_image_that_is_cut_short_is_refused(folder, rng):
    data = (folder / "ros_map.pgm").read_bytes()
    for length in [0, 5, len(data) - 1, *rng.integers(len(data), size=10)]:
        (folder / "ros_map.pgm").write_bytes(data[:length])
        with pytest.raises(InputError, match=r"ros_map\.pgm is damaged, cut short"):
            read_occupancy_values(folder / MAP)
    with pytest.raises(InputError, match="give the ROS map's YAML file"):
        load_map(folder / "ros_map.pgm")


@pytest.mark.parametrize("name", ["ros1.bag", "sqlite", "mcap"])
def test_a_bag_that_is_cut_short_says_so_and_gives_only_true_readings(tmp_path, name, rng):
    bag = BagWriter(tmp_path / name)
    for t in np.arange(0, 2, 0.1):
        bag.scan("/scan", t, "base_link", base_pose(t, 0.2))
    path = bag.write()
    file = path
    if path.is_dir():
        file = next(file for file in path.iterdir() if file.suffix != ".yaml")
    data = file.read_bytes()
    expected = [r.rays().ranges.tolist() for r in open_recording(path).readings()]
    for length in [0, len(data) - 1, len(data) - 4096, *rng.integers(len(data), size=8)]:
        file.write_bytes(data[:length])
        for source in {path, file}:
            try:
                recording = open_recording(source)
                ranges = [r.rays().ranges.tolist() for r in recording.readings()]
            except InputError as error:
                assert name in str(error)
                assert "cut short" in str(error)
            else:
                assert ranges == expected[: len(ranges)]
                assert ranges == expected or "cut short" in " ".join(recording.notes)


def test_a_path_that_sqlite_would_misread_is_refused(tmp_path):
    bag = BagWriter(tmp_path / "sqlite")
    bag.scan("/scan", 0.0, "base_link", base_pose(0.0, 0.2))
    path = bag.write().rename(tmp_path / "run #2")
    with pytest.raises(InputError, match="'#' in its path"):
        open_recording(path)
    assert list(tmp_path.iterdir()) == [path]
