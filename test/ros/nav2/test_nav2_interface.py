"""Nav2's clients against the graph `robot`, in lockstep with a robot that is not our simulator."""

from itertools import groupby

import numpy as np
import pytest
from action_msgs.msg import GoalStatus
from geometry_msgs.msg import PoseWithCovarianceStamped, TransformStamped
from lifecycle_msgs.srv import GetState
from nav2_msgs.action import (
    ComputePathToPose,
    FollowWaypoints,
    NavigateThroughPoses,
    NavigateToPose,
)
from nav2_msgs.msg import WaypointStatus
from nav2_msgs.srv import ClearEntireCostmap
from nav_msgs.msg import Goals
from rclpy.action import ActionClient
from std_msgs.msg import Header
from std_srvs.srv import Trigger
from steap_msgs.action import Plan
from steap_msgs.msg import Trajectory
from tf2_msgs.msg import TFMessage

from helpers.ros_support import Launch, map_pose
from stand_ins.outside_robot import WALLS, SteppedRobot, write_map
from steap_ros.nodes.common.node import TRANSIENT_LOCAL_QOS
from steap_ros.nodes.launch.graphs import describe_graph

ACTIONS = {
    NavigateToPose: "navigate_to_pose",
    NavigateThroughPoses: "navigate_through_poses",
    FollowWaypoints: "follow_waypoints",
    ComputePathToPose: "compute_path_to_pose",
    Plan: "steap/plan",
}
IN_THE_BLOCK = (4.5, 2, 0)


class Client(SteppedRobot):
    def __init__(self, namespace):
        super().__init__(namespace)
        self.action_clients = {
            kind: ActionClient(self, kind, name) for kind, name in ACTIONS.items()
        }
        self.feedback = []

    def start(self, kind, **fields):
        """Send a goal. Returns its handle, and the future of its response."""
        self.feedback = feedback = []
        client = self.action_clients[kind]
        self.wait_for(client.server_is_ready)
        sent = client.send_goal_async(kind.Goal(**fields), lambda m: feedback.append(m.feedback))
        handle = self.wait_for_result(sent)
        return handle, handle.get_result_async()

    def finish(self, response):
        """Run until a goal has ended. Returns its status and its result."""
        self.run_until(response.done, seconds=600)
        return response.result().status, response.result().result

    def ask(self, kind, **fields):
        return self.finish(self.start(kind, **fields)[1])


def pose_in(frame, x, y, yaw):
    pose = map_pose(x, y, yaw)
    pose.header.frame_id = frame
    return pose


def seconds(duration):
    return duration.sec + 1e-9 * duration.nanosec


def assert_is_at(robot, *pose):
    assert np.abs(robot.body.pose - pose).max() < 0.06
    assert not robot.body.command.any()


def test_nav2s_clients_work_unchanged(tmp_path):
    """One graph serves all the parts, because its start takes longer than any of them."""
    arguments = "robot", "robot:=planar2", f"map:={write_map(tmp_path)}", "drivers:=generic"
    with (
        Launch(tmp_path, *arguments, variant="lockstep") as launch,
        Client(launch.namespace) as robot,
    ):
        a_goal_beside_the_robot_waits_until_that_is_localized(robot)
        the_commanders_wait_keeps_the_estimate(robot)
        paths_are_computed_without_a_motion(robot)
        a_plan_is_shown_until_a_goal_starts(robot)
        failures_have_nav2s_codes(robot)
        a_pose_is_reached_with_feedback(robot)
        poses_are_passed_in_order(robot)
        a_missed_waypoint_is_listed_and_is_no_success(robot)
        no_waypoint_follows_a_cancel_or_a_new_goal(robot)
        assert robot.body.min_clearance > 0
        assert "Traceback" not in launch.log


def a_goal_beside_the_robot_waits_until_that_is_localized(robot):
    robot.wait_for(lambda: robot.is_paused)
    robot.wait_until_discovered_by("planner")
    x, y, yaw = robot.body.pose
    ahead = pose_in("base_link", 0.5, 0, -yaw)
    handle, response = robot.start(NavigateToPose, pose=ahead)
    robot.run_until(lambda: robot.has_goal)
    robot.wait_for_result(handle.cancel_goal_async())
    assert robot.finish(response)[0] == GoalStatus.STATUS_CANCELED

    _, response = robot.start(NavigateToPose, pose=ahead)
    robot.give_initial_pose()
    assert robot.finish(response)[0] == GoalStatus.STATUS_SUCCEEDED
    assert_is_at(robot, x + 0.5 * np.cos(yaw), y + 0.5 * np.sin(yaw), 0)


