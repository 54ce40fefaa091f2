"""`steap launch sim`, which runs in lockstep."""

import os
import pathlib
import re
import signal
import time

import numpy as np
import pytest
import yaml
from geometry_msgs.msg import Twist
from nav_msgs.msg import OccupancyGrid, Odometry, Path
from rcl_interfaces.srv import DescribeParameters
from rclpy.qos import DurabilityPolicy, QoSProfile
from rosgraph_msgs.msg import Clock
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from helpers.ros_support import HANG_TIMEOUT, Launch, Peer, map_pose
from helpers.support import ROOT, read_summary, read_table, write_planar2, write_scenario
from steap_ros.benchmarks.faults import suite
from steap_ros.errors import InputError
from steap_ros.nodes.launch.graphs import describe_graph
from steap_ros.settings import Settings
from steap_ros.simulation.results import report

FAST = "real_time_factor:=0"


def write_short_demo(folder):
    """The demo in its corner by the first table. test_closed_loop.py drives the whole of it."""
    demo = yaml.safe_load((ROOT / "worlds/room.yaml").read_text())
    furniture = [box for box in demo["world"]["boxes"] if max(box["center"][:2]) < 4]
    demo["world"] = {"room": [0, 0, 4.3, 4.2], "boxes": furniture}
    joints = {name: position + 0.8 for name, position in demo["start"]["joints"].items()}
    demo["start"]["base"] = [1.7, 1.0, 1.2]
    demo["goal"] = {"base": [2.2, 2.3, 1.1], "joints": joints}
    path = folder / "demo.yaml"
    path.write_text(yaml.safe_dump(demo))
    return path


def test_the_demo_maps_the_room_and_arrives(tmp_path):
    scenario = write_short_demo(tmp_path)
    with Launch(tmp_path, "sim", f"scenario:={scenario}", f"out:={tmp_path}", FAST) as launch:
        assert launch.process.wait(2 * HANG_TIMEOUT) == 0
    assert len(launch.pids) == 5
    assert not launch.survivors()
    assert "Traceback" not in launch.log
    assert "[ERROR]" not in launch.log
    assert "surveying the room" in launch.log
    summary = read_summary(tmp_path)
    _, truth = read_table(tmp_path / "truth.csv")
    assert summary["success"]
    assert summary["goal_error_m"] < 0.05
    assert (tmp_path / "run.png").exists()
    rates = np.abs(np.diff(truth[:, 1:], axis=0)) / 0.02
    base_moves = rates[:, :2].max(axis=1) > 0.1
    arm_moves = rates[:, 3:].max(axis=1) > 0.05
    assert np.mean(base_moves & arm_moves) > 0.5


def test_a_run_is_the_same_on_a_machine_that_stalls_and_is_never_ahead_of_real_time(tmp_path):
    arguments = "sim", f"scenario:={write_scenario(tmp_path, goal={'base': [2.3, 2.5, 0.3]})}"
    folders = calm_folder, stalled_folder = tmp_path / "calm", tmp_path / "stalled"
    for folder in folders:
        folder.mkdir()
    began = time.monotonic()
    with (
        Launch(calm_folder, *arguments, f"out:={calm_folder}", "black_box:=true") as calm,
        Launch(stalled_folder, *arguments, f"out:={stalled_folder}") as launch,
        Peer(launch.namespace) as peer,
    ):
        times = []
        peer.create_subscription(
            Clock,
            f"/{calm.namespace}/clock",
            lambda tick: times.append((time.monotonic(), seconds_of(tick))),
            10,
        )
        commands = peer.collect(Twist, "cmd_vel")
        peer.wait_for(lambda: commands and commands[-1] != Twist())
        # Each stall is longer than any watchdog would allow in real time.
        for name, pid in launch.pids.items():
            os.kill(pid, signal.SIGSTOP)
            if name == "planner":
                peer.wait_for_status("simulator", "simulated time waits for: planner")
            else:
                end = time.monotonic() + 1.1
                peer.wait_for(lambda: time.monotonic() > end)  # noqa: B023
            os.kill(pid, signal.SIGCONT)
            count = len(commands)
            peer.wait_for(lambda: len(commands) > count + 2 or launch.process.poll() is not None)  # noqa: B023
        peer.wait_for(lambda: None not in (calm.process.poll(), launch.process.poll()))
    assert calm.process.returncode == launch.process.returncode == 0
    assert "black_box" in calm.pids  # It makes no difference, and saves nothing of an arrival.
    assert not list(calm_folder.rglob("*.mcap"))
    assert times
    assert all(wall - began > simulated for wall, simulated in times)
    assert float(re.search(r"ran at (\S+) times real time", calm.log)[1]) < 1.05
    for name in ("truth.csv", "estimate.csv"):
        assert (tmp_path / "calm" / name).read_text() == (tmp_path / "stalled" / name).read_text()


def seconds_of(tick):
    return tick.clock.sec + 1e-9 * tick.clock.nanosec


def test_a_failed_mission_exits_1(tmp_path):
    """The robot never moves, so this can do without the lockstep, and without /clock."""
    scenario = write_scenario(tmp_path, goal={"base": [4.5, 2, 0]})
    # The settings that an earlier run has left are this one's input.
    report.write_summary(tmp_path, {}, Settings())
    (tmp_path / "summary.json").unlink()
    arguments = f"scenario:={scenario}", f"params_file:={tmp_path}/settings.yaml"
    with Launch(tmp_path, "sim", *arguments, f"out:={tmp_path}", "use_sim_time:=false") as launch:
        assert launch.process.wait(HANG_TIMEOUT) == 1
    assert (tmp_path / "settings.2.yaml").is_file()
    assert read_summary(tmp_path)["reason"] == "goal_in_collision"


