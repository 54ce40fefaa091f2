"""Tests under the real `ros2 launch`, `ros2 run` and tf2_ros, in a sourced colcon workspace."""

import contextlib
import itertools
import os
import re
import shlex
import shutil
import signal
import subprocess

import numpy as np
import pytest
import yaml
from geometry_msgs.msg import PoseStamped, TransformStamped
from nav_msgs.msg import OccupancyGrid, Odometry
from rclpy.time import Time

from helpers.ros_support import Peer, map_pose
from helpers.support import ROOT, read_summary, write_scenario
from stand_ins import gazebo
from stand_ins.outside_robot import RealTimeRobot, write_map
from steap_ros.geometry import se3
from steap_ros.geometry.frame_tree import FrameTree
from steap_ros.nodes.common.conversions import (
    read_pose,
    read_transform,
    write_header,
    write_transform,
)
from steap_ros.nodes.launch.external_programs import find_executable
from steap_ros.nodes.launch.graphs import LAUNCH_ARGUMENTS

needs_ros = pytest.mark.skipif(
    not (shutil.which("ros2") and find_executable("steap_ros", "steap")),
    reason="needs a ROS 2 installation and a colcon build of this package; see docs/install.md",
)


def node_sources():
    return "".join(path.read_text() for path in ROOT.glob("steap_ros/nodes/**/*.py"))


def ros2(*arguments):
    return subprocess.run(
        ["ros2", *arguments],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=240,
    )


@contextlib.contextmanager
def launched(folder, name, *arguments):
    """Yields a function that gives the ids that a node's processes have had. Ends with Ctrl-C."""
    log = folder / "launch.log"

    def pids(node=r"\w+"):
        pattern = rf"{node}-\d+\]: process started with pid \[(\d+)"
        return [int(pid) for pid in re.findall(pattern, log.read_text())]

    with log.open("w") as file:
        command = [
            "ros2",
            "launch",
            "steap_ros",
            f"{name}.launch.py",
            f"namespace:=real_{name}",
            *arguments,
        ]
        process = subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=file, stderr=file, start_new_session=True
        )
    try:
        yield pids
    finally:
        process.send_signal(signal.SIGINT)
        process.wait(30)
        print(log.read_text())
    assert process.returncode == 0
    assert "Traceback" not in log.read_text()
    assert not [pid for pid in pids() if os.path.exists(f"/proc/{pid}")]  # noqa: PTH110


def test_every_graph_has_a_launch_file_and_the_manifest_names_every_ros_import():
    assert {path.name for path in ROOT.glob("launch/*.py")} == {
        f"{name}.launch.py" for name in LAUNCH_ARGUMENTS
    }
    imported = re.findall(
        r"^ *(?:from|import) (rclpy|launch\w*|tf2_ros|\w+_(?:msgs|srvs|interfaces))\b",
        node_sources(),
        re.M,
    )
    named = re.findall(r"\w+", (ROOT / "package.xml").read_text().replace("tf2_ros_py", "tf2_ros"))
    assert set(imported) - set(named) == set()


@needs_ros
def test_ros2_run_finds_every_node():
    nodes = re.findall(r"^class ([A-Z]\w+)Node\((?:Steap|Core)Node", node_sources(), re.M)
    assert len(nodes) >= 6
    for node in nodes:
        executable = "steap" + re.sub("(?=[A-Z])", "_", node).lower()
        result = ros2("run", "steap_ros", executable, "--ros-args", "-p", "planner.misspelt:=1")
        assert result.returncode == 2
        assert "misspelt" in result.stdout
        assert "Traceback" not in result.stdout


@needs_ros
def test_sim_ends_with_the_missions_result(tmp_path):
    for goal, status in (([2, 3, 0], 0), ([4.5, 2, 0], 1)):
        scenario = write_scenario(tmp_path, goal={"base": goal})
        result = ros2(
            "launch", "steap_ros", "sim.launch.py", f"scenario:={scenario}", f"out:={tmp_path}"
        )
        assert result.returncode == status, result.stdout
        assert "Traceback" not in result.stdout, result.stdout
        assert read_summary(tmp_path)["success"] == (status == 0)
    result = ros2("launch", "steap_ros", "robot.launch.py")
    assert result.returncode == 1
    assert "needs a map" in result.stdout
    assert "process started" not in result.stdout


