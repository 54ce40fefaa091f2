"""A repeated pose is told from a new request, however late it is delivered."""

from types import SimpleNamespace

import numpy as np
import pytest

from steap_ros.nodes import repeats


@pytest.mark.parametrize(
    ("arrival", "stamps", "x", "expected"),
    [
        (1, (0, 0), 0, True),
        (4, (0, 0), 0, False),
        (4, (7, 7), 0, False),
        (4, (7, 8), 0, True),
        (4, (7, 11), 0, False),
        (4, (7, 6), 0, False),
        (1, (7, 8), 1, False),
    ],
)
def test_the_same_pose_soon_after_is_a_repeat_by_arrival_or_by_stamp(monkeypatch, arrival, stamps, x, expected):
    clock, seen = SimpleNamespace(monotonic=lambda: 0.0), repeats.Repeats()
    monkeypatch.setattr(repeats, "time", clock)
    assert not seen.is_repeat(np.zeros(3), stamps[0])
    clock.monotonic = lambda: arrival
    assert seen.is_repeat(np.array([x, 0, 0]), stamps[1]) is expected
