"""Closed-loop runs with tool goals, an upright tool, and objects that are known or held."""

import math

import numpy as np
import pytest

from helpers.support import (
    box,
    read_table,
    robot,
    scenario,
)
from steap_ros.benchmarks import tasks
from steap_ros.cli.main import main
from steap_ros.errors import InputError, Reason
from steap_ros.settings import Settings
from steap_ros.simulation.closed_loop import FullRun

VECTOR = robot("vector")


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
    record = FullRun(task, task.known_map(), Settings(), 0).run_to_end()
    assert record.verdict.success
    assert record.truth[200, 1] > 2
    assert record.summary()["live_rmse_m"] < 0.03


def test_known_objects_come_and_go_while_the_robot_drives(tmp_path):
    """The laser passes over both objects, so the robot knows of them only by being told."""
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
    run = FullRun(task, task.world.without_known_shapes().to_map(1.0), Settings(), 0)
    record = run.run_to_end()
    assert record.verdict.success
    assert run.task.stops == 0
    assert np.abs(record.truth[:, 2] - 2).max() > 0.4


def test_a_tool_that_is_knocked_over_is_no_arrival(tmp_path):
    task = scenario(
        tmp_path, robot="vector", sensors=["laser"], goal={"base": [1.5, 4, 0], "upright": 0.1}
    )
    run = FullRun(task, task.known_map(), Settings(), 0)
    while run.simulator.time < 1.5:
        run.tick()
    run.simulator.command[3] = 8
    run.simulator.tick()
    assert run.run_to_end().verdict.outcome.reason is run.task.outcome.reason is Reason.TILTED


def test_the_errand_keeps_the_cup_upright():
    (row,) = tasks.CupRun(8, Settings())()
    assert row["met"]
    assert 0 < row["tilt_rad"] < math.radians(10)


def test_a_random_tool_goal_is_reached_in_the_furnished_room():
    assert [row["met"] for row in tasks.ToolGoalRuns(range(1), Settings())()] == [True]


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
