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
from steap_ros.nodes.launch.graphs import describe_graph
from steap_ros.robot.posed_urdf import xyz_rpy
from steap_ros.simulation.gazebo import robot_model, world_sdf
from steap_ros.simulation.scenario import load_scenario
from steap_ros.simulation.sensors import noisy_reading
from steap_ros.simulation.simulator import Simulator

SMALL = {"robot": "vector", "start": {"base": [1.5, 2, 0.4]}, "goal": {"base": [2, 2, 0]}}


def write_world(folder, task):
    """Write a scenario's robot and world for Gazebo, and return the path of the world."""
    (folder / "robot.urdf").write_text(robot_model(task))
    (folder / "world.sdf").write_text(world_sdf(task, folder / "robot.urdf"))
    return folder / "world.sdf"


def pose_of(element):
    """The (4, 4) pose of an SDF element in its parent."""
    numbers = np.zeros(6) if element.find("pose") is None else gazebo.read_floats(element, "pose")
    return se3.from_rpy(numbers[:3], numbers[3:])


def build_sdf_printer(folder):
    """Compile a program that prints an SDF file as Gazebo's parser reads it, or skip the test."""
    reason = "libsdformat-dev is not installed; Debian 12 has it, and Debian 13 does not"
    if not shutil.which("pkg-config"):
        pytest.skip(reason)
    query = ["pkg-config", "--cflags", "--libs", "sdformat12"]
    flags = subprocess.run(query, capture_output=True, text=True)
    if flags.returncode:
        pytest.skip(reason)
    program = folder / "print_sdf"
    source = ROOT / "test/helpers/print_sdf.cpp"
    subprocess.run(["c++", source, "-o", program, *flags.stdout.split()], check=True)
    return program


def test_gazebos_parser_keeps_every_solid_link_and_sensor_in_its_place(tmp_path):
    program = build_sdf_printer(tmp_path)
    room = load_scenario("room")
    robot = room.robot
    path = write_world(tmp_path, room)
    environment = {"HOME": str(tmp_path)}
    result = subprocess.run([program, path], capture_output=True, text=True, env=environment)
    assert result.returncode == 0
    assert result.stderr == ""
    world = ElementTree.fromstring(result.stdout).find("world")
    _, urdf = gazebo.read_world(path)
    assert len(world.findall("model")) == len(room.world.shapes) + 2
    model = world.find("model[@name='robot']")
    for part in ("collision", "visual", "sensor", "plugin"):
        assert len([*model.iter(part)]) == len([*urdf.iter(part)]) > 0
    urdf_mass = sum(float(mass.get("value")) for mass in urdf.iter("mass"))
    sdf_mass = sum(float(mass.text) for mass in model.iter("mass"))
    assert sdf_mass == pytest.approx(urdf_mass, rel=1e-4)
    assert [joint.get("name") for joint in model.findall("joint")] == robot.joint_names

    elements = [*model.findall("link"), *model.findall("joint")]
    frames = {element.get("name"): element for element in elements}

    def pose_in_map(element):
        pose = element.find("pose")
        parent = None if pose is None else pose.get("relative_to")
        T_map_parent = pose_in_map(frames[parent]) if parent else pose_of(model)
        return T_map_parent @ pose_of(element)

    for link in model.findall("link"):
        expected = robot.T_map_link(link.get("name"), room.start)
        assert pose_in_map(link) == pytest.approx(expected, abs=1e-4)
    for name, link in {"depth": "kinect_ir_link", "laser": "base_laser_link"}.items():
        T_base_sensor = pose_of(model.find(f"link[@name='base_link']/sensor[@name='{name}']"))
        expected = robot.T_map_link(link, room.start)
        assert pose_of(model) @ T_base_sensor == pytest.approx(expected, abs=1e-4)
    for i in (4, 5):  # The joints with limits, which zero would violate.
        joint = frames[robot.joint_names[i - 3]]
        limits = [float(joint.findtext(f".//{end}")) for end in ("lower", "upper")]
        assert limits + room.start[i] == pytest.approx([robot.lower[i], robot.upper[i]], abs=1e-4)


def test_the_world_has_the_scenarios_surfaces(tmp_path, rng):
    solids = {
        "boxes": [box(6.5, 5, 1, 0.4, yaw=0.5)],
        "cylinders": [{"center": [2, 5, 1], "radius": 0.3, "height": 2}],
    }
    task = scenario(tmp_path, **SMALL, world={"map": str(write_map(tmp_path)), **solids})
    model = gazebo.build_mujoco_model(*gazebo.read_world(write_world(tmp_path, task)))
    data = mujoco.MjData(model)
    mujoco.mj_kinematics(model, data)
    known_map = task.known_map()
    origin = np.array([3.2, 4.2, 1.0])
    for angle in rng.uniform(-np.pi, np.pi, 100):
        ray = np.array([np.cos(angle), np.sin(angle), 0])
        length = mujoco.mj_ray(model, data, origin, ray, None, True, -1, np.empty(1, np.int32))
        distances = known_map.distance(origin + np.linspace(0, length, 200)[:, None] * ray)
        assert distances.min() > -0.03
        assert distances[-1] < 0.03


