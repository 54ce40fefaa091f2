"""A repeated pose is told from a new request, however late it is delivered."""

import numpy as np
import pytest

from steap_ros.cores.duplicate_requests import DuplicateFilter
from steap_ros.cores.timing import VirtualClock
from steap_ros.messages.poses import PoseRequest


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
def test_the_same_pose_soon_after_is_a_repeat_by_arrival_or_by_stamp(arrival, stamps, x, expected):
    clock = VirtualClock(steady_time=0.0)
    duplicates = DuplicateFilter(clock)
    first = PoseRequest(stamps[0], np.zeros(3))
    second = PoseRequest(stamps[1], np.array([x, 0, 0]))
    assert not duplicates.is_duplicate(first)
    clock.steady_time = arrival
    assert duplicates.is_duplicate(second) is expected
