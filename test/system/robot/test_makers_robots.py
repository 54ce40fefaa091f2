"""Makers' URDFs, unedited: they import, rest in their makers' poses, and work."""

import numpy as np
import pytest

from helpers.support import box, scenario, world
from helpers.urdfs import EXAMPLES, STRETCH, free_by_planner, free_in_the_simulator
from steap_ros.cli.main import main
from steap_ros.errors import Reason
from steap_ros.planning import batch
from steap_ros.robot.importer.import_robot import import_robot
from steap_ros.robot.unplanned.openings import with_hand_openings
from steap_ros.settings import PlannerSettings, Settings
from steap_ros.simulation import closed_loop
from steap_ros.trajectory.timing import GraphSize

TIAGO_TUCKED = [0.15, 0.2, -1.34, -0.2, 1.94, -1.57, 1.37, 0.0]
STRETCH_STOWED = {
    "joint_lift": 0.23,
    **{f"joint_arm_l{segment}": 0.0 for segment in range(4)},
    "joint_wrist_yaw": 3.0,
    "joint_wrist_pitch": -0.4,
    "joint_wrist_roll": 0.0,
}


def test_a_stretch_drives_stowed_reaches_over_a_table_and_stows_again(tmp_path):
    assert main(["robot", str(STRETCH), "--out", str(tmp_path / "stretch.yaml")]) == 0
    task = scenario(
        tmp_path,
        robot="stretch.yaml",
        world={"room": [0, 0, 5, 4], "boxes": [box(4, 3.3, 1.2, 0.7, height=0.72)]},
        start={"base": [1, 1, 0.4], "joints": STRETCH_STOWED},
        goal={"base": [3.2, 1.9, 0.4]},
        then=[{"tool": {"position": [4, 3.1, 0.9]}}, {"joints": STRETCH_STOWED}],
        noise={"n_dyn": 0.05, "n_cam": 0.005, "flaws": "typical"},
        sensors=["laser"],
        tolerance=0.05,
    )
    verdict = closed_loop.run(task, Settings(), 0).verdict
    assert verdict.outcome.reason is Reason.ARRIVED, verdict.outcome.message


def test_a_tiago_drives_in_its_own_tucked_pose_and_judges_itself_as_the_simulator_does():
    tiago = with_hand_openings(import_robot(EXAMPLES / "tiago_description/robots/tiago.urdf").robot)
    start, goal = np.array([[1, 1, 0, *TIAGO_TUCKED], [5, 2, 0, *TIAGO_TUCKED]])
    room = world(room=[0, 0, 6, 3]).to_map(2.0)
    plan = batch.plan(tiago, room, start, goal, PlannerSettings(), GraphSize()).trajectory
    assert plan.configurations[:, 3:] - TIAGO_TUCKED == pytest.approx(0, abs=0.02)

    samples = tiago.sample_configurations(500)
    planner_free = free_by_planner(tiago, samples)
    really_free = free_in_the_simulator(tiago, samples)
    assert (~really_free).sum() > 20
    assert really_free[planner_free].all()
    assert planner_free.sum() > 0.99 * really_free.sum()
