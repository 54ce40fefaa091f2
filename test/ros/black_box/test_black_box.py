"""The black box in a launched graph, and `steap replay`."""

import json
import re

import pytest
import yaml
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from rosbags.highlevel import AnyReader
from std_srvs.srv import Trigger

from helpers.ros_support import Launch, Peer, map_pose
from helpers.support import ROOT, write_scenario
from steap_ros.cli.main import main
from steap_ros.nodes.launch.graphs import describe_graph
from steap_ros.recordings.opening import open_recording


def replay(box, folder):
    assert main(["replay", str(box), "--out", str(folder)]) == 0
    assert (folder / "replay.png").stat().st_size > 10_000
    return json.loads((folder / "replay.json").read_text())


def test_a_failure_is_saved_and_replayed_and_a_bad_disk_gives_one_warning(tmp_path, capsys):
    folder = tmp_path / "boxes"
    params = tmp_path / "params.yaml"
    settings = {"black_box": {"folder": str(folder), "seconds": 1}, "planner": {"speed_scale": 0.1}}
    params.write_text(yaml.safe_dump({"/**": {"ros__parameters": settings}}))
    scenario = write_scenario(tmp_path, robot="rover", goal={})
    arguments = f"scenario:={scenario}", f"params_file:={params}", "black_box:=true"
    with (
        Launch(tmp_path, "sim", *arguments, "real_time_factor:=0") as launch,
        Peer(launch.namespace) as peer,
    ):
        estimates = peer.collect(Odometry, "steap/estimate")
        goals = peer.create_publisher(PoseStamped, "goal_pose", 5)
        stop = peer.create_client(Trigger, "steap/emergency_stop")
        peer.wait_for_status("planner", "ready for a goal")
        for name in ("black_box", "hardware"):
            peer.wait_until_discovered_by(name)
        for topic in ("goal_pose", "steap/emergency_stop", "cmd_vel", "steap/sdf"):
            subscriptions = peer.get_subscriptions_info_by_topic(f"/{launch.namespace}/{topic}")
            assert "black_box" not in [one.node_name for one in subscriptions]

        # The goal is older than the box, and so are the map and the initial pose.
        peer.publish_when_subscribed(1, goals, map_pose(8, 2, 0))
        peer.wait_for(lambda: estimates and estimates[-1].pose.pose.position.x > 1.8)
        peer.call(stop, Trigger.Request())
        peer.wait_for_status("black_box", "the last box is")
        (box,) = folder.iterdir()
        assert f"steap replay {box} " in launch.log

        box = box.rename(tmp_path / "box")
        folder.rmdir()
        folder.touch()
        # These fail at once, because the emergency stop is still engaged.
        goals.publish(map_pose(2, 5, 0))
        peer.wait_for_status("black_box", "cannot be saved")
        goals.publish(map_pose(3, 5, 0))
        peer.wait_for(lambda: launch.log.count("emergency_stop: ") == 3)
    assert len(re.findall(r"\[WARN\] \S*black_box", launch.log)) == 1

    with AnyReader([box]) as reader:  # It needs no definitions but the bag's own.
        for connection, _, data in reader.messages():
            reader.deserialize(data, connection.msgtype)
    assert next(iter(open_recording(box).readings())).is_scan

    summary = replay(box, tmp_path / "replay")
    assert "open loop" in capsys.readouterr().out
    assert summary["goal_time_s"] < 0
    assert summary["recorded"]["reason"] == summary["replayed"]["reason"] == "emergency_stop"
    assert summary["replayed"]["time_s"] == pytest.approx(summary["recorded"]["time_s"], abs=0.3)
    assert summary["estimate_difference_m"] < 0.1


def test_a_box_of_the_first_format_still_replays(tmp_path):
    summary = replay(ROOT / "test/compatibility/black_box_version_1", tmp_path)
    assert summary["recorded"]["reason"] == summary["replayed"]["reason"] == "goal_in_collision"
    assert "the keep-out zone 'spill'" in summary["replayed"]["message"]
    assert summary["estimate_difference_m"] < 0.05


@pytest.mark.parametrize(
    ("graph", "given", "has_one"),
    [
        ("sim", {}, True),
        ("sim", {"black_box": "false"}, False),
        ("robot", {"machine": "robot", "robot": "rover"}, False),
    ],
)
def test_it_runs_beside_the_planner_and_the_graph_does_not_need_it(tmp_path, graph, given, has_one):
    if graph == "sim":
        given = given | {"scenario": str(write_scenario(tmp_path))}
    nodes = [node for node in describe_graph(graph, given).nodes if node.name == "black_box"]
    assert [node.required for node in nodes] == [False] * has_one
