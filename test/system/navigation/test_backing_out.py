"""A robot leaves a start in which its spheres touch something, unless its links do too."""

import numpy as np
import pytest

from helpers.support import scenario
from steap_ros.collision.clearance import Clearance
from steap_ros.errors import Reason, TaskError
from steap_ros.messages.goal import Goal
from steap_ros.navigation.route import plan_route
from steap_ros.settings import PlannerSettings, Settings
from steap_ros.simulation import closed_loop
from steap_ros.simulation.physics import Physics
from steap_ros.trajectory.timing import GraphSize

START = {"base": [2, 2, 0], "joints": {"joint1": 0, "joint2": 0}}


def beside_a_post(folder, gap, radius=0.05, **changes):
    """planar2 with a known post beside its hand, `gap` metres from the link's own surface."""
    plain = scenario(folder, start=START)
    corners = np.vstack([shape.hull_points() for shape in plain.robot.shapes_in_map(plain.start)])
    hand = corners[corners[:, 0] > corners[:, 0].max() - 0.01]
    centre = [hand[:, 0].max() - 0.1, hand[:, 1].max() + radius + gap, 1.0]
    post = {"known": True, "center": np.round(centre, 4).tolist(), "radius": radius, "height": 2}
    world = {"room": [0, 0, 7, 5], "cylinders": [post]}
    return scenario(folder, start=START, world=world, **changes)


def plan_to(task, goal):
    world, scene = task.planning_map_and_scene()
    world = world.with_known_objects(scene.objects.values())
    assert Clearance(task.robot, world).describe(task.start)
    return plan_route(task.robot, world, task.start, goal, PlannerSettings(), GraphSize())


def test_a_plan_backs_out_without_contact_and_keeps_what_the_goal_leaves_out(tmp_path):
    task = beside_a_post(tmp_path, 0.01)
    way_out, onwards = plan_to(task, Goal(base=[5, 1.5, 0]))
    assert way_out.backs_out
    assert onwards.trajectory.configurations[-1] == pytest.approx([5, 1.5, 0, 0, 0], abs=1e-3)
    physics = Physics(task.world, task.robot, task.start)
    for trajectory in (way_out.trajectory, onwards.trajectory):
        for state in trajectory.at(np.linspace(0, trajectory.duration, 100)):
            physics.place(state[:5])
            assert physics.contact() is None


@pytest.mark.parametrize("radius", [0.05, 0.002])
def test_a_link_that_really_touches_is_a_start_in_collision(tmp_path, radius):
    with pytest.raises(TaskError) as raised:
        plan_to(beside_a_post(tmp_path, -0.006, radius), Goal(base=[5, 1.5, 0]))
    assert raised.value.reason is Reason.START_IN_COLLISION


def test_a_dry_run_plans_beyond_the_way_out(tmp_path):
    task = beside_a_post(tmp_path, 0.01, goal={"tool": {"position": [4, 2, 30]}})
    verdict = closed_loop.run(task, Settings(drivers={"dry_run": True}), 0).verdict
    assert verdict.outcome.reason is Reason.OUT_OF_REACH


def test_the_open_loop_baseline_goes_on_after_backing_out(tmp_path):
    task = beside_a_post(tmp_path, 0.01, goal={"base": [3, 1.3, 0]}, noise={})
    assert closed_loop.run(task, Settings(), 0, "open-loop").verdict.goal_error_m < 0.2


def test_the_end_of_backing_out_is_no_arrival(tmp_path):
    noise = {"n_dyn": 0.05, "n_cam": 0.005, "flaws": "typical"}
    task = beside_a_post(tmp_path, 0.01, goal={"base": [4, 1.3, 0]}, noise=noise)
    verdict = closed_loop.run(task, Settings(), 0).verdict
    assert verdict.outcome.reason is Reason.ARRIVED, verdict.outcome.message
