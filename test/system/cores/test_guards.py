"""The checks by which the planner and the hardware core stop when the world is not as planned."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import steap_ros
from helpers.fault_rig import GOAL_X, FaultRig
from steap_ros.control.response_model import ResponseModel
from steap_ros.cores import wiring
from steap_ros.cores.wiring import HARDWARE, PLANNER
from steap_ros.errors import InputError, Reason
from steap_ros.messages.goal import Goal
from steap_ros.messages.intrinsics import Intrinsics
from steap_ros.messages.outcome import Phase
from steap_ros.messages.rays import Rays
from steap_ros.messages.readings import DepthImage, Mount, RangeReading
from steap_ros.messages.scene import SceneChange
from steap_ros.sensors.optical_frames import T_BODY_OPTICAL

POLE = SceneChange(add_to_hand={"pole": steap_ros.box([0.75, 0, 0], [1.5, 0.1, 0.1])})


def test_the_stop_zone_guards_what_is_in_the_hand(tmp_path):
    stopped_at = []
    for change in (SceneChange(), POLE):
        run = FaultRig(tmp_path, goal={"base": [10, 3.5, 0]})
        run.graph.planner.change_scene(change)
        run.impair(wiring.SIGHTINGS, alter=lambda seen: replace(seen, standing=seen.standing[:0]))
        run.impair(wiring.FIELD_UPDATES, loss=1.0)
        run.put_box(7.5, 3.5)
        while "stop zone" not in run.output_of(HARDWARE):
            run.run_for(0.1)
            assert run.task.outcome is None
        stopped_at.append(run.pose[0])
    assert stopped_at[1] < stopped_at[0] - 1


def test_what_is_in_the_hand_cannot_change_in_motion(tmp_path):
    run = FaultRig(tmp_path).get_under_way()
    with pytest.raises(InputError, match="only while the robot stands"):
        run.graph.planner.change_scene(POLE)
    assert not run.navigator.robot.attached_objects
    assert run.run_for(0.5)[:, 0].min() > 1


def test_poses_that_contradict_the_estimate_stop_the_robot(tmp_path):
    run = FaultRig(tmp_path).get_under_way()
    rng = np.random.default_rng(0)
    run.impair(
        wiring.POSE,
        alter=lambda pose: replace(pose, T_map_base=pose.T_map_base + rng.uniform(-1, 1, 3)),
    )
    assert not run.run_for(1.3)[-1].any()
    assert "the localizer's poses contradicted the estimate" in run.output_of(PLANNER)


def test_a_robot_that_keeps_moving_by_itself_is_not_set_off(tmp_path):
    drift = [{"at": 0, "push": [0, 0.1, 0], "seconds": 10}]
    run = FaultRig(tmp_path, settings={"planner": {"patience": 2}}, events=drift)
    run.impair(wiring.ODOMETRY, alter=lambda odometry: replace(odometry, T_odom_base=run.pose))
    assert not run.run_for(3.0).any()
    assert run.task.outcome.reason is Reason.NOT_READY
    assert "keeps moving" in run.task.outcome.message


@pytest.mark.parametrize(("play", "reason"), [(0.01, Reason.STALLED), (0, Reason.INCONSISTENT)])
def test_a_jammed_joint_ends_the_goal_whether_it_rattles_or_is_only_noisy(tmp_path, play, reason):
    run = FaultRig(
        tmp_path,
        settings={"planner": {"patience": 2}},
        goal={"base": [1.5, 3.5, 0], "joints": {"joint2": 0.2}},
    )
    rng = np.random.default_rng(0)
    original_tick = run.simulator.tick

    def jam_the_joint():
        run.simulator.command = run.simulator.command * [1, 1, 1, 1, 0]
        original_tick()

    run.simulator.tick = jam_the_joint

    def measure(joints):
        rattle = play * np.sin(6 * joints.stamp) * run.task.has_moved
        return replace(joints, positions=rng.normal(np.add(joints.positions, rattle), 1e-4))

    run.impair(wiring.JOINT_STATES, alter=measure)
    run.run_for(5.0)
    assert run.task.outcome.reason is reason


def test_a_new_goal_that_needs_an_arm_which_does_not_listen_stops_the_robot(tmp_path):
    run = FaultRig(tmp_path, goal={"base": [GOAL_X, 3.5, 0]})
    run.graph.drivers.is_arm_connected = False
    assert run.run_for(3.0)[-1, 0] > 1
    task = run.graph.planner.go_to(Goal([GOAL_X, 3.5, 0], joints={"joint1": 1.0}))
    assert not run.run_for(1.0)[-10:].any()
    assert task.phase is Phase.WAITING
    assert not task.stop_reason


@pytest.mark.parametrize("change", ["a box appears", "the robot is moved"])
def test_a_plan_is_not_driven_if_it_is_outdated_while_the_planner_searches(tmp_path, change):
    events = {
        "a box appears": {"at": 1.0, "box": {"center": [7, 3.5, 0.5], "size": [0.6, 0.6, 1]}},
        "the robot is moved": {"at": 1.0, "push": [0, 0.5, 0], "seconds": 0.4},
    }
    run = FaultRig(tmp_path, events=[events[change]])
    run.graph.executor.seconds = 2.0
    assert not run.run_for(3.0).any()
    assert "the plan is out of date before it starts" in run.output_of(PLANNER)
    run.graph.executor.seconds = 0.2
    assert run.arrives()


def test_without_the_stop_zone_the_planner_alone_stops_short_of_a_wall_while_it_still_searches(
    tmp_path,
):
    wall = {"center": [8, 3.5, 1], "size": [0.2, 7, 2]}
    run = FaultRig(
        tmp_path, settings={"hardware": {"stop_zone": False}}, events=[{"at": 3.6, "box": wall}]
    )
    run.get_under_way()
    run.graph.executor.seconds = 60.0
    assert not run.run_for(4.0)[-50:].any()
    assert not run.simulator.referee.contact
    assert run.pose[0] < 7.4
    assert "into an obstacle" in run.output_of(PLANNER)


def test_a_planner_that_is_late_itself_does_not_take_the_hardware_for_silent(tmp_path):
    run = FaultRig(tmp_path).get_under_way()
    run.graph.hang(PLANNER)
    run.run_for(1.5)
    run.graph.resume(PLANNER)
    assert run.arrives()
    assert "the hardware node is silent" not in run.output_of(PLANNER)


def test_a_cloud_and_a_depth_image_in_one_frame_both_reach_the_stop_zone(tmp_path):
    run = FaultRig(tmp_path)
    decoded = []
    run.run_for(0.2)

    def decode(kind):
        decoded.append(kind)
        return Rays.from_points(np.array([[3.0, 0, 0]]))

    readings = [(wiring.DEPTH, "depth"), (wiring.CLOUD, "cloud")]
    mount = Mount("laser", T_BODY_OPTICAL)
    for topic, kind in readings * 2:  # The repeats are throttled.
        reading = RangeReading(run.simulator.time, "lens", kind, partial(decode, kind), mount=mount)
        run.graph.hardware.receive(topic, reading)
    assert decoded == ["depth", "cloud"]


@pytest.mark.parametrize("frame", ["laser", "camera_link"])
def test_depth_in_a_frame_that_is_not_optical_stops_the_robot(tmp_path, frame):
    run = FaultRig(tmp_path).get_under_way()
    image = DepthImage(np.ones((6, 8), np.float32), Intrinsics(8, 8, 4, 3))
    reading = RangeReading.of(run.simulator.time, frame, image)
    run.graph.publish(wiring.DEPTH, replace(reading, mount=Mount("laser", np.eye(4))))
    assert not run.run_for(3)[-1].any()
    assert run.pose[0] < 6
    cause = f"its frame '{frame}' has its z up, so it is not an optical frame"
    assert cause in run.output_of(wiring.HARDWARE)


@pytest.mark.parametrize(("bias", "seed"), [(0.3, 2), (0.5, 0)])
def test_a_tracker_that_drives_off_every_plan_is_stopped_short_of_the_wall(
    tmp_path, monkeypatch, bias, seed
):
    """A predictor that is off by `bias` metres drives the base backwards, whatever the plan is."""
    pending_motion = ResponseModel.pending_motion

    def biased(model, stamp, now):
        motion = pending_motion(model, stamp, now)
        return motion + np.array([bias, 0, 0]) if len(motion) == 3 else motion

    run = FaultRig(tmp_path, seed, start={"base": [0.9, 3.5, 0]}, goal={"base": [1.0, 3.5, 0]})
    monkeypatch.setattr(ResponseModel, "pending_motion", biased)
    outcome = run.run_to_end().verdict.outcome
    assert outcome.reason is Reason.INCONSISTENT
    assert "keep leading off the trajectory" in outcome.message
    assert not run.run_for(1.0)[-1].any()
