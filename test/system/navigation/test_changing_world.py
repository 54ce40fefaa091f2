"""The loop in one process, among timed events and changes of mind."""

import numpy as np
import pytest

from helpers.support import box, scenario
from steap_ros.benchmarks.faults.changing_world import Trial
from steap_ros.errors import InputError, Reason
from steap_ros.inference.chain import BlockCholeskySolver
from steap_ros.messages.goal import Goal
from steap_ros.messages.outcome import Phase
from steap_ros.navigation.state_machine import State
from steap_ros.settings import Settings
from steap_ros.simulation.closed_loop import FullRun

HALL = {"room": [0, 0, 14, 8], "boxes": [box(x, 7.5, 0.5, 0.5) for x in (3, 11)]}
TWO_DOORS = HALL | {"boxes": [box(7, 0.5, 0.2, 1), box(7, 4, 0.2, 2), box(7, 7.5, 0.2, 1)]}
SOUTH, NORTH = (box(7, y, 0.2, 2) | {"name": name} for y, name in ((2, "south"), (6, "north")))


def start_run(folder, events=(), world=HALL, live=True, tuck=False, **planner):
    """The events are timed for a robot that sets off at full speed, which folding would delay."""
    ends = {
        "start": {"base": [1.5, 2, 0]},
        "goal": {"base": [12, 2, 0]},
        "noise": {"n_dyn": 0.05, "n_cam": 0.005},
    }
    task = scenario(folder, world=world, events=list(events), **ends)
    settings = Settings(planner=planner | {"tuck": tuck}, mapper={"live": live})
    return FullRun(task, task.known_map(), settings, 0)


def tick_until(run, time):
    """Run until that time. Returns the commands on the way."""
    commands = []
    while run.simulator.time < time:
        run.tick()
        commands.append(run.simulator.command.copy())
    return np.array(commands)


def states_until_the_end(run):
    """The states that the goal is seen in, without repeats."""
    states = [run.task.state]
    while not run.task.outcome:
        run.tick()
        if run.task.state is not states[-1]:
            states.append(run.task.state)
    return states


def y_at_the_wall(record):
    return record.truth[np.abs(record.truth[:, 1] - 7).argmin(), 2]


@pytest.mark.parametrize("solver", ["chain", "isam2"])
def test_it_goes_round_a_new_obstacle_without_stopping(tmp_path, solver):
    run = start_run(tmp_path, [{"at": 2.5, "box": box(7, 2, 0.6, 0.6)}], solver=solver)
    # It is so near that there is only time for a search that the planner waits for.
    run.graph.executor.seconds = 0.1
    record = run.run_to_end()
    assert record.verdict.success
    assert run.task.stops == 0
    assert abs(y_at_the_wall(record) - 2) > 0.7


def test_it_stops_for_the_same_obstacle_if_the_search_is_slow(tmp_path):
    run = start_run(tmp_path, [{"at": 2.5, "box": box(7, 2, 0.6, 0.6)}])
    run.graph.executor.seconds = 1.0
    assert run.run_to_end().verdict.success
    assert run.task.stops == 1


def test_it_drives_on_while_a_slow_search_finds_the_way_round(tmp_path):
    run = start_run(tmp_path, [{"at": 3.2, "box": box(9.2, 2, 0.6, 0.6)}])
    tick_until(run, 3)
    run.graph.executor.seconds = 0.33
    assert run.run_to_end().verdict.success
    assert run.task.stops == 0
    assert len(run.task.route.plan_starts) > 1


def test_it_takes_the_other_door(tmp_path):
    record = start_run(tmp_path, [{"at": 2, "box": SOUTH}], TWO_DOORS).run_to_end()
    assert record.verdict.success
    assert y_at_the_wall(record) > 5


def test_the_arm_stays_folded_through_a_change_of_way(tmp_path):
    record = start_run(tmp_path, [{"at": 3.5, "box": SOUTH}], TWO_DOORS, tuck=True).run_to_end()
    assert record.verdict.success
    assert y_at_the_wall(record) > 5
    x, elbow = record.truth[:, [1, 5]].T
    assert np.abs(elbow[(x > 3) & (x < 10.5)]).min() > 2.8


def test_it_waits_until_a_door_opens(tmp_path):
    events = [{"at": 2, "box": SOUTH}, {"at": 12, "remove": "south"}]
    run = start_run(tmp_path, events, TWO_DOORS | {"boxes": [*TWO_DOORS["boxes"], NORTH]})
    assert not tick_until(run, 12)[-200:].any()
    assert run.task.phase is Phase.WAITING
    assert "unreachable" in run.task.stop_reason
    assert run.run_to_end().verdict.success


