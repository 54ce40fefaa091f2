"""Batch plans and their seeds."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

from helpers.support import box, random_configuration, robot, world
from steap_ros.collision.clearance import Clearance
from steap_ros.errors import Reason, TaskError
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.planning import batch
from steap_ros.planning.constraints.constraint_set import ConstraintSet
from steap_ros.planning.seeding.seeds import seeds
from steap_ros.settings import PlannerSettings
from steap_ros.simulation.physics import Physics
from steap_ros.trajectory.timing import GraphSize
from steap_ros.trajectory.trajectory import Trajectory

PLANAR2 = robot("planar2")


def plan(scene, start, goal, model=PLANAR2, **size):
    known = scene if isinstance(scene, Map) else scene.to_map(model.height + 0.3)
    ends = np.array(start, dtype=float), np.array(goal, dtype=float)
    return batch.plan(model, known, *ends, PlannerSettings(), GraphSize(**size)).trajectory


def assert_drivable(trajectory, scene, model, start, goal):
    """By MuJoCo and by differences, not by the planner's own check."""
    states = trajectory.at(np.arange(0, trajectory.duration + 0.01, 0.01))
    configurations = states[:, : model.dof]
    velocities = states[:, model.dof :]
    assert_allclose(
        model.difference(configurations[[0, -1]], np.array([start, goal])), 0, atol=1e-4
    )
    assert_allclose(velocities[[0, -1]], 0, atol=1e-4)
    assert ((configurations > model.lower - 0.005) & (configurations < model.upper + 0.005)).all()
    assert (np.abs(velocities) <= model.max_speed).all()
    assert (np.abs(np.diff(velocities, axis=0)) <= 0.0101 * model.max_acceleration).all()
    physics = Physics(scene, model, configurations[0])
    for configuration in configurations:
        physics.place(configuration)
        assert physics.contact() is None


@pytest.mark.parametrize("name", ["planar2", "vector"])
def test_plans_in_random_rooms_are_drivable(name, rng):
    model = robot(name)
    for _ in range(4):
        boxes = [
            box(*rng.uniform([2, 0, 0.2, 0.2, 0.5, 0], [8, 7, 1, 1, 2, 3]).tolist())
            for _ in range(6)
        ]
        scene = world(room=[0, 0, 10, 7], boxes=boxes)
        clearance = Clearance(model, scene.to_map(model.height + 0.3))
        ends = []
        while len(ends) < 2:
            q = random_configuration(model, rng)
            q[:2] = 1 + 8 * len(ends), rng.uniform(1, 6)
            ends += [q] if clearance.to_nearest(q)[0] > 0 else []
        assert_drivable(plan(clearance.world, *ends, model), scene, model, *ends)


def test_it_turns_and_folds_the_arm_for_a_narrow_door():
    scene = world(room=[0, 0, 9, 6], boxes=[box(4.5, 2, 0.1, 4), box(4.5, 5.45, 0.1, 1.1)])
    start = [2, 1.5, 1.57, 1.5, 0]
    goal = [7, 1.5, 1.57, -1.5, 0]
    assert_drivable(plan(scene, start, goal), scene, PLANAR2, start, goal)


def test_angles_take_the_short_way_round():
    trajectory = plan(world(room=[0, 0, 6, 6]), [3, 3, 3.0, -3.0, 0], [3, 3, -3.0, 3.0, 0])
    assert np.ptp(trajectory.configurations, axis=0).max() < 0.3


def test_size_follows_the_path_unless_it_is_given():
    scene = world(room=[0, 0, 30, 5])
    start = [2, 2.5, 0, 0, 0]
    near, far = (plan(scene, start, [x, 2.5, 0, 0, 0]) for x in (4, 27))
    assert 25 / 2 < far.duration < 25
    assert len(far.times) > 5 * len(near.times)
    given = plan(scene, start, [27, 2.5, 0, 0, 0], states=30, interpolated=5, duration=30)
    assert len(given.times) == 30
    assert given.duration == pytest.approx(30)
    with pytest.raises(TaskError, match=r"given duration of 5 s, .* limit"):
        plan(scene, start, [27, 2.5, 0, 0, 0], duration=5)


