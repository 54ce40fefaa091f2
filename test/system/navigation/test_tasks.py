"""Tool goals, an upright tool, and objects that are known or held."""

import math

import mujoco
import numpy as np
import pytest
from numpy.testing import assert_allclose

import steap_ros
from helpers.support import (
    box,
    numeric_jacobian,
    random_configuration,
    read_table,
    robot,
    scenario,
    world,
)
from steap_ros import Goal
from steap_ros.benchmarks import tasks
from steap_ros.cli.main import main
from steap_ros.collision.clearance import Clearance
from steap_ros.errors import InputError, Reason, TaskError
from steap_ros.estimation.observability import unobservability
from steap_ros.geometry import se3
from steap_ros.geometry.shapes import Shape
from steap_ros.geometry.solids import Solids, solid_distance
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.mapping.grid import Grid
from steap_ros.mapping.live.live_map import LiveMap
from steap_ros.messages.scene import Scene, SceneChange
from steap_ros.robot.attached_objects import with_attached_objects
from steap_ros.robot.mujoco_geoms import add_geom
from steap_ros.settings import Settings
from steap_ros.simulation.closed_loop import FullRun

VECTOR = robot("vector")
ROOM = world(room=[0, 0, 6, 5]).to_map(2.5)
START = np.append([1.5, 2.5, 0], VECTOR.home[3:])


def tool_poses(model, trajectory):
    states = trajectory.at(np.linspace(0, trajectory.duration, 300))
    return np.array([model.T_map_link(model.tool, state[: model.dof]) for state in states])


@pytest.mark.parametrize("kind", ["box", "cylinder", "sphere"])
def test_distances_to_solids_are_mujocos(kind, rng):
    half = np.array(
        {"box": [0.2, 0.3, 0.1], "cylinder": [0.2, 0.2, 0.3], "sphere": [0.3] * 3}[kind]
    )
    shape, spec = Shape(kind, half, se3.from_rpy([1, 2, 3], [0.3, 0.5, 1])), mujoco.MjSpec()
    points, (row,) = rng.normal([1, 2, 3], 0.25, (60, 3)), Solids.of([shape]).rows
    for one in (shape, *(steap_ros.sphere(point, 0.01) for point in points)):
        add_geom(spec, spec.worldbody, one)
    data = mujoco.MjData(model := spec.compile())
    mujoco.mj_forward(model, data)
    expected = [
        mujoco.mj_geomDistance(model, data, 0, 1 + i, 9, None) + 0.01 for i in range(len(points))
    ]
    assert min(expected) < 0
    assert_allclose(Solids.of([shape]).nearest(points), expected, atol=1e-6)
    slopes = [
        numeric_jacobian(lambda p: np.array(solid_distance(row, tuple(p))[0]), point)
        for point in points
    ]
    assert_allclose([solid_distance(row, tuple(point))[1:] for point in points], slopes, atol=1e-5)


def test_the_tools_jacobian_is_the_derivative_of_its_points(rng):
    reach, here = (
        Goal(tool=[1, 2, 1, 0.1, 0.2, 0.3, 0.9]).reach(VECTOR),
        random_configuration(VECTOR, rng),
    )
    assert_allclose(
        reach.errors(here[None])[1][0],
        -numeric_jacobian(lambda x: reach.errors(x[None])[0][0], here),
        atol=1e-7,
    )