def test_a_goal_passes_through_the_states_as_its_way_shuts_and_opens(tmp_path):
    events = [{"at": 2, "box": SOUTH}, {"at": 7, "remove": "south"}]
    run = start_run(tmp_path, events, TWO_DOORS | {"boxes": [*TWO_DOORS["boxes"], NORTH]})
    states = states_until_the_end(run)
    assert states[:4] == [
        State.WAITING_FOR_INPUTS,
        State.PLANNING,
        State.EXECUTING,
        State.REPLANNING,
    ]
    assert states[-5:] == [
        State.BLOCKED,
        State.PLANNING,
        State.EXECUTING,
        State.CONFIRMING,
        State.ENDED,
    ]
    assert run.task.outcome.reason is Reason.ARRIVED


def test_it_uses_a_mapped_door_that_opens(tmp_path):
    run = start_run(
        tmp_path,
        [{"at": 0.4, "remove": "south"}],
        TWO_DOORS | {"boxes": [*TWO_DOORS["boxes"], SOUTH]},
    )
    run.navigator.end_goal(Reason.CANCELED, "")
    run.task = run.navigator.go_to(Goal([4.5, 2, 0]))
    tick_until(run, 6)
    run.task = run.navigator.go_to(Goal([12, 2, 0]))
    assert run.run_to_end().verdict.success


@pytest.mark.parametrize(
    ("where", "cause"),
    [((7, 4, 0.2, 8), "unreachable"), ((12.2, 2, 0.6, 0.6), "the goal is in collision")],
)
def test_a_way_that_stays_shut_ends_by_name(tmp_path, where, cause):
    run = start_run(tmp_path, [{"at": 1, "box": box(*where)}], blocked_timeout=3)
    outcome = run.run_to_end().verdict.outcome
    assert outcome.reason is Reason.BLOCKED
    assert cause in outcome.message


def test_it_gives_way_to_a_walker_who_would_hit_it(tmp_path):
    walker = {"name": "walker", "center": [7, 7, 0.9], "radius": 0.25, "height": 1.8}
    events = [
        {"at": 0, "cylinder": walker},
        {"at": 1.2, "move": "walker", "to": [7, 0.3], "speed": 1.2},
    ]
    run = start_run(tmp_path, events)
    assert run.run_to_end().verdict.success
    assert run.task.stops == 1
    assert (
        start_run(tmp_path, events, live=False).run_to_end().verdict.outcome.reason
        is Reason.CONTACT
    )


@pytest.mark.parametrize(
    "event",
    [{"push": [0, 1.0, 0.3], "seconds": 0.5}, {"gap": "laser", "seconds": 3}],
    ids=["push", "gap"],
)
def test_it_recovers(tmp_path, event):
    run = start_run(tmp_path, [{"at": 3, **event}])
    assert run.run_to_end().verdict.success
    assert run.task.stops == ("gap" in event)


@pytest.mark.parametrize("goal", [[9, 5.5, 1], [1.5, 4, 0]], ids=["aside", "back"])
def test_a_new_goal_takes_over_in_mid_motion(tmp_path, goal):
    run = start_run(tmp_path)
    tick_until(run, 3)
    first = run.task
    run.task = run.navigator.go_to(Goal(goal, joints={"joint1": 1.0}))
    assert tick_until(run, 5)[:, :2].any(axis=1).all()
    assert first.outcome.reason is Reason.PREEMPTED
    run.run_to_end()
    assert run.task.stops == 0
    assert run.simulator.referee.evaluate(run.task.outcome, np.array([*goal, 1, 0])).success


def test_a_new_goal_that_cannot_be_reached_stops_the_robot(tmp_path):
    run = start_run(tmp_path, world=HALL | {"boxes": [box(7, 5, 14, 0.2), box(10, 0.5, 1, 1)]})
    tick_until(run, 3)
    run.task = run.navigator.go_to(Goal([7.0, 6.5, 0]))
    assert not tick_until(run, 4.5)[-30:].any()
    assert run.task.outcome.reason is Reason.UNREACHABLE


def test_cancel_brakes_within_the_limits_and_the_estimate_goes_on(tmp_path):
    run = start_run(tmp_path)
    before = tick_until(run, 4)[-1:]
    run.navigator.end_goal(Reason.CANCELED, "")
    commands = np.vstack([before, tick_until(run, 12)])
    assert before[0, 0] > 1
    assert np.abs(np.diff(commands, axis=0)).max() <= 4 * 0.02 + 1e-9
    assert not commands[50:].any()
    assert run.navigator.estimator.stamp > 11.8
    assert len(run.navigator.estimator.graph.times) <= 41


