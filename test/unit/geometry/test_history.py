"""The recent values of a signal."""

import numpy as np
import pytest

from steap_ros.geometry.history import History


def test_a_history_tells_late_values_from_a_clock_that_jumped_back():
    history = History(np.array([False]))
    stamps = (10, 9.9, 9.8, 9.7, 3, 4, 10.1, 1, 1.1, 1.2, 1.3)
    accepted = [history.add(stamp, np.array([stamp])) for stamp in stamps]
    assert np.flatnonzero(accepted).tolist() == [0, 6, 9, 10]
    assert history.at(1.25) == pytest.approx([1.25])