def test_the_simulation_takes_goals_and_feeds_the_displays(tmp_path):
    with (
        Launch(tmp_path, "sim", f"scenario:={write_scenario(tmp_path)}") as launch,
        Peer(launch.namespace) as peer,
    ):
        planned = peer.collect(Path, "steap/planned_path")
        markers = peer.collect(MarkerArray, "steap/markers")
        trail = peer.collect(Path, "steap/estimated_path")
        tf = peer.collect(TFMessage, "/tf")
        estimates = peer.collect(Odometry, "steap/estimate")
        commands = peer.collect(Twist, "cmd_vel")
        peer.wait_for_status("planner", "ready for a goal")
        maps = peer.collect(
            OccupancyGrid, "map", QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        )
        assert not any(command.linear.x for command in commands)
        for name, pid in launch.pids.items():  # A forked node has its own name for ps and pgrep.
            command_line = pathlib.Path(f"/proc/{pid}/cmdline").read_text().replace("\0", " ")
            assert f"steap_ros.nodes.main {name}" in command_line
        client = peer.create_client(DescribeParameters, "planner/describe_parameters")
        for name in ("mapper", "simulator", "planner"):
            peer.wait_until_discovered_by(name)
        peer.send_goal_pose(map_pose(2, 4, 0))
        peer.wait_for_status("planner", "from the goal")
        peer.wait_for(lambda: maps and len(peer.statuses) == 5)
        assert estimates[-1].header.stamp.sec < 1000  # Simulated time.
        assert estimates[-1].pose.pose.position.y == pytest.approx(4, abs=0.05)
        assert trail[-1].poses[0].pose.position.y == pytest.approx(2, abs=0.05)
        first_plan = next(path for path in planned if path.poses)
        assert first_plan.poses[-1].pose.position.y == pytest.approx(4, abs=1e-3)
        assert any(marker.points for marker in markers[-1].markers)
        assert {(t.header.frame_id, t.child_frame_id) for m in tf for t in m.transforms} >= {
            ("map", f"{launch.namespace}/odom")
        }
        info = maps[0].info
        cells = np.reshape(maps[0].data, (maps[0].info.height, -1))
        column = cells[:, int(4.8 / info.resolution)]
        assert [column[int((y + 0.3) / info.resolution)] for y in (2.5, 5)] == [100, 0]

        names = [
            name
            for name, _ in peer.get_topic_names_and_types() + peer.get_service_names_and_types()
        ]
        own = {
            name.removeprefix(f"/{launch.namespace}/")
            for name in names
            if f"/{launch.namespace}/" in name
        }
        standard = "parameter|_action|type_description|^clock$|transition|/(change|get)_.*states?$"
        own = {name for name in own if not re.search(standard, name)}
        page = "".join((ROOT / "docs" / name).read_text() for name in ("ros.md", "nav2.md"))
        assert [name for name in own if f"`{name}`" not in page] == []
        actions, for_rviz = {"steap/move", "steap/plan"}, {"steap/ghost", "steap/status_text"}
        assert set(re.findall(r"`(steap/\w+)`", page)) - own == actions | for_rviz

        answer = peer.call(client, DescribeParameters.Request(names=["planner.margin", "robot"]))
        assert all(descriptor.description for descriptor in answer.descriptors)
        assert answer.descriptors[1].read_only


def test_a_fixed_arm_takes_an_object_round_a_known_one(tmp_path):
    ball = {"name": "ball", "center": [0, -1.1, 0.38], "radius": 0.05}
    world = {
        "spheres": [ball],
        "cylinders": [{"center": [0.55, 0.85, 0.5], "radius": 0.05, "height": 1}],
    }
    goals = {"goal": {"tool": {"position": [0, -0.9, 0.38]}}, "start": {"joints": {"joint2": -1.5}}}
    goals["then"] = [{"attach": "ball", "joints": {"joint1": 2.2, "joint2": 0}}]
    path = write_scenario(
        tmp_path, robot=write_planar2(tmp_path, {"type": "fixed"}), world=world, **goals
    )
    with Launch(tmp_path, "sim", f"scenario:={path}", f"out:={tmp_path}", FAST) as launch:
        assert launch.process.wait(HANG_TIMEOUT) == 0
        assert launch.log.count("arrived:") == 2
    assert np.abs(read_table(tmp_path / "truth.csv")[1][:, 1:4]).max() < 1e-3


def test_two_robots_share_nothing_but_the_map_frame():
    result = suite.two_robots()
    assert result["arrivals"] == 2
    assert result["shared"] == []
    assert len(result["frames"]) == 4


@pytest.mark.parametrize(
    ("given", "lockstep", "factor"),
    [
        ({}, True, 1),
        ({"use_sim_time": "false"}, False, 1),
        ({"real_time_factor": "2.5"}, True, 2.5),
    ],
)
def test_lockstep_at_real_time_is_the_default(given, lockstep, factor):
    nodes = describe_graph("sim", given).nodes
    assert {node.parameters["lockstep"] for node in nodes} == {lockstep}
    assert nodes[-1].parameters["real_time_factor"] == factor


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"lockstep": "true", "use_sim_time": "false"}, "needs simulated time"),
        ({"lockstep": "false", "real_time_factor": "2"}, "only in lockstep"),
        *(
            ({"real_time_factor": text}, "should be a number")
            for text in ("-1", "nan", "inf", "1,5", "")
        ),
    ],
)
def test_a_pace_that_cannot_be_kept_is_refused(given, cause):
    with pytest.raises(InputError, match=cause):
        describe_graph("sim", given)