def test_waypoints_are_passed_in_order_without_stopping(tmp_path):
    run = start_run(tmp_path)
    via = [np.array([4.0, 5.5, 0.5]), np.array([8.0, 2.0, -1]), np.array([10.0, 5.0, 0])]
    run.task = run.navigator.go_to(Goal([12.0, 2, 0], waypoints=via))
    tick_until(run, 1)
    progress = run.navigator.progress
    assert progress.distance_left == pytest.approx(16.7, abs=0.6)
    assert progress.time_left > 10
    assert progress.clearance == 0.5
    record = run.run_to_end()
    gaps = np.array([np.linalg.norm(record.truth[:, 1:3] - pose[:2], axis=1) for pose in via])
    assert record.verdict.success
    assert run.task.stops == 0
    assert gaps.min(axis=1).max() < 0.33
    assert (np.diff(gaps.argmin(axis=1)) > 0).all()


@pytest.mark.parametrize("sway", [0.0, 1.0], ids=["line", "slalom"])
def test_dense_waypoints_are_passed_in_order_at_speed(tmp_path, sway):
    run = start_run(tmp_path)
    x = np.linspace(1.5, 10.5, 500)
    via = np.column_stack([x, 2 + sway * (1 - np.cos(np.pi * (x - 1.5) / 2.25)), 0 * x])
    run.task = run.navigator.go_to(Goal([12.0, 2, 0], waypoints=via))
    record = run.run_to_end()
    gaps = np.linalg.norm(record.truth[:, 1:3] - via[:, None, :2], axis=2)
    assert record.verdict.success
    assert run.task.stops == 0
    assert gaps.min(axis=1).max() < 0.3
    assert (np.diff((gaps < 0.3).argmax(axis=1)) >= 0).all()
    assert run.simulator.time < 14 + 12 * sway


def test_a_waypoint_in_a_wall_is_named_before_the_robot_moves(tmp_path):
    run = start_run(tmp_path)
    run.task = run.navigator.go_to(
        Goal([12.0, 2, 0], waypoints=[np.array([4.0, 4, 0]), np.array([11.0, 7.4, 0])])
    )
    assert not tick_until(run, 2).any()
    assert run.task.outcome.message.startswith("waypoint 2 is in collision")


@pytest.mark.parametrize(
    ("failures", "reason"), [(1, Reason.ARRIVED), (10**6, Reason.SOLVER_FAILED)]
)
def test_a_solver_failure_rebuilds_the_graph_only_if_the_estimate_fails_too(
    tmp_path, monkeypatch, failures, reason
):
    run = start_run(tmp_path)
    solve = BlockCholeskySolver.solve
    left = iter(range(failures))
    tick_until(run, 3)
    broken = run.navigator.estimator
    monkeypatch.setattr(
        BlockCholeskySolver,
        "solve",
        lambda *terms: solve(*terms) * (1 if next(left, None) is None else np.nan),
    )
    assert run.run_to_end().verdict.outcome.reason is reason
    assert (run.navigator.estimator is broken) == (failures == 1)


def test_the_robot_stops_when_live_mapping_does_also_after_a_new_goal(tmp_path):
    run = start_run(tmp_path, patience=2)
    tick_until(run, 2)
    run.graph.kill("mapper")
    run.task = run.navigator.go_to(Goal([12.0, 4, 0]))
    assert not tick_until(run, 6)[-100:].any()
    assert run.task.outcome.reason is Reason.INPUT_LOST
    assert "live mapping" in run.task.outcome.message


def test_a_clock_that_jumps_back_ends_the_goal(tmp_path):
    run = start_run(tmp_path)
    tick_until(run, 3)
    assert run.navigator.step(1.0) is None
    assert "clock" in run.task.outcome.message


@pytest.mark.parametrize(
    ("experiment", "seed"),
    [
        ("obstacles", 0),
        ("obstacles", 11),
        ("obstacles", 4),
        ("measurements", 0),
        ("measurements", 6),
    ],
)
def test_a_sample_of_the_benchmark(experiment, seed):
    assert Trial(experiment, seed, Settings())()[0]["reason"] == "arrived"


@pytest.mark.parametrize(
    ("event", "cause"),
    [
        ({"at": 1}, "exactly one of"),
        ({"at": 1, "move": "south", "to": [1, 1]}, "'move' goes with at and to and speed"),
        ({"at": 1, "remove": "suoth"}, "nothing named 'suoth'.*did you mean south"),
        ({"at": 1, "box": SOUTH}, "'south' is there already"),
        ({"at": -1, "gap": "laser", "seconds": 1}, "events.0.at"),
    ],
)
def test_a_bad_event_is_named(tmp_path, event, cause):
    with pytest.raises(InputError, match=cause):
        start_run(tmp_path, [event], HALL | {"boxes": [SOUTH]})
