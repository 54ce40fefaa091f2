"""The graph `robot` as separate processes, in lockstep with a robot that is not our simulator."""

import os
import signal
from contextlib import contextmanager

import numpy as np
import pytest
from geometry_msgs.msg import PoseStamped, Twist
from nav_msgs.msg import Path
from std_msgs.msg import Bool, Float64MultiArray
from std_srvs.srv import Trigger
from steap_msgs.msg import SceneChange, Solid, Trajectory
from steap_msgs.srv import ChangeScene

from helpers.ros_support import Launch, map_pose
from stand_ins.outside_robot import SteppedRobot, write_map
from steap_ros.nodes.common.lockstep.mailbox import transient_local_qos


@contextmanager
def localized_graph(folder, *more):
    arguments = (
        "robot",
        "robot:=planar2",
        f"map:={write_map(folder)}",
        "drivers:=generic",
        "rviz:=false",
        *more,
    )
    with (
        Launch(folder, *arguments, variant="lockstep") as launch,
        SteppedRobot(launch.namespace) as robot,
    ):
        robot.localize()
        yield launch, robot
        assert "Traceback" not in launch.log
        assert "was lost" not in launch.log


@pytest.fixture
def graph(tmp_path):
    with localized_graph(tmp_path) as both:
        yield both


def test_a_dry_run_shows_a_plan_and_sends_nothing(tmp_path):
    with localized_graph(tmp_path, "dry_run:=true") as (launch, robot):
        # These would also get what was published before.
        sent = [robot.collect(Twist, "cmd_vel", transient_local_qos(1))]
        sent.append(
            robot.collect(
                Float64MultiArray, "arm_velocity_controller/commands", transient_local_qos(1)
            )
        )
        paths = robot.collect(Path, "steap/planned_path")
        robot.wait_until_discovered_by("planner")
        robot.wait_until_discovered_by("hardware")
        robot.publish_when_subscribed(1, robot.goals, map_pose(7, 2, 0))
        robot.run_until_the_goal_ends()
        robot.wait_for_status("planner", "a dry run")
        robot.wait_for(lambda: paths and paths[-1].poses)
        assert paths[-1].poses[-1].pose.position.x == pytest.approx(7, abs=0.05)
        launch.press_ctrl_c()
        robot.wait_for(lambda: launch.process.poll() is not None)
        assert sent == [[], []]


def test_a_plan_leaves_the_display_when_the_pose_is_lost(graph):
    _, robot = graph
    paths = robot.collect(Path, "steap/planned_path")
    robot.wait_until_discovered_by("planner")
    robot.send(map_pose(7.3, 1.8, 1.5))
    robot.run_until(lambda: paths and paths[-1].poses)
    off_the_map = robot.body.rough_pose()
    off_the_map.pose.pose.position.x = 50.0
    robot.publish_when_subscribed(2, robot.initial_poses, off_the_map)
    robot.run_until(lambda: not paths[-1].poses, seconds=5)


def test_goals_are_reached_preempted_canceled_and_stopped(graph):
    launch, robot = graph
    body = robot.body
    cancel_client = robot.create_client(Trigger, "steap/cancel")
    release_client = robot.create_client(Trigger, "steap/release")
    robot.wait_until_discovered_by("planner")
    robot.wait_until_discovered_by("hardware")

    def get_under_way():
        handle = robot.send(map_pose(7.3, 1.8, 1.5))
        robot.run_until(lambda: np.abs(body.command[:2]).max() > 0.4)
        return handle

    def assert_stops_short(handle, reason):
        robot.run_for(0.5)
        assert not body.command.any()
        assert body.pose[0] < 4
        assert robot.result_of(handle).reason == reason

    first = robot.send(map_pose(2, 5.5, 0))
    robot.run_until(lambda: body.has_moved)
    second = get_under_way()
    assert robot.result_of(first).reason == "preempted"
    robot.wait_for_result(second.cancel_goal_async())
    assert_stops_short(second, "canceled")

    handle = get_under_way()
    assert robot.call(cancel_client, Trigger.Request()).message == "canceled"
    assert_stops_short(handle, "canceled")

    handle = get_under_way()
    robot.publish_when_subscribed(1, robot.button, Bool(data=True))
    robot.run_for(robot.TICK)
    assert robot.call(release_client, Trigger.Request()).message.startswith("released")
    assert_stops_short(handle, "emergency_stop")

    robot.publish_when_subscribed(1, robot.goals, map_pose(7.3, 1.8, 1.5))
    robot.run_until_the_goal_ends()
    assert np.abs(body.pose - [7.3, 1.8, 1.5]).max() < 0.05
    assert np.abs(body.joints - [0.4, -0.3]).max() < 0.02

    feedback = []
    handle = robot.send(map_pose(7, 3.3, 3), {"joint2": 2.0}, feedback.append)
    robot.run_until_the_goal_ends()
    assert robot.result_of(handle).reason == "arrived"
    assert not body.command.any()
    assert body.min_clearance > 0
    assert np.abs(body.pose - [7, 3.3, 3]).max() < 0.05
    assert np.abs(body.joints - [0.4, 2.0]).max() < 0.02
    assert max(message.feedback.distance_left for message in feedback) > 1.4
    assert launch.log.count("arrived:") == 2


