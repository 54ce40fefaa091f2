"""When a base counts as slower than its robot file says."""

import numpy as np
import pytest

from steap_ros.navigation.speed_monitor import SpeedMonitor


def test_a_base_that_falls_short_for_under_a_second_at_a_time_keeps_its_speed():
    monitor = SpeedMonitor()
    planned = np.array([0.8, 0, 0])
    way = np.cumsum(np.resize([0.02] * 7 + [0.08] * 2, 50))
    assert not any(
        monitor.add_step(0.1 * n, np.array([x, 0, 0]), planned, np.ones(3))
        for n, x in enumerate(way)
    )
    assert any(
        monitor.add_step(5 + 0.1 * n, np.array([way[-1] + 0.03 * n, 0, 0]), planned, np.ones(3))
        for n in range(13)
    )
    assert monitor.scale == pytest.approx(0.3)


def test_a_base_that_is_late_in_turning_round_is_stopped_but_keeps_its_speed():
    monitor = SpeedMonitor()
    planned = np.array([-0.8, 0, 0])
    said = [
        monitor.add_step(0.1 * n, np.array([0.01 * n, 0, 0]), planned, np.ones(3))
        for n in range(13)
    ]
    assert "the base kept moving against its plan" in said
    assert monitor.scale == 1
