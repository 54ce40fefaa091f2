"""What Gazebo and its bridge are given. test_gazebo_graph.py closes the loop."""

import select
import shutil
import subprocess
import sys
from xml.etree import ElementTree

import mujoco
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from helpers.support import ROOT, box, scenario, write_scenario
from stand_ins import gazebo as gazebo
from stand_ins.outside_robot import write_map
from steap_ros.errors import InputError
from steap_ros.geometry import se3
from steap_ros.nodes.launch.graphs import describe
from steap_ros.robot.posed_urdf import xyz_rpy
from steap_ros.simulation.gazebo import as_reading, robot_model, world_sdf
from steap_ros.simulation.scenario import load_scenario
from steap_ros.simulation.simulator import Simulator

SMALL = {"robot": "vector", "start": {"base": [1.5, 2, 0.4]}, "goal": {"base": [2, 2, 0]}}


def written_world(folder, made):
    (folder / "robot.urdf").write_text(robot_model(made))
    (folder / "world.sdf").write_text(world_sdf(made, folder / "robot.urdf"))
    return folder / "world.sdf"


def pose_of(element):
    xyz, rpy = np.split(
        gazebo.numbers(element, "pose") if element.find("pose") is not None else np.zeros(6), 2
    )
    return se3.from_rpy(xyz, rpy)


def test_gazebos_parser_keeps_every_solid_link_and_sensor_in_its_place(tmp_path):
    query = ["pkg-config", "--cflags", "--libs", "sdformat12"]
    if (
        not shutil.which("pkg-config")
        or (flags := subprocess.run(query, capture_output=True, text=True)).returncode
    ):
        pytest.skip("libsdformat-dev is not installed; Debian 12 has it, and Debian 13 does not")
    room, program = load_scenario("room"), tmp_path / "print_sdf"
    subprocess.run(
        ["c++", ROOT / "test/helpers/print_sdf.cpp", "-o", program, *flags.stdout.split()],
        check=True,
    )
    path = written_world(tmp_path, room)
    result = subprocess.run(
        [program, path], capture_output=True, text=True, env={"HOME": str(tmp_path)}
    )
    assert (result.returncode, result.stderr) == (0, "")
    world, urdf = ElementTree.fromstring(result.stdout).find("world"), gazebo.read_world(path)[1]
    assert len(world.findall("model")) == len(room.world.shapes) + 2
    model = world.find("model[@name='robot']")
    for part in ("collision", "visual", "sensor", "plugin"):
        assert len([*model.iter(part)]) == len([*urdf.iter(part)]) > 0
    masses = [float(mass.get("value")) for mass in urdf.iter("mass")]
    assert sum(float(mass.text) for mass in model.iter("mass")) == pytest.approx(
        sum(masses), rel=1e-4
    )
    assert [joint.get("name") for joint in model.findall("joint")] == room.robot.joint_names

    frames = {
        element.get("name"): element
        for element in [*model.findall("link"), *model.findall("joint")]
    }

    def placed(element):
        parent = (
            element.find("pose").get("relative_to") if element.find("pose") is not None else None
        )
        return (placed(frames[parent]) if parent else pose_of(model)) @ pose_of(element)

    for link in model.findall("link"):
        assert placed(link) == pytest.approx(
            room.robot.T_map_link(link.get("name"), room.start), abs=1e-4
        )
    for name, link in {"depth": "kinect_link", "laser": "base_laser_link"}.items():
        T_base_sensor = pose_of(model.find(f"link[@name='base_link']/sensor[@name='{name}']"))
        assert pose_of(model) @ T_base_sensor == pytest.approx(
            room.robot.T_map_link(link, room.start), abs=1e-4
        )
    for i in (4, 5):  # The joints with limits, which zero would violate.
        limits = [
            float(frames[room.robot.joint_names[i - 3]].findtext(f".//{end}"))
            for end in ("lower", "upper")
        ]
        assert limits + room.start[i] == pytest.approx(
            [room.robot.lower[i], room.robot.upper[i]], abs=1e-4
        )


