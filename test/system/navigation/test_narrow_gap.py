"""A differential drive whose wheels slip, with a narrow way and a wide one to its goal."""

import pytest

from helpers.support import box, scenario
from steap_ros.settings import Settings
from steap_ros.simulation import closed_loop

# The gap is from y = 1.6 to 2.4, and the wide way is beyond y = 3.4.
WALL = [box(5, 0.8, 0.6, 1.6), box(5, 2.9, 0.6, 1.0)]


@pytest.mark.parametrize(("slip", "takes_the_gap"), [(0.0, True), (0.45, False)])
def test_it_goes_round_a_narrow_gap_only_if_it_slips(tmp_path, slip, takes_the_gap):
    task = scenario(
        tmp_path,
        robot="rover",
        world={"room": [0, 0, 8, 5.5], "boxes": WALL},
        start={"base": [1, 2, 0]},
        goal={"base": [7, 2, 0]},
        noise={"n_cam": 0.005, "flaws": "typical", "slip": slip, "reading_delay": 0.4},
    )
    record = closed_loop.run(task, Settings(), 0)
    assert record.verdict.success
    x, y = record.truth[:, 1:3].T
    assert (y[abs(x - 5).argmin()] < 2.4) == takes_the_gap
