"""The nodes as separate processes."""

import os
import re
import signal

import numpy as np
import pytest
from geometry_msgs.msg import PoseStamped, Twist
from nav_msgs.msg import OccupancyGrid, Odometry, Path
from rcl_interfaces.srv import DescribeParameters
from rclpy.action import ActionClient
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_srvs.srv import Trigger
from steap_msgs.action import Move
from steap_msgs.msg import SceneChange, Solid
from steap_msgs.srv import ChangeScene
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from ros_support import Launch, OutsideRobot, Peer, map_pose, write_map
from support import ROOT, read_summary, read_table, write_planar2, write_scenario


@pytest.fixture
def graph(tmp_path):
    words = "robot", "robot:=planar2", f"map:={write_map(tmp_path)}", "drivers:=generic", "rviz:=false"
    with Launch(tmp_path, *words) as launch, OutsideRobot(launch.namespace) as robot:
        robot.localize()
        yield launch, robot
        assert "Traceback" not in launch.log


def send(robot, pose, joints=None, feedback=None):
    client = ActionClient(robot, Move, "steap/move")
    robot.wait_for(client.server_is_ready)
    goal = Move.Goal(base=pose, joint_names=list(joints or {}), joint_positions=list((joints or {}).values()))
    accepted = client.send_goal_async(goal, feedback)
    robot.wait_for(accepted.done)
    return accepted.result()


def result_of(robot, handle):
    future = handle.get_result_async()
    robot.wait_for(future.done)
    return future.result().result


def get_under_way(robot):
    robot.goals.publish(map_pose(7.3, 1.8, 1.5))
    robot.wait_for(lambda: np.abs(robot.command[:2]).max() > 0.5)


def test_the_demo_maps_the_room_and_arrives(tmp_path):
    with Launch(tmp_path, "sim", f"out:={tmp_path}") as launch:
        assert launch.process.wait(240) == 0
    assert len(launch.pids) == 5 and not launch.survivors() and "Traceback" not in launch.log
    summary, (_, truth) = read_summary(tmp_path), read_table(tmp_path / "truth.csv")
    assert summary["success"] and summary["goal_error_m"] < 0.05 and (tmp_path / "run.png").exists()
    rates = np.abs(np.diff(truth[:, 1:], axis=0)) / 0.02
    assert np.mean((rates[:, :2].max(axis=1) > 0.1) & (rates[:, 3:].max(axis=1) > 0.05)) > 0.5  # Base and arm together.


def test_a_failed_mission_exits_1(tmp_path):
    scenario = write_scenario(tmp_path, goal={"base": [4.5, 2, 0]})
    with Launch(tmp_path, "sim", f"scenario:={scenario}", f"out:={tmp_path}", "use_sim_time:=false") as launch:
        assert launch.process.wait(120) == 1
    assert read_summary(tmp_path)["reason"] == "goal_in_collision"


def test_the_simulation_takes_goals_and_feeds_the_displays(tmp_path):
    with Launch(tmp_path, "sim", f"scenario:={write_scenario(tmp_path)}") as launch, Peer(launch.namespace) as peer:
        planned, markers = (peer.collect(Path, "steap/planned_path"), peer.collect(MarkerArray, "steap/markers"))
        trail, tf = peer.collect(Path, "steap/estimated_path"), peer.collect(TFMessage, "/tf")
        estimates, commands = peer.collect(Odometry, "steap/estimate"), peer.collect(Twist, "cmd_vel")
        peer.wait_for_status("planner", "ready for a goal")
        maps = peer.collect(OccupancyGrid, "map", QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL))
        assert not any(command.linear.x for command in commands)
        peer.goals.publish(map_pose(2, 4, 0))
        peer.wait_for_status("planner", "from the goal")
        assert len(peer.statuses) == 5 and estimates[-1].header.stamp.sec < 1000  # Simulated time.
        assert estimates[-1].pose.pose.position.y == pytest.approx(4, abs=0.05)
        assert trail[-1].poses[0].pose.position.y == pytest.approx(2, abs=0.05)
        assert next(path for path in planned if path.poses).poses[-1].pose.position.y == pytest.approx(4, abs=1e-3)
        assert any(marker.points for marker in markers[-1].markers)
        assert {(t.header.frame_id, t.child_frame_id) for m in tf for t in m.transforms} >= {
            ("map", f"{launch.namespace}/odom")
        }
        info, cells = maps[0].info, np.reshape(maps[0].data, (maps[0].info.height, -1))
        assert [cells[int((y + 0.3) / info.resolution), int(4.8 / info.resolution)] for y in (2.5, 5)] == [100, 0]

        names = [name for name, _ in peer.get_topic_names_and_types() + peer.get_service_names_and_types()]
        own = {name.removeprefix(f"/{launch.namespace}/") for name in names if f"/{launch.namespace}/" in name}
        own = {name for name in own if not re.search("parameter|_action|type_description|^clock$", name)}
        page = (ROOT / "docs/ros.md").read_text()
        assert [name for name in own if f"`{name}`" not in page] == []
        assert set(re.findall(r"`(steap/\w+)`", page)) - own == {"steap/move"}

        client = peer.create_client(DescribeParameters, "planner/describe_parameters")
        peer.wait_for(client.service_is_ready)
        answer = client.call_async(DescribeParameters.Request(names=["planner.margin", "robot"]))
        peer.wait_for(answer.done)
        assert [bool(d.description) and d.read_only for d in answer.result().descriptors] == [True, True]