def test_the_world_has_the_scenarios_surfaces(tmp_path, rng):
    solids = {
        "boxes": [box(6.5, 5, 1, 0.4, yaw=0.5)],
        "cylinders": [{"center": [2, 5, 1], "radius": 0.3, "height": 2}],
    }
    made = scenario(tmp_path, **SMALL, world={"map": str(write_map(tmp_path)), **solids})
    model = gazebo.scene(*gazebo.read_world(written_world(tmp_path, made)))
    data, known, origin = mujoco.MjData(model), made.known_map(), np.array([3.2, 4.2, 1.0])
    mujoco.mj_kinematics(model, data)
    for angle in rng.uniform(-np.pi, np.pi, 100):
        ray = np.array([np.cos(angle), np.sin(angle), 0])
        reach = mujoco.mj_ray(model, data, origin, ray, None, True, -1, np.empty(1, np.int32))
        distances = known.distance(origin + np.linspace(0, reach, 200)[:, None] * ray)
        assert distances.min() > -0.03 and distances[-1] < 0.03


def test_the_camera_marks_what_is_too_near_or_too_far_as_the_built_in_simulator_does(tmp_path, rng):
    """Gazebo sees through what is well within its near plane, and would call the space behind it free."""
    near = {"center": [1.62, 2.08, 1.6], "size": [0.04, 0.06, 0.1]}  # 20 cm from the lens
    world = {"room": [0, 0, 14, 9], "boxes": [near, box(5.6, 4.5, 0.2, 3)]}
    made = scenario(tmp_path, **SMALL | {"start": {"base": [1, 2, 0]}}, world=world, noise={})
    sdf, urdf = gazebo.read_world(written_world(tmp_path, made))
    model, camera = gazebo.scene(sdf, urdf), made.robot.description.sensors[0]
    data = mujoco.MjData(model)
    data.qpos[:2] = made.start[:2]
    drawn = gazebo.depth_image(model, data, "kinect_link", urdf.find(".//sensor[@name='depth']"))
    expected = Simulator(made, seed=0).read(camera).values
    assert np.isneginf(expected).sum() > 1000 < np.isposinf(expected).sum()
    assert (
        np.isclose(as_reading(camera, 0.0, drawn, 0.0, rng).values, expected, atol=1e-3).mean()
        > 0.999
    )
    noisy, hit = as_reading(camera, 0.0, drawn, 0.01, rng).values, (expected > 1) & (expected < 3)
    assert np.std(1 / noisy[hit] - 1 / expected[hit]) == pytest.approx(0.011, rel=0.1)
    with pytest.raises(InputError, match="has the shape"):
        as_reading(camera, 0.0, drawn.T, 0.0, rng)


def test_poses_are_written_exactly_at_any_pitch(rng):
    for rpy in [*rng.uniform(-3, 3, (20, 3)), [0.3, np.pi / 2, 1], [0.3, -np.pi / 2, -2]]:
        T = se3.pose(rng.normal(size=3), Rotation.from_euler("xyz", rpy))
        assert se3.from_rpy(
            *(np.array(words.split(), float) for words in xyz_rpy(T))
        ) == pytest.approx(T, abs=1e-9)