@pytest.mark.parametrize("name", ["vector", "pr2", "planar2"])
def test_a_plan_ends_with_the_tool_where_it_was_asked_for(name, rng):
    model = robot(name)
    start, clearance = np.append(START[:3], model.home[3:]), Clearance(model, ROOM)
    ends = (np.append([4, 2.5], random_configuration(model, rng)[2:]) for _ in range(1000))
    for size in (3, 7):
        wanted = model.T_map_link(
            model.tool, next(end for end in ends if clearance.least(end)[0] > 0.02)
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
    up, tilts = VECTOR.T_map_link(VECTOR.tool, START)[2, :3], []
    for upright in (0.1, None):
        poses = tool_poses(
            VECTOR, steap_ros.plan(VECTOR, ROOM, START, Goal(tool=place, upright=upright))
        )
        tilts.append(np.arccos(np.clip(poses[:, 2, :3] @ up, -1, 1)).max())
    assert tilts[0] < 0.1 < tilts[1]


def test_a_camera_is_blinder_facing_a_wall_than_a_corner():
    wall, corner = unobservability(
        VECTOR, ROOM, np.array([[4.5, 2.5, 0, *START[3:]], [4.5, 3.5, 0.8, *START[3:]]])
    )
    assert wall >= 0.45 and corner == 0


def test_a_held_pole_goes_round_what_the_bare_robot_passes_under():
    at = VECTOR.T_map_link(VECTOR.tool, START)[:3, 3]
    objects = {
        "pole": steap_ros.cylinder(at + np.array([0.15, 0, 0.65]), 0.02, 1.4),
        "lamp": steap_ros.sphere([3.3, at[1], 2.1], 0.2),
    }
    T_tool_pole = (
        np.linalg.inv(VECTOR.T_map_link(VECTOR.tool, START)) @ objects["pole"].T_parent_shape
    )
    along, gaps = np.outer(np.linspace(-0.7, 0.7, 30), [0, 0, 1]), []
    for known in (objects, {"lamp": objects["lamp"]}):
        trajectory = steap_ros.plan(
            VECTOR,
            ROOM,
            START,
            Goal([4.2, 2.5, 0]),
            objects=known,
            attach="pole" * ("pole" in known),
        )
        points = np.vstack(
            [se3.apply(T @ T_tool_pole, along) for T in tool_poses(VECTOR, trajectory)]
        )
        gaps.append(np.linalg.norm(points - [3.3, at[1], 2.1], axis=1).min() - 0.22)
    assert gaps[0] > 0 > gaps[1]


def test_a_known_shelf_takes_over_from_its_cells_so_that_a_goal_1_cm_from_it_is_reached():
    end = np.append([3.5, 2.5, 0], VECTOR.home[3:])
    balls = VECTOR.balls(end)
    front = balls[np.argmax(balls[:, 0] + balls[:, 3])]
    place = {
        "center": [front[0] + front[3] + 0.01 + 0.2, front[1], front[2]],
        "size": [0.4, 1, 0.04],
    }
    exact = world(room=[0, 0, 6, 5], boxes=[place]).to_map(2.0)
    solid = (
        exact.obstacle_values < 0.6 * exact.grid.resolution
    )  # as sensors leave it: every cell that it touches
    mapped = Map.from_cells(exact.grid, solid, np.zeros_like(solid))
    with pytest.raises(TaskError, match="the goal is in collision"):
        steap_ros.plan(VECTOR, mapped, START, Goal(end[:3]))
    shelf = steap_ros.box(**place)
    trajectory = steap_ros.plan(VECTOR, mapped, START, Goal(end[:3]), objects={"shelf": shelf})
    way = np.vstack(
        [VECTOR.balls(state[: VECTOR.dof]) for state in trajectory.at(np.arange(0, 20, 0.05))]
    )
    assert 0 < (Solids.of([shelf]).nearest(way[:, :3]) - way[:, 3]).min() < 0.0101

    live, inside = LiveMap(VECTOR, Settings()), [place["center"]]
    assert live.load(mapped).distance(inside) < 0
    live.set_scene(Scene({"shelf": shelf}), VECTOR)
    assert live.world.distance(inside) > 0.2 and mapped.distance(inside) < 0
    live.set_scene(Scene(), VECTOR)
    assert np.array_equal(live.world.obstacle_values, mapped.obstacle_values)


def test_an_object_may_rest_on_a_table_at_an_end_but_not_sink_into_it():
    T_map_tool = VECTOR.T_map_link(VECTOR.tool, START)
    centre = T_map_tool[:3, 3] + 0.15 * T_map_tool[:3, 2]
    held = with_attached_objects(
        VECTOR,
        {"cup": steap_ros.cylinder(centre, 0.035, 0.2).moved(np.linalg.inv(T_map_tool))},
        START,
    )
    for sunk, is_free in ((0.0, True), (0.02, False)):
        table = ROOM.knowing([steap_ros.box(centre - [0, 0, 0.12 - sunk], [0.1, 0.1, 0.04])])
        assert (Clearance(held, table, [START]).describe(START) is None) == is_free
        assert "the held 'cup'" in Clearance(held, table).describe(START)


def test_a_long_load_does_not_sink_into_a_wall_by_its_spheres_overshoot():
    planar2, start = robot("planar2"), [1.5, 2.5, 0, 0, 0]
    objects = {
        "beam": steap_ros.box([3.25, 2.5, 0.38], [1, 0.1, 0.1]),
        "wall": steap_ros.box([5.1, 2.5, 0.5], [0.2, 2, 1]),
    }
    assert (
        steap_ros.plan(
            planar2, ROOM, start, Goal([2.73, 2.5, 0]), objects=objects, attach="beam"
        ).duration
        > 0
    )
    with pytest.raises(TaskError, match="goal is in collision: the object in the hand"):
        steap_ros.plan(planar2, ROOM, start, Goal([2.76, 2.5, 0]), objects=objects, attach="beam")


def test_only_the_hand_may_touch_what_it_holds():
    through_the_column = steap_ros.box([1.65, 2.5, 0.7], [0.3, 0.3, 0.3]).moved(
        np.linalg.inv(VECTOR.T_map_link(VECTOR.tool, START))
    )
    assert "self-collision" in Clearance(
        with_attached_objects(VECTOR, {"crate": through_the_column}, START), ROOM
    ).describe(START)
    assert (
        Clearance(
            with_attached_objects(VECTOR, {"ball": steap_ros.sphere([0, 0, 0], 0.05)}, START), ROOM
        ).describe(START)
        is None
    )


def test_the_wall_behind_an_object_stays_when_that_is_removed():
    grid = Grid.around([0, 0, 0], [6, 5, 0], 0.05)
    solid = np.zeros(grid.shape, dtype=bool)
    solid[60], solid[50:60, 20:40], solid[19:31, 59:71] = True, True, True
    gone = [
        steap_ros.box([2.75, 1.5, 1], [0.5, 1, 2]),
        steap_ros.box([1.25, 3.25, 1], [0.5, 0.5, 2]),
    ]
    live = LiveMap(robot("rover"), Settings())
    live.set_scene(Scene(vacated=gone), robot("rover"))
    wall, cabinet, crate = live.load(Map.from_cells(grid, solid, solid & False)).distance(
        [[3.025, 1.5, 0], [2.7, 1.5, 0], [1.25, 3.25, 0]]
    )
    assert wall < 0 < 0.2 < cabinet < 0.5 < crate


def test_a_stream_of_changes_does_not_keep_the_robot_from_where_an_object_stood(tmp_path):
    crate = box(6, 2, 1.6, 1.6) | {"name": "crate", "known": True}
    specks = [
        {"at": 0.1 * n, "sphere": {"center": [1, 5.5, 0.1 + n], "radius": 0.05, "known": True}}
        for n in range(60)
    ]
    changes = {"events": [{"at": 0.1, "remove": "crate"}, *specks], "goal": {"base": [6, 2, 0]}}
    task = scenario(
        tmp_path, robot="rover", world={"room": [0, 0, 9, 6], "boxes": [crate]}, **changes
    )
    record = FullRun(task, task.known_map(), Settings(), 0).record()
    assert (
        record.verdict.success
        and record.truth[200, 1] > 2
        and record.summary()["live_rmse_m"] < 0.03
    )


def test_an_arm_with_few_joints_reaches_a_goal_a_millimetre_off_its_plane():
    trajectory = steap_ros.plan(
        robot("planar2"), ROOM, [1.5, 2.5, 0, 0, 0], Goal(tool=[4, 3, 0.381])
    )
    assert_allclose(tool_poses(robot("planar2"), trajectory)[-1, :3, 3], [4, 3, 0.38], atol=5e-4)


def test_a_change_of_the_scene_is_all_or_nothing():
    ball, T_map_tool = steap_ros.sphere([1, 0, 1], 0.1), se3.from_rpy([1, 0, 0.8], [0, 0, 1])
    scene = Scene().changed(SceneChange(add={"ball": ball}, attach="ball"), T_map_tool)
    with pytest.raises(InputError, match=r"no object 'bal' to detach.*did you mean ball"):
        scene.changed(SceneChange(add={"other": ball}, detach="bal"), T_map_tool)
    assert not scene.objects and list(scene.held) == ["ball"] and scene.vacated == [ball]
    put_down = scene.changed(SceneChange(detach="ball"), se3.from_rpy([4, 0, 0.8], [0, 0, 2]))
    assert_allclose(put_down.objects["ball"].T_parent_shape[:3, 3], [4, 0, 1], atol=1e-12)


def test_known_objects_come_and_go_while_the_robot_drives(tmp_path):
    """The laser passes over both, so only being told keeps the robot off the one, and lets it past the other."""
    sill = box(3.5, 3, 0.2, 6, height=0.1) | {"name": "sill", "known": True}
    events = [
        {"at": 0.1, "remove": "sill"},
        {"at": 1.5, "sphere": {"center": [6.5, 2, 0.05], "radius": 0.1, "known": True}},
    ]
    tall = [box(x, 5.8, 0.4, 0.4) for x in (2, 8)]
    task = scenario(
        tmp_path,
        world={"room": [0, 0, 11, 6], "boxes": [sill, *tall]},
        events=events,
        goal={"base": [9, 2, 0]},
    )
    run = FullRun(task, task.world.without_known().to_map(1.0), Settings(), 0)
    record = run.record()
    assert (
        record.verdict.success
        and run.task.stops == 0
        and np.abs(record.truth[:, 2] - 2).max() > 0.4
    )


def test_a_tool_that_is_knocked_over_is_no_arrival(tmp_path):
    task = scenario(
        tmp_path, robot="vector", sensors=["laser"], goal={"base": [1.5, 4, 0], "upright": 0.1}
    )
    run = FullRun(task, task.known_map(), Settings(), 0)
    while run.simulator.time < 1.5:
        run.tick()
    run.simulator.command[3] = 8
    run.simulator.tick()
    assert run.record().verdict.outcome.reason is run.task.outcome.reason is Reason.TILTED


def test_the_errand_keeps_the_cup_upright():
    (row,) = tasks.Cup(8, Settings())()
    assert row["met"] and 0 < row["tilt_rad"] < math.radians(10)


def test_a_random_tool_goal_is_reached_in_the_furnished_room():
    assert [row["met"] for row in tasks.ToolGoals(range(1), Settings())()] == [True]


def test_the_errand_is_planned_whole(tmp_path):
    assert main(["plan", "errand", "--out", str(tmp_path)]) == 0
    table = read_table(tmp_path / "plan.csv")[1]
    tool = np.array([VECTOR.T_map_link(VECTOR.tool, row[1:])[:3, 3] for row in table])
    for place in ([0.96, 1.4, 0.84], [6.3, 5.04, 0.843], [6.3, 4.8, 0.95]):
        assert np.linalg.norm(tool - place, axis=1).min() < 1e-3


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"then": [{"attach": "cup"}]}, "no object 'cup' to attach.*known: true"),
        (
            {"robot": "rover", "goal": {"tool": {"position": [1, 1, 1]}}},
            "goal: this robot has no tool",
        ),
        ({"then": [{"base": [1, 1, 0], "upright": 10}]}, "then.0: upright is 10.*radians"),
        ({"start": {}}, "start.base: missing"),
    ],
)
def test_a_bad_task_in_a_scenario_is_named(tmp_path, changes, cause):
    with pytest.raises(InputError, match=cause):
        scenario(tmp_path, **changes)