def test_an_outside_robot_reaches_goals_by_topic_and_by_action(graph):
    _, robot = graph
    robot.goals.publish(map_pose(7.3, 1.8, 1.5))
    robot.wait_for_status("planner", "from the goal")
    assert np.abs(robot.pose - [7.3, 1.8, 1.5]).max() < 0.05 and np.abs(robot.joints - [0.4, -0.3]).max() < 0.02
    feedback = []
    result = result_of(robot, send(robot, map_pose(6.5, 5, 3), {"joint2": 2.0}, feedback.append))
    assert result.reason == "arrived" and not robot.command.any() and robot.least_gap > 0
    assert np.abs(robot.pose - [6.5, 5, 3]).max() < 0.05 and np.abs(robot.joints - [0.4, 2.0]).max() < 0.02
    assert max(message.feedback.distance_left for message in feedback) > 3


def test_bad_goals_and_objects_are_named_and_move_nothing(graph):
    launch, robot = graph
    elsewhere = map_pose(2, 4, 0)
    elsewhere.header.frame_id = "odom"
    for pose, joints, reason, cause in [
        (map_pose(4.5, 2, 0), {}, "goal_in_collision", "base_link"),
        (map_pose(10.5, 3, 1.57), {}, "unreachable", "no path"),
        (map_pose(2, 4, 0), {"elbow": 1.0}, "invalid_goal", "unknown joint 'elbow'"),
        (map_pose(2, 4, 0), {"joint1": np.nan}, "invalid_goal", "nan"),
        (map_pose(np.nan, 4, 0), {}, "invalid_goal", "NaN"),
        (elsewhere, {}, "invalid_goal", "frame 'odom'"),
        (PoseStamped(), {"joint1": 1.0}, "invalid_goal", "only joints are set"),
    ]:
        result = result_of(robot, send(robot, pose, joints))
        assert result.reason == reason and cause in result.message and cause in launch.log
    robot.goals.publish(map_pose(2, np.inf, 0))
    robot.wait_for_status("planner", "goal_pose: the pose holds a NaN or an infinity")
    assert not robot.has_moved
    check_that_known_objects_are_changed_by_service_and_outlast_the_planner(launch, robot)


def test_goals_are_preempted_and_canceled(graph):
    _, robot = graph
    canceller, first = robot.create_client(Trigger, "steap/cancel"), send(robot, map_pose(2, 5.5, 0))
    robot.wait_for(lambda: robot.has_moved)
    second = send(robot, map_pose(7.3, 1.8, 1.5))
    assert result_of(robot, first).reason == "preempted"
    robot.wait_for(lambda: np.abs(robot.command[:2]).max() > 0.5)
    second.cancel_goal_async()
    assert result_of(robot, second).reason == "canceled"
    robot.wait_for(lambda: not robot.command.any())
    get_under_way(robot)
    robot.wait_for(canceller.call_async(Trigger.Request()).done)
    robot.idle(1.5)
    assert not robot.command.any() and robot.pose[0] < 7


