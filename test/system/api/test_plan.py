"""`plan` with tool goals, an upright tool, and objects that are known or held."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import steap_ros
from helpers.support import (
    random_configuration,
    robot,
    world,
)
from steap_ros import Goal
from steap_ros.collision.clearance import Clearance
from steap_ros.errors import Reason, TaskError
from steap_ros.geometry import se3
from steap_ros.geometry.solids import Solids
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.mapping.live.live_map import LiveMap
from steap_ros.messages.scene import Scene
from steap_ros.settings import Settings

VECTOR = robot("vector")
ROOM = world(room=[0, 0, 6, 5]).to_map(2.5)
START = np.append([1.5, 2.5, 0], VECTOR.home[3:])


def tool_poses(model, trajectory):
    states = trajectory.at(np.linspace(0, trajectory.duration, 300))
    return np.array([model.T_map_link(model.tool, state[: model.dof]) for state in states])


@pytest.mark.parametrize("name", ["vector", "pr2", "planar2"])
def test_a_plan_ends_with_the_tool_where_it_was_asked_for(name, rng):
    model = robot(name)
    start = np.append(START[:3], model.home[3:])
    clearance = Clearance(model, ROOM)
    ends = (np.append([4, 2.5], random_configuration(model, rng)[2:]) for _ in range(1000))
    for size in (3, 7):
        wanted = model.T_map_link(
            model.tool, next(end for end in ends if clearance.to_nearest(end)[0] > 0.02)
        )
        goal = Goal(tool=np.append(wanted[:3, 3], se3.quaternion(wanted))[:size])
        reached = tool_poses(model, steap_ros.plan(model, ROOM, start, goal))[-1]
        assert_allclose(reached[:3, 3 * (size == 3) :], wanted[:3, 3 * (size == 3) :], atol=1e-3)


@pytest.mark.parametrize(
    ("goal", "reason", "cause"),
    [
        (Goal(tool=[3, 2, 2.45]), Reason.OUT_OF_REACH, r"out of reach.* \d+ cm off"),
        (Goal(tool=[6.1, 2, 1]), Reason.GOAL_IN_COLLISION, "however the robot stands"),
        (
            Goal(base=[3, 2, 0], joints={"j2n6s300_joint_1": 3.0}, upright=0.2),
            Reason.INVALID_GOAL,
            "deg at the goal",
        ),
        (Goal(base=[3, 2, 0], upright=0.2, up=[0, 0, 1]), Reason.INVALID_GOAL, "deg now"),
    ],
)
def test_a_task_that_cannot_be_done_says_why(goal, reason, cause):
    with pytest.raises(TaskError, match=cause) as caught:
        steap_ros.plan(VECTOR, ROOM, START, goal)
    assert caught.value.reason is reason


@pytest.mark.parametrize("place", [[4.5, 1, 0.6], [3, 4, 1.6], [1, 1, 1.2]])
def test_the_tool_stays_upright_only_if_it_has_to(place):
    up = VECTOR.T_map_link(VECTOR.tool, START)[2, :3]
    tilts = []
    for upright in (0.1, None):
        poses = tool_poses(
            VECTOR, steap_ros.plan(VECTOR, ROOM, START, Goal(tool=place, upright=upright))
        )
        tilts.append(np.arccos(np.clip(poses[:, 2, :3] @ up, -1, 1)).max())
    assert tilts[0] < 0.1 < tilts[1]


def test_a_held_pole_goes_round_what_the_bare_robot_passes_under(tmp_path):
    untucked = tmp_path / "settings.yaml"
    untucked.write_text("/**: {ros__parameters: {planner: {tuck: false}}}")
    at = VECTOR.T_map_link(VECTOR.tool, START)[:3, 3]
    objects = {
        "pole": steap_ros.cylinder(at + np.array([0.15, 0, 0.65]), 0.02, 1.4),
        "lamp": steap_ros.sphere([3.3, at[1], 2.1], 0.2),
    }
    T_tool_pole = (
        np.linalg.inv(VECTOR.T_map_link(VECTOR.tool, START)) @ objects["pole"].T_parent_shape
    )
    along = np.outer(np.linspace(-0.7, 0.7, 30), [0, 0, 1])
    gaps = []
    for known in (objects, {"lamp": objects["lamp"]}):
        trajectory = steap_ros.plan(
            VECTOR,
            ROOM,
            START,
            Goal([4.2, 2.5, 0]),
            objects=known,
            attach="pole" * ("pole" in known),
            params_file=None if "pole" in known else untucked,
        )
        points = np.vstack(
            [se3.apply(T @ T_tool_pole, along) for T in tool_poses(VECTOR, trajectory)]
        )
        gaps.append(np.linalg.norm(points - [3.3, at[1], 2.1], axis=1).min() - 0.22)
    assert gaps[0] > 0 > gaps[1]


def test_a_known_shelf_takes_over_from_its_cells_so_that_a_goal_1_cm_from_it_is_reached():
    end = np.append([3.5, 2.5, 0], VECTOR.home[3:])
    balls = VECTOR.spheres_in_map(end)
    front = balls[np.argmax(balls[:, 0] + balls[:, 3])]
    place = {
        "center": [front[0] + front[3] + 0.01 + 0.2, front[1], front[2]],
        "size": [0.4, 1, 0.04],
    }
    exact = world(room=[0, 0, 6, 5], boxes=[place]).to_map(2.0)
    # Sensors mark every cell that it touches.
    solid = exact.obstacle_values < 0.6 * exact.grid.resolution
    mapped = Map.from_cells(exact.grid, solid, np.zeros_like(solid))
    with pytest.raises(TaskError, match="the goal is in collision"):
        steap_ros.plan(VECTOR, mapped, START, Goal(end[:3]))
    shelf = steap_ros.box(**place)
    trajectory = steap_ros.plan(VECTOR, mapped, START, Goal(end[:3]), objects={"shelf": shelf})
    way = np.vstack(
        [
            VECTOR.spheres_in_map(state[: VECTOR.dof])
            for state in trajectory.at(np.arange(0, 20, 0.05))
        ]
    )
    assert 0 < (Solids.from_shapes([shelf]).nearest(way[:, :3]) - way[:, 3]).min() < 0.0101

    live = LiveMap(VECTOR, Settings())
    inside = [place["center"]]
    assert live.load(mapped).distance(inside) < 0
    live.set_scene(Scene({"shelf": shelf}), VECTOR)
    assert live.world.distance(inside) > 0.2
    assert mapped.distance(inside) < 0
    live.set_scene(Scene(), VECTOR)
    assert np.array_equal(live.world.obstacle_values, mapped.obstacle_values)


def test_a_long_load_does_not_sink_into_a_wall_by_its_spheres_overshoot():
    planar2 = robot("planar2")
    start = [1.5, 2.5, 0, 0, 0]
    objects = {
        "beam": steap_ros.box([3.25, 2.5, 0.38], [1, 0.1, 0.1]),
        "wall": steap_ros.box([5.1, 2.5, 0.5], [0.2, 2, 1]),
    }
    carrying = {"objects": objects, "attach": "beam"}
    assert steap_ros.plan(planar2, ROOM, start, Goal([2.73, 2.5, 0]), **carrying).duration > 0
    with pytest.raises(TaskError, match="goal is in collision: the object in the hand"):
        steap_ros.plan(planar2, ROOM, start, Goal([2.76, 2.5, 0]), **carrying)


def test_an_arm_with_few_joints_reaches_a_goal_a_millimetre_off_its_plane():
    trajectory = steap_ros.plan(
        robot("planar2"), ROOM, [1.5, 2.5, 0, 0, 0], Goal(tool=[4, 3, 0.381])
    )
    assert_allclose(tool_poses(robot("planar2"), trajectory)[-1, :3, 3], [4, 3, 0.38], atol=5e-4)
