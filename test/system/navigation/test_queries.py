"""Previews and frames, on the cores in one process."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from helpers.fault_rig import GOAL_X, FaultRig
from steap_ros.cores import wiring
from steap_ros.errors import InputError, Reason
from steap_ros.geometry import se2, se3
from steap_ros.geometry.frame_tree import FrameTree
from steap_ros.mapping.world import Box
from steap_ros.messages.goal import Goal
from steap_ros.messages.poses import PoseRequest
from steap_ros.messages.scene import SceneChange
from steap_ros.navigation.queries.goal_frames import FrameError, NotLocalizedError, locate_frame
from steap_ros.navigation.queries.preview import MAX_PREVIEWS, Preview
from steap_ros.settings.frames import FrameSettings
from steap_ros.zones.zone import SpeedLimit

NAMES = FrameSettings().within("/")


def answered(run, preview):
    run.graph.planner.previewer.add(preview)
    while preview.outcome is None:
        run.tick()
    return preview


def test_previews_change_neither_the_drive_nor_the_known_objects(tmp_path):
    run = FaultRig(tmp_path).get_under_way()
    task = run.graph.planner.latest_task
    crate = SceneChange(add={"crate": Box(center=[2, 3.5, 0.5], size=[0.5, 0.5, 1]).shape})
    blocked = answered(run, Preview(Goal([2, 3.5, 0]), crate))
    free = answered(run, Preview(Goal([2, 3.5, 0]), SceneChange()))
    assert blocked.outcome.reason is Reason.GOAL_IN_COLLISION
    assert free.outcome.reason is Reason.PLANNED
    assert_allclose(free.trajectory.configurations[-1, :3], [2, 3.5, 0], atol=1e-3)
    assert not run.graph.planner.navigator.scene.objects
    assert run.arrives()
    assert task.stops == 0


def test_a_preview_keeps_to_the_speed_limit(tmp_path):
    run = FaultRig(tmp_path)
    run.graph.planner.cancel()
    run.graph.planner.set_speed_limit(SpeedLimit(0.2))
    found = answered(run, Preview(Goal([3, 3.5, 0]), SceneChange())).trajectory
    assert 0.15 < found.velocities[:, 0].max() <= 0.2


def test_the_robots_own_search_goes_before_a_queue_of_previews(tmp_path):
    def seconds_until_it_moves(count):
        run = FaultRig(tmp_path)
        run.graph.planner.cancel()
        run.run_for(1.5)
        previews = [Preview(Goal([3, 3.5, 0]), SceneChange()) for _ in range(count)]
        for preview in previews:
            run.graph.planner.previewer.add(preview)
        run.run_for(0.1)
        run.graph.planner.go_to(Goal([GOAL_X, 3.5, 0]))
        first_motion = run.run_for(3.0).any(axis=1).argmax()
        assert all(preview.outcome.reason is Reason.PLANNED for preview in previews)
        return 0.02 * first_motion

    assert 0 < seconds_until_it_moves(5) <= seconds_until_it_moves(0) + 0.21


def test_a_preview_waits_for_the_estimate_only_so_long_and_the_queue_has_a_limit(tmp_path):
    run = FaultRig(tmp_path, settings={"planner": {"patience": 1}})
    run.silence(wiring.POSE)
    navigator = run.graph.planner.navigator
    navigator.reset_estimate(run.simulator.time)
    goal = Goal([3, 3.5, 0])
    assert answered(run, Preview(goal, SceneChange())).outcome.reason is Reason.NOT_READY
    from_elsewhere = answered(run, Preview(goal, SceneChange(), np.array([5, 3.5, 0])))
    assert from_elsewhere.trajectory.configurations[0, 0] == pytest.approx(5)
    with pytest.raises(NotLocalizedError):
        locate_frame(navigator, NAMES, FrameTree(), "odom", None)
    for _ in range(MAX_PREVIEWS):
        run.graph.planner.previewer.add(Preview(goal, SceneChange()))
    with pytest.raises(InputError, match="limit"):
        run.graph.planner.previewer.add(Preview(goal, SceneChange()))


def test_a_frame_is_placed_where_it_was_at_the_stamp(tmp_path):
    run = FaultRig(tmp_path).get_under_way()
    robot = run.scenario.robot
    seen_at = run.simulator.time
    T_map_tip = robot.T_map_link("tip", np.append(run.pose, run.simulator.joints))
    T_tip_tag = se3.from_quaternion([0.5, 0.2, 0.1], [0.5, 0.5, 0.5, 0.5])
    T_world_map = se2.to_matrix(np.array([10.0, 20.0, 1.0]))
    tf = FrameTree()
    tf.add("tip", "tag", T_tip_tag, seen_at)
    tf.add("world", "map", T_world_map, None)
    tf.add("island", "palm", np.eye(4), None)
    run.run_for(1.0)

    def locate(frame, stamp=None):
        return locate_frame(run.graph.planner.navigator, NAMES, tf, frame, stamp)

    assert_allclose(locate("tip", seen_at), T_map_tip, atol=0.05)
    assert np.abs(locate("tip") - T_map_tip).max() > 1
    assert_allclose(locate("base_link"), se2.to_matrix(run.pose), atol=0.08)
    # Without a stamp, tf's latest transform counts, and the robot's pose at that time.
    assert_allclose(locate("tag"), T_map_tip @ T_tip_tag, atol=0.05)
    assert_allclose(locate("world"), np.linalg.inv(T_world_map), atol=1e-9)
    T_odom_base = se2.to_matrix(run.simulator.odometry.T_odom_base)
    assert_allclose(locate("odom") @ T_odom_base, se2.to_matrix(run.pose), atol=0.08)
    for frame, stamp, cause in [
        ("palm", None, "does not connect"),
        ("nowhere", None, "does not connect"),
        ("tag", seen_at + 1, "no pose of the frame 'tag'"),
        ("base_link", seen_at + 100, "99.0 s after the newest odometry"),
    ]:
        with pytest.raises(FrameError, match=cause):
            locate(frame, stamp)


def test_a_repeated_goal_ahead_of_the_robot_is_driven_once(tmp_path):
    run = FaultRig(tmp_path)
    run.graph.planner.cancel()
    for _ in range(7):
        ahead = se2.compose(run.pose, np.array([1.0, 0, 0]))
        run.graph.publish(wiring.GOAL_POSE, PoseRequest(0, ahead, as_given=("base_link", 1, 0, 0)))
        run.run_for(1.0)
    assert_allclose(run.pose, [2.5, 3.5, 0], atol=0.06)


def test_a_placeholder_for_the_initial_pose_changes_nothing_on_a_localized_robot(tmp_path):
    run = FaultRig(tmp_path).get_under_way()
    run.graph.publish(wiring.INITIAL_POSE, PoseRequest(0, np.zeros(3), is_placeholder=True))
    assert run.arrives()