def test_bad_requests_are_named_and_restarted_nodes_carry_on(graph):
    launch, robot = graph
    scene_client = robot.create_client(ChangeScene, "steap/change_scene")
    elsewhere = map_pose(2, 4, 0)
    elsewhere.header.frame_id = "kitchen"

    def result_of(pose, joints=None):
        handle = robot.send(pose, joints)
        robot.run_until_the_goal_ends()
        return robot.result_of(handle)

    for pose, joints, reason, cause in [
        (map_pose(4.5, 2, 0), {}, "goal_in_collision", "base_link"),
        (map_pose(10.5, 3, 1.57), {}, "unreachable", "no path"),
        (map_pose(2, 4, 0), {"elbow": 1.0}, "invalid_goal", "unknown joint 'elbow'"),
        (map_pose(2, 4, 0), {"joint1": np.nan}, "invalid_goal", "nan"),
        (map_pose(np.nan, 4, 0), {}, "invalid_goal", "NaN"),
        (elsewhere, {}, "invalid_goal", "frame 'kitchen'"),
        (PoseStamped(), {"joint1": 1.0}, "invalid_goal", "only joints are set"),
    ]:
        result = result_of(pose, joints)
        assert result.reason == reason
        assert cause in result.message
        assert cause in launch.log
    robot.publish_when_subscribed(1, robot.goals, map_pose(2, np.inf, 0))
    robot.run_for(robot.TICK)
    robot.wait_for_status("planner", "goal_pose: the pose holds a NaN or an infinity")

    def change(**fields):
        return robot.call(scene_client, ChangeScene.Request(change=SceneChange(**fields))).message

    crate = Solid(name="crate", type="box", size=[0.5, 0.5, 1.0], pose=map_pose(2, 5, 0))
    stick = Solid(name="stick", type="cylinder", size=[0.02, 0.2], pose=map_pose(0.1, 0, 0))
    stick.pose.header.frame_id = "tip"
    robot.wait_until_discovered_by("planner")
    assert "[radius, height]" in change(add=[crate, Solid(name="can", type="cylinder", size=[1.0])])
    assert change(add=[crate, stick]) == "known: crate; in the hand: stick"
    assert result_of(map_pose(2, 5, 0)).reason == "goal_in_collision"

    os.kill(launch.pids["planner"], signal.SIGKILL)
    robot.run_for(1.0)  # Time stands until the new planner answers.
    assert robot.wait_until_discovered_by("planner") == "ready for a goal"
    assert change() == "known: crate; in the hand: stick"
    assert not robot.body.has_moved

    for name in ("localizer", "mapper"):  # The goal outlasts these two.
        handle = robot.send(map_pose(2, 3.0 if name == "localizer" else 2.2, 0))
        robot.run_until(lambda: np.abs(robot.body.command[:2]).max() > 0.3)
        os.kill(launch.pids[name], signal.SIGKILL)
        robot.run_until_the_goal_ends()
        assert robot.result_of(handle).reason == "arrived"
        assert launch.log.count(f"{name}] started") == 2
    assert np.abs(robot.body.pose - [2, 2.2, 0]).max() < 0.05

    # A publisher outside the lockstep is received too, even if it latches like `ros2 topic pub`.
    outsider = robot.create_publisher(Trajectory, "steap/trajectory", transient_local_qos(1))

    def is_refused():
        outsider.publish(Trajectory(times=[0.0]))
        return (
            "steap/trajectory leaves the lockstep" in launch.log
            and "should be in the frame" in launch.log
        )

    robot.run_until(is_refused, seconds=3600)
    assert launch.log.count("leaves the lockstep") == 1
