"""Differential and fixed bases."""

import numpy as np
import pytest

import steap_ros
from helpers.support import bench, box, robot, scenario, world, write_planar2
from steap_ros.benchmarks.datasets.mbm_checker import PathChecker
from steap_ros.control.tracker import TrajectoryTracker
from steap_ros.errors import Reason
from steap_ros.robot.importer.import_robot import import_robot
from steap_ros.settings import Settings
from steap_ros.simulation import closed_loop
from steap_ros.trajectory.trajectory import Trajectory

ROVER = robot("rover")


@pytest.mark.parametrize(
    "goal", [[5, 1, 0], [1, 1.05, 0], [1, 1, 3], [0.6, 3, -1.5], [4.5, 3.2, 3]]
)
def test_a_plan_for_a_differential_drive_rolls(goal):
    room = world(room=[0, 0, 6, 4], boxes=[box(3, 1.2, 0.4, 2.4)]).to_map(1.0)
    trajectory = steap_ros.plan(ROVER, room, [1, 1, 0], steap_ros.Goal(goal))
    x, y, yaw = trajectory.at(np.arange(0, trajectory.duration + 0.01, 0.01))[:, :3].T
    middle = (yaw[1:] + yaw[:-1]) / 2
    assert np.abs(np.diff(y) * np.cos(middle) - np.diff(x) * np.sin(middle)).max() < 0.01 * 0.02
    assert np.abs(ROVER.difference(np.array([x[-1], y[-1], yaw[-1]]), np.array(goal))).max() < 0.002


def test_no_sideways_command_is_sent_whatever_the_trajectory_asks(rng):
    tracker = TrajectoryTracker(ROVER, Settings())
    for now in np.arange(0, 4, 0.02):
        tracker.add_odometry(now, rng.normal(0, 0.1, 3))
        tracker.follow(
            Trajectory(now + np.arange(3.0), rng.normal(0, 0.5, (3, 6))) if now < 3 else None
        )
        assert tracker.command(now)[1] == 0
        assert tracker.velocity.any() or not 0.1 < now < 3


def test_a_differential_drive_with_an_arm_places_its_tool(tmp_path):
    name = write_planar2(tmp_path, {"type": "diff", "speed": [1, 1.5], "acceleration": [2, 3]})
    record = closed_loop.run(
        scenario(tmp_path, robot=name, goal={"tool": {"position": [7.5, 4, 0.38]}}), Settings(), 0
    )
    assert record.verdict.success
    assert record.verdict.goal_error_m < 0.02


@pytest.mark.parametrize(
    ("goal", "reason"),
    [
        ({"joints": {"joint1": 2.0}}, Reason.ARRIVED),
        ({"tool": {"position": [-0.3, 0.9, 0.38]}}, Reason.ARRIVED),
        ({"tool": {"position": [0, 1.5, 0.38]}}, Reason.OUT_OF_REACH),
        ({"base": [1, 0, 0]}, Reason.UNREACHABLE),
    ],
)
def test_a_fixed_arm_folds_past_a_post_without_sensors(tmp_path, goal, reason):
    post = {"cylinders": [{"center": [0.55, 0.85, 0.5], "radius": 0.05, "height": 1}]}
    task = scenario(
        tmp_path,
        robot=write_planar2(tmp_path, {"type": "fixed"}),
        world=post,
        start={},
        goal=goal,
        sensors=[],
    )
    record = closed_loop.run(task, Settings(), 0)
    assert record.verdict.outcome.reason is reason
    assert np.abs(record.truth[:, 1:4]).max() < 1e-3


def test_barn(tmp_path, real_data):
    cell = bench(tmp_path, "barn", "--data", str(real_data), "--jobs", "1")["cell"]
    assert cell["successes"] == cell["runs"] == 2


def test_mbm(tmp_path, real_data):
    planners = bench(tmp_path, "mbm", "--data", str(real_data), "--jobs", "1")["planners"]
    assert planners["steap"]["solved"] == 7
    assert planners["ompl"]["solved"] > 0


def test_the_judge_of_mbm_finds_each_fault(real_data):
    folder = real_data / "planning/mbm_panda"
    panda = import_robot(folder / "panda_spherized.urdf", folder / "panda.srdf", "fixed").robot
    judge = PathChecker(panda, folder / "panda.srdf")
    home = panda.home[None, 3:]
    folded = np.array([[0, 0.5, 0, -3.1, 0, 0, 0]])
    top = max(panda.spheres_in_map(panda.home), key=lambda ball: ball[2] + ball[3])

    def fault(joints, speed=0, gap=1):
        lid = steap_ros.box(top[:3] + np.array([0, 0, top[3] + gap + 0.05]), [0.1, 0.1, 0.1])
        return judge.find_violation(joints, speed + 0 * joints, joints[[0, 0]], [lid])

    assert [fault(home, gap=1e-4), fault(home, gap=-1e-4), fault(folded)] == [
        "",
        "it touches a box",
        "it touches itself",
    ]
    assert "limit" in fault(home, speed=3)
    assert "limit" in fault(home + 3)
