"""Messages that are lost, late and out of order."""

import numpy as np
import pytest

from helpers.fault_rig import FaultRig
from steap_ros.cores import wiring
from steap_ros.cores.wiring import PLANNER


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
