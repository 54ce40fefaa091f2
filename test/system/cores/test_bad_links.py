"""Messages that are lost, late and out of order."""

import numpy as np
import pytest

from helpers.fault_rig import FaultRig
from steap_ros.cores import wiring
from steap_ros.cores.wiring import PLANNER
from steap_ros.errors import Reason


def on_a_poor_link(folder, seed):
    """A run in which all topics are delayed, and the best-effort ones also lose messages."""
    run = FaultRig(folder, seed)
    for name, topic in wiring.TOPICS.items():
        if name != wiring.COMMAND:
            is_lossy = topic.qos is wiring.QoS.BEST_EFFORT or bool(topic.best_effort_for)
            run.impair(name, loss=0.05 if is_lossy else 0.0, delay=(0, 0.05))
    return run


@pytest.mark.parametrize("seed", range(3))
def test_it_arrives_although_messages_are_lost_late_and_out_of_order(tmp_path, seed):
    assert on_a_poor_link(tmp_path, seed).arrives()


def test_a_bad_link_repeats_from_its_seed(tmp_path):
    first = on_a_poor_link(tmp_path, 7).run_for(3.0)
    again = on_a_poor_link(tmp_path, 7).run_for(3.0)
    assert first.any()
    assert np.array_equal(first, again)
    assert not np.array_equal(first, FaultRig(tmp_path, 7).run_for(3.0))


@pytest.mark.parametrize(
    "impairment", [{"loss": 1.0}, {"delay": (0, 0.5)}], ids=["lost", "out of order"]
)
def test_the_planner_catches_up_with_the_maps_revisions(tmp_path, impairment):
    run = FaultRig(tmp_path, goal={"base": [1.5, 3.5, 0]})
    run.run_for(1.0)
    run.impair(wiring.FIELD_UPDATES, PLANNER, **impairment)
    run.put_box(5, 3.5)
    run.run_for(0.6)
    run.put_box(5, 2.5)
    run.run_for(0.6)
    run.clear_impairments()
    run.run_for(3.0)
    mappers_map = run.graph.mapper.live_map.world
    planners_map = run.navigator.inputs.world
    assert planners_map.distance([[4.7, 2.5, 0.3]]) < 0.1
    assert np.abs(planners_map.obstacle_values - mappers_map.obstacle_values).max() < 6e-4


def test_after_a_missed_revision_the_robot_stands_until_it_has_the_whole_map(tmp_path):
    run = FaultRig(tmp_path).get_under_way()
    run.silence(wiring.FIELD_UPDATES, PLANNER)
    run.put_box(8, 1.5)
    run.run_for(0.4)
    run.clear_impairments()
    run.silence(wiring.FIELD, PLANNER)
    assert not run.run_for(2.5)[-20:].any()
    assert "a change of the map was missed" in run.output_of(PLANNER)
    run.clear_impairments()
    assert run.run_for(2.5)[-1].any()


def test_a_mapper_that_was_never_heard_is_missed(tmp_path):
    run = FaultRig(tmp_path, settings={"planner": {"patience": 2}})
    run.silence(wiring.SIGHTINGS)
    assert not run.run_for(2.5).any()
    assert "no word from live mapping" in run.task.outcome.message


def test_late_readings_are_mapped_and_are_no_silence(tmp_path):
    run = FaultRig(tmp_path)
    run.impair(wiring.SCAN, wiring.MAPPER, loss=0.2, delay=(0.5, 0.7))
    run.get_under_way().put_box(9, 1.5)
    run.run_for(4.0)
    assert "live mapping" not in run.output_of(PLANNER)
    assert run.navigator.inputs.world.distance([[8.75, 1.5, 0.3]]) < 0.1


def test_a_search_reads_the_map_as_it_was_and_its_plan_is_checked_on_the_newest(tmp_path):
    run = FaultRig(tmp_path)
    submit = run.graph.executor.submit
    searches = []
    run.graph.executor.submit = lambda work: searches.append(work) or submit(work)
    run.graph.executor.seconds = 1.0
    while not searches:
        run.tick()
    run.put_box(4, 3.5)
    run.run_for(0.7)
    face = [[3.75, 3.5, 0.3]]
    assert run.navigator.inputs.world.distance(face) < 0.1
    assert searches[0]().objective.clearance.world.distance(face) > 1
    assert not run.run_for(0.7).any()
    assert "out of date" in run.task.stop_reason


def test_a_search_whose_solver_fails_leaves_the_estimate(tmp_path):
    run = FaultRig(tmp_path)
    submit = run.graph.executor.submit
    run.graph.executor.submit = lambda work: submit(lambda: np.linalg.inv(np.zeros((2, 2))))
    while not run.navigator.estimator:
        run.tick()
    estimator = run.navigator.estimator
    run.run_for(3.0)
    assert run.task.outcome.reason is Reason.SOLVER_FAILED
    assert run.navigator.estimator is estimator
