"""The clearance that run.png plots."""

import numpy as np
import pytest

from helpers.support import box, scenario
from steap_ros.simulation.results.true_clearance import true_clearance


def test_it_follows_a_solid_that_appears_moves_and_vanishes(tmp_path):
    events = [
        {"at": 1, "box": box(3, 2, 0.4, 1) | {"name": "cart"}},
        {"at": 2, "move": "cart", "to": [2.5, 2], "speed": 1},
        {"at": 4, "remove": "cart"},
    ]
    task = scenario(tmp_path, robot="rover", goal={}, events=events)
    times = np.array([0.5, 1.5, 3, 5])
    before, appeared, moved, after = true_clearance(task, times, np.tile(task.start, (4, 1)))
    assert 1 < before == after < 1.5  # from the wall behind it
    assert appeared == pytest.approx(before - 0.2, abs=0.03)
    assert moved == pytest.approx(appeared - 0.5, abs=0.01)