def the_commanders_wait_keeps_the_estimate(robot):
    poses = robot.collect(PoseWithCovarianceStamped, "amcl_pose", TRANSIENT_LOCAL_QOS)
    clients = [robot.create_client(GetState, f"{n}/get_state") for n in ("amcl", "bt_navigator")]
    clear = robot.create_client(ClearEntireCostmap, "local_costmap/clear_entirely_local_costmap")
    robot.wait_until_discovered_by("planner")
    robot.wait_until_discovered_by("localizer")
    for client in clients:
        assert robot.call(client, GetState.Request()).current_state.label == "active"
    assert robot.call(clear, ClearEntireCostmap.Request()) is not None
    robot.wait_for(lambda: poses)  # Time stands still, so this one is latched.

    robot.initial_poses.publish(PoseWithCovarianceStamped(header=Header(frame_id="map")))
    robot.run_for(2.0)
    robot.wait_for(lambda: seconds(poses[-1].header.stamp) > seconds(poses[0].header.stamp) + 1.5)
    for message in poses:
        position = message.pose.pose.position
        assert [position.x, position.y] == pytest.approx(robot.body.pose[:2], abs=0.05)
        assert 0 < message.pose.covariance[0] < 0.01


def paths_are_computed_without_a_motion(robot):
    before = robot.body.pose.copy()
    for start in (None, map_pose(2, 5, 0)):
        fields = {"start": start, "use_start": True} if start else {}
        status, result = robot.ask(ComputePathToPose, goal=map_pose(7, 1.5, 0), **fields)
        assert (status, result.error_code) == (GoalStatus.STATUS_SUCCEEDED, 0)
        assert result.path.header.frame_id == "map"
        xy = np.array([[one.pose.position.x, one.pose.position.y] for one in result.path.poses])
        assert xy[0] == pytest.approx([2, 5] if start else before[:2], abs=0.05)
        assert xy[-1] == pytest.approx([7, 1.5], abs=0.01)
        assert np.linalg.norm(np.diff(xy, axis=0), axis=1).max() < 0.06
        gaps = np.maximum(WALLS[:, :2] - xy[:, None], xy[:, None] - WALLS[:, 2:]).max(axis=2)
        assert gaps.min() > 0.3

    joints = {"joint_names": ["joint2"], "joint_positions": [1.0]}
    status, result = robot.ask(Plan, base=map_pose(2.5, 4, 1), **joints)
    assert (status, result.success, result.reason) == (GoalStatus.STATUS_SUCCEEDED, True, "planned")
    assert result.trajectory.header.frame_id == "map"
    assert result.trajectory.positions[-5:] == pytest.approx([2.5, 4, 1, 0.4, 1.0], abs=0.02)
    assert robot.body.pose == pytest.approx(before, abs=1e-3)


def a_plan_is_shown_until_a_goal_starts(robot):
    previews = robot.collect(Trajectory, "steap/preview", TRANSIENT_LOCAL_QOS)
    robot.wait_for(lambda: previews)
    assert previews[-1].positions
    robot.ask(NavigateToPose, pose=map_pose(*robot.body.pose))
    robot.wait_for(lambda: not previews[-1].positions)


def failures_have_nav2s_codes(robot):
    planner = ComputePathToPose.Result
    for pose, code, navigator_code, cause in [
        (map_pose(*IN_THE_BLOCK), planner.GOAL_OCCUPIED, None, "goal_in_collision"),
        (map_pose(30, 2, 0), planner.GOAL_OUTSIDE_MAP, None, "goal_in_collision"),
        (map_pose(10.5, 3, 1.57), planner.NO_VALID_PATH, None, "unreachable"),
        (pose_in("attic", 1, 1, 0), planner.TF_ERROR, NavigateToPose.Result.TF_ERROR, "'attic'"),
        (map_pose(np.nan, 1, 0), planner.UNKNOWN, NavigateToPose.Result.UNKNOWN, "NaN"),
    ]:
        for (status, result), expected in [
            (robot.ask(ComputePathToPose, goal=pose), code),
            (robot.ask(NavigateToPose, pose=pose), navigator_code or code),
        ]:
            assert (status, result.error_code) == (GoalStatus.STATUS_ABORTED, expected)
            assert cause in result.error_msg
    stuck = {"start": map_pose(*IN_THE_BLOCK), "use_start": True, "goal": map_pose(2, 2, 0)}
    assert robot.ask(ComputePathToPose, **stuck)[1].error_code == planner.START_OCCUPIED
    assert robot.ask(NavigateThroughPoses)[0] == GoalStatus.STATUS_ABORTED
    assert robot.ask(FollowWaypoints)[1].error_code == FollowWaypoints.Result.NO_VALID_WAYPOINTS