def test_the_camera_marks_what_is_too_near_or_too_far_as_the_built_in_simulator_does(tmp_path, rng):
    """Gazebo sees through what is well within its near plane, and would call that space free."""
    near = {"center": [1.62, 2.08, 1.6], "size": [0.04, 0.06, 0.1]}  # 20 cm from the lens
    world = {"room": [0, 0, 14, 9], "boxes": [near, box(5.6, 4.5, 0.2, 3)]}
    task = scenario(tmp_path, **SMALL | {"start": {"base": [1, 2, 0]}}, world=world, noise={})
    camera = task.robot.description.sensors[0]
    sdf, urdf = gazebo.read_world(write_world(tmp_path, task))
    model = gazebo.build_mujoco_model(sdf, urdf)
    data = mujoco.MjData(model)
    data.qpos[:2] = task.start[:2]
    rendered = gazebo.depth_image(
        model, data, "kinect_ir_link", urdf.find(".//sensor[@name='depth']")
    )

    def measure(image, n_cam):
        return noisy_reading(camera, 0.0, image, n_cam, rng).values

    expected = Simulator(task, seed=0).read(camera).values
    assert np.isneginf(expected).sum() > 1000
    assert np.isposinf(expected).sum() > 1000
    assert np.isclose(measure(rendered, 0.0), expected, atol=1e-3).mean() > 0.999
    noisy = measure(rendered, 0.01)
    hit = (expected > 1) & (expected < 3)
    assert np.std(1 / noisy[hit] - 1 / expected[hit]) == pytest.approx(0.011, rel=0.1)
    with pytest.raises(InputError, match="has the shape"):
        measure(rendered.T, 0.0)


def test_poses_are_written_exactly_at_any_pitch(rng):
    for angles in [*rng.uniform(-3, 3, (20, 3)), [0.3, np.pi / 2, 1], [0.3, -np.pi / 2, -2]]:
        T = se3.pose(rng.normal(size=3), Rotation.from_euler("xyz", angles))
        xyz, rpy = (np.array(text.split(), float) for text in xyz_rpy(T))
        assert se3.from_rpy(xyz, rpy) == pytest.approx(T, abs=1e-9)


def test_the_bridge_matches_the_plugins(tmp_path, monkeypatch):
    gazebo.install(tmp_path, monkeypatch)
    graph = describe_graph(
        "gazebo", {"scenario": str(write_scenario(tmp_path, **SMALL)), "n_dyn": "0.2"}
    )
    commands = {program.name: program.command for program in graph.programs}
    assert set(commands) == {"gz_server", "gz_gui", "gz_bridge", "rviz2", "robot_state_publisher"}
    world, urdf = gazebo.read_world(commands["gz_server"][-1])
    offered = {topic: tuple(traffic) for topic, (_, *traffic) in gazebo.ports(urdf)}
    offered[f"/world/{world.get('name')}/clock"] = ("gz.msgs.Clock", "GZ_TO_ROS")
    config = gazebo.bridge_config(commands["gz_bridge"])
    bridged = {row["gz_topic_name"]: (row["gz_type_name"], row["direction"]) for row in config}
    assert bridged == offered
    assert all(row["ros_type_name"] == gazebo.ROS_TYPES[row["gz_type_name"]] for row in config)
    for plugin in [*world.findall("plugin"), *urdf.iter("plugin")]:
        words = plugin.get("filename").removeprefix("gz-sim-").removesuffix("-system").split("-")
        assert plugin.get("name") == "gz::sim::systems::" + "".join(map(str.title, words))
    (parameters,) = [node.parameters for node in graph.nodes if node.name == "gazebo"]
    assert (parameters["n_dyn"], parameters["n_cam"]) == (0.2, 0.01)


def test_without_a_display_there_is_no_window(tmp_path, monkeypatch, capsys):
    gazebo.install(tmp_path, monkeypatch)
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"):
        monkeypatch.delenv(name, raising=False)
    graph = describe_graph("gazebo", {"scenario": str(write_scenario(tmp_path, **SMALL))})
    commands = {program.name: program.command for program in graph.programs}
    assert set(commands) == {"gz_server", "gz_bridge", "robot_state_publisher"}
    assert "--headless-rendering" in commands["gz_server"]
    assert capsys.readouterr().err.count("no display") == 2


def test_a_program_that_ignores_sigterm_does_not_outlive_a_killed_launcher():
    code = """
from steap_ros.nodes.launch.parts import Graph, Program
from steap_ros.nodes.standalone.launcher import launch
deaf = Program("deaf", ["sh", "-c", "trap '' TERM; echo listening >&2; exec sleep 60"], True)
launch(Graph(namespace="/", nodes=[], programs=[deaf], environment={}))
"""
    command = [sys.executable, "-c", code]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as launcher:
        assert "listening\n" in launcher.stderr
        launcher.kill()
        # The pipe ends only when every process has closed it.
        readable, _, _ = select.select([launcher.stderr], [], [], 30)
        assert readable
        assert not launcher.stderr.read()


def test_the_window_opens_on_the_robot_and_the_whole_room(tmp_path):
    task = scenario(tmp_path, **SMALL)
    world, urdf = gazebo.read_world(write_world(tmp_path, task))
    eye, rpy = np.split(gazebo.read_floats(world, "gui/plugin/camera_pose"), 2)
    corners = np.array([[0, 0, 0], [9, 0, 0], [0, 6, 0], [9, 6, 0]])
    ahead, left, up = se3.from_rpy(eye, rpy)[:3, :3].T @ (corners - eye).T
    assert (abs(left) < ahead).all()  # The view is 90 degrees wide.
    assert (abs(up) < 0.75 * ahead).all()

    model = gazebo.build_mujoco_model(world, urdf)
    data = mujoco.MjData(model)
    data.qpos[:2] = task.start[:2]
    mujoco.mj_kinematics(model, data)
    ray = np.append(task.start[:2], 0.2) - eye
    hit_geom = np.empty(1, np.int32)
    mujoco.mj_ray(model, data, eye, ray / np.linalg.norm(ray), None, True, -1, hit_geom)
    assert model.body_rootid[model.geom_bodyid[hit_geom[0]]] == model.body("base_link").id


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
        describe_graph("gazebo", {"scenario": str(write_scenario(tmp_path, **SMALL))} | given)