@needs_ros
def test_the_commands_in_the_docs_succeed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pages = "".join(path.read_text() for path in sorted(ROOT.glob("docs/*.md")))
    commands = re.findall(r"^ros2 (?:action|service|topic) .*(?:\n  .*)*", pages, re.M)
    assert len(commands) >= 10
    with launched(tmp_path, "sim"), Peer("real_sim") as peer:
        peer.wait_for(lambda: "ready for a goal" in peer.statuses.get("planner", ""))
        for command in commands:
            arguments = shlex.split(
                command.replace(" /steap/", " /real_sim/steap/").replace("$PWD", "."), comments=True
            )
            result = ros2(*arguments[1:])
            assert re.search("SUCCEEDED|success=True|publishing #", result.stdout), result.stdout


@needs_ros
@pytest.mark.wall_clock
def test_robot_arrives_after_a_restart_and_tf2_knows_where(tmp_path):
    import tf2_ros

    arguments = "robot:=planar2", f"map:={write_map(tmp_path)}"
    with launched(tmp_path, "robot", *arguments) as pids, RealTimeRobot("real_robot") as robot:
        buffer = tf2_ros.Buffer()
        tf2_ros.TransformListener(buffer, robot)
        robot.wait_for(lambda: len(robot.statuses) == 4)
        robot.localize()
        os.kill(pids("steap_planner")[0], signal.SIGKILL)
        robot.wait_for(lambda: len(pids("steap_planner")) == 2)
        robot.wait_until_discovered_by("planner")
        robot.wait_for_status("planner", "ready for a goal")
        robot.send_goal_pose(map_pose(2.5, 2.5, 0))
        robot.wait_for_status("planner", "from the goal")
        assert np.abs(robot.body.pose - [2.5, 2.5, 0]).max() < 0.05
        assert buffer.can_transform("map", "real_robot/odom", Time())


@needs_ros
@pytest.mark.wall_clock
def test_gazebo_drives_its_stand_in(tmp_path, monkeypatch):
    gazebo.install(tmp_path, monkeypatch)
    with launched(tmp_path, "gazebo") as pids, Peer("real_gazebo") as peer:
        truth = peer.collect(Odometry, "gazebo/truth")
        peer.wait_for(lambda: len(peer.statuses) == 7)
        peer.wait_for_status("planner", "ready for a goal")
        peer.send_goal_pose(map_pose(2.1, 1.8, 2.8))
        peer.wait_for_status("planner", "from the goal")
        assert read_pose(truth[-1].pose.pose) == pytest.approx([2.1, 1.8, 2.8], abs=0.05)
        assert len(pids()) == 12


@needs_ros
def test_mapping_takes_poses_through_tf2(tmp_path):
    settings = {
        "planar": True,
        "resolution": 0.05,
        "bounds": [-1.0, -1.0, 13.0, 8.0],
        "publish_period": 1.0,
    }
    (tmp_path / "params.yaml").write_text(
        yaml.safe_dump({"/**": {"ros__parameters": {"mapper": settings}}})
    )
    arguments = "robot:=planar2", "pose:=mocap", f"params_file:={tmp_path / 'params.yaml'}"
    with launched(tmp_path, "mapping", *arguments), RealTimeRobot("real_mapping") as robot:
        mocap = robot.create_publisher(PoseStamped, "mocap", 10)
        maps = robot.collect(OccupancyGrid, "map")
        robot.create_timer(0.03, lambda: mocap.publish(map_pose(*robot.body.pose)))
        robot.wait_for(lambda: maps and 100 in maps[-1].data)
        row = np.reshape(maps[-1].data, (maps[-1].info.height, -1))[50]  # y = 1.5
        assert row[80] == 0  # before the block
        assert 100 in row[98:103]  # its face
        assert row[160] == -1  # behind it


def test_the_frame_tree_agrees_with_tf2(rng):
    tf2_ros = pytest.importorskip("tf2_ros", reason="needs a ROS 2 installation")
    buffer = tf2_ros.Buffer()
    tree = FrameTree()
    edges = {"odom": "map", "base": "odom", "laser": "base", "marker": "map"}
    for child, parent in edges.items():
        for stamp in [None] if child == "laser" else (10.0, 10.1, 10.2):
            T = se3.from_rpy(rng.normal(size=3), rng.uniform(-1, 1, 3))
            message = TransformStamped(
                header=write_header(stamp or 0, parent), child_frame_id=child
            )
            message.transform = write_transform(T)
            (buffer.set_transform if stamp else buffer.set_transform_static)(message, "test")
            tree.add(parent, child, T, stamp)
    for target, source in itertools.permutations(["map", *edges], 2):
        stamp = rng.uniform(10, 10.2)
        expected = read_transform(
            buffer.lookup_transform(target, source, Time(seconds=stamp)).transform
        )
        assert tree.lookup(target, source, stamp) == pytest.approx(expected, abs=1e-6)