def a_pose_is_reached_with_feedback(robot):
    shelf = TransformStamped(header=Header(frame_id="map"), child_frame_id="shelf")
    shelf.transform.translation.x, shelf.transform.translation.y = 2.0, 4.0
    shelf.transform.rotation.z = shelf.transform.rotation.w = np.sqrt(0.5)
    publisher = robot.create_publisher(TFMessage, "/tf_static", TRANSIENT_LOCAL_QOS)
    publisher.publish(TFMessage(transforms=[shelf]))
    goal = pose_in("shelf", -0.5, 0, -np.pi / 2)
    robot.wait_for(lambda: robot.ask(ComputePathToPose, goal=goal)[1].error_code == 0)

    status, result = robot.ask(NavigateToPose, pose=goal)
    assert (status, result.error_code) == (GoalStatus.STATUS_SUCCEEDED, 0)
    assert_is_at(robot, 2, 3.5, 0)
    first, last = robot.feedback[0], robot.feedback[-1]
    assert first.distance_remaining > 1.5
    assert last.distance_remaining < 0.2
    assert seconds(first.estimated_time_remaining) > seconds(last.estimated_time_remaining)
    assert seconds(last.navigation_time) > seconds(first.navigation_time) + 1
    assert last.current_pose.pose.position.y == pytest.approx(3.5, abs=0.1)


def poses_are_passed_in_order(robot):
    goals = Goals(goals=[map_pose(2, 5, 0), map_pose(3.5, 5, 0)])
    status, result = robot.ask(NavigateThroughPoses, poses=goals)
    assert status == GoalStatus.STATUS_SUCCEEDED
    assert_is_at(robot, 3.5, 5, 0)
    assert [one.waypoint_status for one in result.waypoint_statuses] == [1, 1]
    remaining = [feedback.number_of_poses_remaining for feedback in robot.feedback]
    assert remaining == sorted(remaining, reverse=True)
    assert set(remaining) == {1, 2}


def a_missed_waypoint_is_listed_and_is_no_success(robot):
    poses = [map_pose(3, 5, 0), map_pose(*IN_THE_BLOCK), map_pose(2.5, 5, 0)]
    status, result = robot.ask(FollowWaypoints, poses=poses)
    assert status == GoalStatus.STATUS_ABORTED
    assert "pose 2 of 3 was missed: goal_in_collision" in result.error_msg
    (missed,) = result.missed_waypoints
    assert (missed.waypoint_index, missed.waypoint_status) == (1, WaypointStatus.FAILED)
    assert_is_at(robot, 2.5, 5, 0)

    status, result = robot.ask(FollowWaypoints, poses=poses[::2], goal_index=1, number_of_loops=1)
    assert (status, list(result.missed_waypoints)) == (GoalStatus.STATUS_SUCCEEDED, [])
    current = [feedback.current_waypoint for feedback in robot.feedback]
    assert [index for index, _ in groupby(current)] == [1, 0, 1]


def no_waypoint_follows_a_cancel_or_a_new_goal(robot):
    cancel = robot.create_client(Trigger, "steap/cancel")
    robot.wait_until_discovered_by("planner")
    poses = [map_pose(7.5, 5, 0), map_pose(2, 2, 0)]
    for interrupt, expected in [
        (lambda handle: robot.wait_for_result(handle.cancel_goal_async()), "STATUS_CANCELED"),
        (lambda _: robot.call(cancel, Trigger.Request()), "STATUS_ABORTED"),
        (lambda _: robot.ask(NavigateToPose, pose=map_pose(3.5, 5, 0)), "STATUS_ABORTED"),
    ]:
        handle, response = robot.start(FollowWaypoints, poses=poses)
        robot.run_until(lambda: robot.body.command[0] > 0.3)
        interrupt(handle)
        assert robot.finish(response)[0] == getattr(GoalStatus, expected)
        robot.run_for(1.5)
        assert not robot.has_goal
        assert not robot.body.command.any()
        assert robot.body.pose[0] < 5


@pytest.mark.parametrize(("given", "expected"), [({}, True), ({"nav2": "false"}, False)])
def test_a_launch_argument_turns_the_interface_off(given, expected):
    planner = next(node for node in describe_graph("sim", given).nodes if node.name == "planner")
    assert planner.parameters["nav2"] is expected