@pytest.mark.parametrize(
    ("start", "goal", "reason"),
    [
        ([4.5, 1, 0], [2, 3, 0], Reason.START_IN_COLLISION),
        ([2, 3, 0], [3.6, 1, 0], Reason.GOAL_IN_COLLISION),
        ([2, 3, 0], [50, 1, 0], Reason.GOAL_IN_COLLISION),
        ([2, 3, 0], [7, 3, 0], Reason.UNREACHABLE),
    ],
)
def test_impossible_tasks_are_named(start, goal, reason):
    with pytest.raises(TaskError) as caught:
        plan(
            world(room=[0, 0, 9, 6], boxes=[box(4.5, 2.7, 0.1, 5.4)]), [*start, 0, 0], [*goal, 0, 0]
        )
    assert caught.value.reason is reason


def test_unseen_space_blocks_the_way_but_not_under_the_robot():
    known = world(room=[0, 0, 9, 6]).to_map(1.0)
    unseen = known.grid.cells_within(np.array([[2, 3, 0, 0.3], [5, 3, 0, 0.5]]))
    trajectory = plan(
        Map.from_cells(known.grid, known.surface_values < 0, unseen),
        [2, 3, 0, 0, 0],
        [7.3, 3, 0, 0, 0],
    )
    assert np.linalg.norm(trajectory.configurations[:, :2] - [5, 3], axis=1).min() > 0.85


def test_the_dense_check_sees_between_states():
    pin = {"center": [4, 4.1, 1], "radius": 0.01, "height": 2}
    clearance = Clearance(PLANAR2, world(room=[0, 0, 8, 8], cylinders=[pin]).to_map(1.0))

    def fault(x, seconds, end_joint=3.0):
        states = np.array([[x, 3, 0, 0, 0, *np.zeros(5)], [x, 3, 0, end_joint, 0, *np.zeros(5)]])
        return ConstraintSet(clearance).check(Trajectory(np.array([0.0, seconds]), states))

    assert "link2" in fault(4.0, 5.0).message
    assert fault(2.0, 5.0) is None
    assert "joint1" in fault(2.0, 2.0).message
    assert fault(2.0, 2.0).too_fast == pytest.approx(1.125)
    assert "acceleration" in fault(2.0, 0.5, 0.4).message
    assert "not finite" in fault(2.0, 5.0, np.nan).message


def test_a_tight_spot_is_passed_slowly():
    scene = world(room=[0, 0, 20, 6], boxes=[box(10, 1.25, 2, 2.5), box(10, 4.75, 2, 2.5)])
    trajectory = plan(scene, [2, 3, 0, 0, 0], [18, 3, 0, 0, 0])
    speed = np.linalg.norm(trajectory.velocities[:, :2], axis=1)
    x = trajectory.configurations[:, 0]
    assert speed[np.abs(x - 10) < 1].max() < 0.6 * speed.max()


def test_later_seeds_take_another_way():
    scene = world(
        room=[0, 0, 12, 8],
        boxes=[box(6, 0.75, 0.3, 1.5), box(6, 3.75, 0.3, 2.5), box(6, 7.1, 0.3, 1.8)],
    )
    constraints = ConstraintSet(Clearance(PLANAR2, scene.to_map(1.0)))
    paths = seeds(constraints, np.array([2.0, 2, 0, 0, 0]), np.array([10.0, 3, 0, 0, 0]), 0.2)
    y_at_the_wall = [
        path[np.abs(path[:, 0] - 6).argmin(), 1] for path in itertools.islice(paths, 3)
    ]
    assert min(y_at_the_wall) <= 4 < max(y_at_the_wall)


def test_a_rigid_robot_keeps_its_joints_through_a_door():
    scene = world(room=[0, 0, 9, 6], boxes=[box(4.5, 2, 0.1, 4), box(4.5, 5.6, 0.1, 0.8)])
    start = np.array([2, 1.5, 1.57, 0.3, -0.4])
    goal = np.array([7, 1.5, 1.57, 0.3, -0.4])
    trajectory = plan(scene, start, goal, PLANAR2.with_frozen_joints(start))
    assert np.ptp(trajectory.configurations[:, 3:], axis=0).max() < 1e-6
    assert_drivable(trajectory, scene, PLANAR2, start, goal)
