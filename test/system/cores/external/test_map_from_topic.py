"""The four cores drive on a map that another node keeps replacing."""

import numpy as np
import pytest

from helpers.beside_rig import SlamRig, TfRig, cells
from steap_ros.cores import wiring
from steap_ros.errors import InputError, Reason
from steap_ros.messages.goal import Goal


def hall(shift=0.0, occupied=(), unknown=()):
    """The hall's grid with more (x0, y0, x1, y1) rectangles. A `shift` moves only its origin."""
    corner = np.array([-0.3, -0.3]) - shift
    x, y = corner[:, None, None] + 0.05 * (np.indices((300, 160)) + 0.5)
    values = np.where((x < 0) | (x > 14) | (y < 0) | (y > 7), 100, 0).astype(np.int8)
    for value, rectangles in ((100, occupied), (-1, unknown)):
        for x0, y0, x1, y1 in rectangles:
            values[(x > x0) & (x < x1) & (y > y0) & (y < y1)] = value
    return cells(corner, values)


def rig_on(folder, first_map, **changes):
    rig = TfRig(folder, mapper={"topic": "map"}, **{"world": {"room": [0, 0, 14, 7]}} | changes)
    rig.graph.mapper.add_grid(first_map)
    return rig


def test_it_drives_into_a_map_that_grows(tmp_path):
    rig = SlamRig(tmp_path, goal={"base": [6, 3.5, 0]})
    fields = []
    rig.graph.subscribe(wiring.FIELD, fields.append)
    while not (fields and rig.navigator.inputs.world.distance([[10, 3.5, 0]])[0] > 0.2):
        assert not rig.task.outcome
        rig.tick()
    assert fields[0].to_map().distance([[8.5, 3.5, 0]])[0] < 0
    rig.task = rig.graph.planner.go_to(Goal([8.5, 3.5, 0]))
    while not rig.task.outcome:
        rig.tick()
    assert rig.task.outcome.reason is Reason.ARRIVED
    assert rig.task.stops == 0


def test_versions_cause_no_stop_even_if_updates_overtake_them(tmp_path):
    """The robot also starts in unknown space, as one does whose laser cannot see behind it."""
    under_the_robot = [(1.2, 3.3, 1.8, 3.7)]
    rig = rig_on(tmp_path, hall(unknown=under_the_robot))
    rig.put_box(5, 5.5)
    rig.impair(wiring.FIELD, "planner", delay=(0.25, 0.25))
    for version in range(1, 9):
        rig.run_for(0.5)
        rig.graph.mapper.add_grid(hall(0.013 * version, unknown=under_the_robot))
    assert rig.pose[0] > 4
    assert rig.task.stops == 0
    rig.silence(wiring.SCAN, "mapper")
    rig.run_for(0.6)
    assert rig.navigator.inputs.world.distance([[5, 5.25, 0]])[0] < 0.1


def test_a_version_that_never_reaches_the_planner_stops_the_robot(tmp_path):
    rig = rig_on(tmp_path, hall()).get_under_way()
    rig.silence(wiring.FIELD, "planner")
    rig.graph.mapper.add_grid(hall(0.02))
    assert not rig.run_for(2.5)[-1].any()
    assert "a change of the map was missed" in rig.output_of("planner")


def test_a_plan_that_the_new_map_forbids_is_replaced(tmp_path):
    rig = rig_on(tmp_path, hall()).get_under_way()
    drawn_line = (8.5, 0, 8.7, 4.2)
    rig.graph.mapper.add_grid(hall(0.02, occupied=[drawn_line]))
    while rig.pose[0] < 8.6:
        assert not rig.task.outcome
        rig.tick()
    assert rig.pose[1] > 4.55


def test_a_search_ends_though_versions_come_faster_than_it_takes(tmp_path):
    rig = rig_on(tmp_path, hall(), goal={"base": [2.5, 3.5, 0]})
    rig.graph.executor.seconds = 1.0
    while not rig.task.has_moved:
        assert rig.simulator.time < 6
        rig.run_for(0.5)
        rig.navigator.set_map(rig.navigator.inputs.world)


def test_an_unchanged_map_is_not_sent_on_and_no_file_replaces_it(tmp_path):
    rig = TfRig(tmp_path, mapper={"topic": "map"})
    mapper = rig.graph.mapper
    fields = []
    rig.graph.subscribe(wiring.FIELD, fields.append)
    assert "waiting for a map on the topic 'map'" in mapper.status().message
    for _ in range(3):
        mapper.add_grid(hall())
        rig.run_for(0.3)
    assert len({field.id for field in fields}) == 1
    with pytest.raises(InputError, match="comes from the topic 'map'"):
        mapper.load(rig.scenario.path)