@pytest.mark.parametrize("victim", ["ctrl-c", "launcher"])
def test_the_robot_stops_and_no_process_is_left(graph, victim):
    launch, robot = graph
    get_under_way(robot)
    if victim == "ctrl-c":
        launch.press_ctrl_c()
    else:
        os.kill(launch.process.pid, signal.SIGKILL)
    robot.wait_for(lambda: launch.process.poll() is not None and not launch.survivors())
    robot.idle(0.3)
    assert not robot.command.any()
    assert launch.process.returncode == {"ctrl-c": 0, "launcher": -signal.SIGKILL}[victim]


def test_repeated_messages_neither_abort_nor_restart_a_goal(graph):
    launch, robot = graph
    robot.create_timer(0.5, robot.send_initial_pose)
    robot.create_timer(0.5, lambda: robot.goals.publish(map_pose(2.5, 4.5, 0)))
    robot.wait_for_status("planner", "from the goal")
    robot.idle(1.5)
    assert np.abs(robot.pose - [2.5, 4.5, 0]).max() < 0.05 and launch.log.count("new goal") == 1


def test_a_stopped_clock_stops_the_robot_and_a_stopped_demo_is_no_success(tmp_path):
    words = "sim", f"scenario:={write_scenario(tmp_path)}", f"out:={tmp_path}"
    with Launch(tmp_path, *words) as launch, Peer(launch.namespace) as peer:
        commands = peer.collect(Twist, "cmd_vel")
        peer.wait_for(lambda: commands and commands[-1].linear.x > 0.3)
        os.kill(launch.pids["simulator"], signal.SIGSTOP)
        peer.wait_for(lambda: commands[-1] == Twist())
        os.kill(launch.pids["simulator"], signal.SIGTERM)
        os.kill(launch.pids["simulator"], signal.SIGCONT)
        assert launch.process.wait(30) == 1


def test_a_robot_that_only_obeys_cmd_vel_gets_round_with_its_arm_as_it_is(tmp_path):
    words = "robot", "robot:=planar2", f"map:={write_map(tmp_path)}"
    with Launch(tmp_path, *words) as launch, OutsideRobot(launch.namespace, obeys_arm=False) as robot:
        robot.localize()
        assert result_of(robot, send(robot, map_pose(7.3, 1.8, 1.5))).reason == "arrived"
        assert np.abs(robot.pose - [7.3, 1.8, 1.5]).max() < 0.05 and robot.least_gap > 0


def test_a_fixed_arm_takes_an_object_round_a_known_one(tmp_path):
    ball = {"name": "ball", "center": [0, -1.1, 0.38], "radius": 0.05}
    world = {"spheres": [ball], "cylinders": [{"center": [0.55, 0.85, 0.5], "radius": 0.05, "height": 1}]}
    goals = {"goal": {"tool": {"position": [0, -0.9, 0.38]}}, "start": {"joints": {"joint2": -1.5}}}
    goals["then"] = [{"attach": "ball", "joints": {"joint1": 2.2, "joint2": 0}}]
    path = write_scenario(tmp_path, robot=write_planar2(tmp_path, {"type": "fixed"}), world=world, **goals)
    with Launch(tmp_path, "sim", f"scenario:={path}", f"out:={tmp_path}") as launch:
        assert launch.process.wait(120) == 0 and launch.log.count("arrived:") == 2
    assert np.abs(read_table(tmp_path / "truth.csv")[1][:, 1:4]).max() < 1e-3


def check_that_known_objects_are_changed_by_service_and_outlast_the_planner(launch, robot):
    client = robot.create_client(ChangeScene, "steap/change_scene")

    def change(**fields):
        answers = []
        timer = robot.create_timer(
            0.3, lambda: answers.append(client.call_async(ChangeScene.Request(change=SceneChange(**fields))))
        )
        done = robot.wait_for(lambda: next(filter(lambda answer: answer.done(), answers), None))
        timer.cancel()
        return done.result()

    crate = Solid(name="crate", type="box", size=[0.5, 0.5, 1.0], pose=map_pose(2, 5, 0))
    stick = Solid(name="stick", type="cylinder", size=[0.02, 0.2], pose=map_pose(0.1, 0, 0))
    stick.pose.header.frame_id = "tip"
    assert "[radius, height]" in change(add=[crate, Solid(name="can", type="cylinder", size=[1.0])]).message
    assert change(add=[crate, stick]).message == "known: crate; in the hand: stick"
    assert result_of(robot, send(robot, map_pose(2, 5, 0))).reason == "goal_in_collision"
    os.kill(launch.pids["planner"], signal.SIGKILL)
    assert change().message == "known: crate; in the hand: stick" and not robot.has_moved