def test_the_bridge_matches_the_plugins(tmp_path, monkeypatch):
    gazebo.install(tmp_path, monkeypatch)
    graph = describe("gazebo", {"scenario": str(write_scenario(tmp_path, **SMALL)), "n_dyn": "0.2"})
    commands = {program.name: program.command for program in graph.programs}
    assert set(commands) == {"gz_server", "gz_gui", "gz_bridge", "rviz2", "robot_state_publisher"}
    world, urdf = gazebo.read_world(commands["gz_server"][-1])
    offered = {topic: tuple(traffic) for topic, (_, *traffic) in gazebo.ports(urdf)}
    offered[f"/world/{world.get('name')}/clock"] = ("gz.msgs.Clock", "GZ_TO_ROS")
    config = gazebo.bridge_config(commands["gz_bridge"])
    assert {
        row["gz_topic_name"]: (row["gz_type_name"], row["direction"]) for row in config
    } == offered
    assert all(row["ros_type_name"] == gazebo.ROS_TYPES[row["gz_type_name"]] for row in config)
    for plugin in [*world.findall("plugin"), *urdf.iter("plugin")]:
        words = plugin.get("filename").removeprefix("gz-sim-").removesuffix("-system").split("-")
        assert plugin.get("name") == "gz::sim::systems::" + "".join(map(str.title, words))
    assert [graph.nodes[-1].parameters[name] for name in ("n_dyn", "n_cam")] == [0.2, 0.01]


def test_without_a_display_there_is_no_window(tmp_path, monkeypatch, capsys):
    gazebo.install(tmp_path, monkeypatch)
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"):
        monkeypatch.delenv(name, raising=False)
    graph = describe("gazebo", {"scenario": str(write_scenario(tmp_path, **SMALL))})
    commands = {program.name: program.command for program in graph.programs}
    assert set(commands) == {"gz_server", "gz_bridge", "robot_state_publisher"}
    assert (
        "--headless-rendering" in commands["gz_server"]
        and capsys.readouterr().err.count("no display") == 2
    )


def test_a_program_that_ignores_sigterm_does_not_outlive_a_killed_launcher():
    code = """
from steap_ros.nodes.launch.parts import Graph, Program
from steap_ros.nodes.launcher import launch
deaf = Program("deaf", ["sh", "-c", "trap '' TERM; echo listening >&2; exec sleep 60"], True)
launch(Graph(namespace="/", nodes=[], programs=[deaf], environment={}))
"""
    with subprocess.Popen(
        [sys.executable, "-c", code], stderr=subprocess.PIPE, text=True
    ) as launcher:
        assert "listening\n" in launcher.stderr
        launcher.kill()
        assert (
            select.select([launcher.stderr], [], [], 30)[0] and not launcher.stderr.read()
        )  # All have closed it.


def test_the_window_opens_on_the_robot_and_the_whole_room(tmp_path):
    made = scenario(tmp_path, **SMALL)
    world, urdf = gazebo.read_world(written_world(tmp_path, made))
    xyz, rpy = np.split(gazebo.numbers(world, "gui/plugin/camera_pose"), 2)
    ahead, left, up = (
        se3.from_rpy(xyz, rpy)[:3, :3].T @ ([[0, 0, 0], [9, 0, 0], [0, 6, 0], [9, 6, 0]] - xyz).T
    )
    assert (abs(left) < ahead).all() and (abs(up) < 0.75 * ahead).all()  # It is 90 degrees wide.
    model, ray = gazebo.scene(world, urdf), np.append(made.start[:2], 0.2) - xyz
    data, seen = mujoco.MjData(model), np.empty(1, np.int32)
    data.qpos[:2] = made.start[:2]
    mujoco.mj_kinematics(model, data)
    mujoco.mj_ray(model, data, xyz, ray / np.linalg.norm(ray), None, True, -1, seen)
    assert model.body_rootid[model.geom_bodyid[seen[0]]] == model.body("base_link").id


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({}, "Gazebo is missing: run 'sudo apt install ros-jazzy-ros-gz'"),
        ({"n_dyn": "0,1"}, "not a number"),
        ({"n_cam": "nan"}, "n_cam"),
        ({"n_dyn": "-1"}, "n_dyn"),
        ({"use_sim_time": "false"}, "its own clock"),
        ({"robot": "planar2"}, "planar2.gazebo.xacro is missing"),
    ],
)
def test_what_is_wrong_or_missing_is_named(tmp_path, monkeypatch, given, cause):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("ROS_DISTRO", "jazzy")
    with pytest.raises(InputError, match=cause):
        describe("gazebo", {"scenario": str(write_scenario(tmp_path, **SMALL))} | given)
