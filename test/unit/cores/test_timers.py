"""Timers and throttles."""

import numpy as np

from steap_ros.cores.timing import Throttle, Timer, VirtualClock


def call_times(period, poll_times, urgent_at=None):
    """The times at which a timer runs its callback if it is polled at `poll_times`."""
    clock = VirtualClock()
    calls = []
    timer = Timer(
        period, lambda: calls.append(clock.time), is_urgent=lambda: clock.time == urgent_at
    )
    for time in poll_times:
        clock.time = time
        timer.poll(clock)
    return calls


def test_a_timer_keeps_its_rate_on_ticks_that_jitter(rng):
    ticks = 0.02 * np.arange(500) + rng.uniform(-0.002, 0.002, 500)
    assert len(call_times(0.1, ticks)) == 100


def test_a_timer_skips_missed_calls_and_goes_on_after_the_clock_has_jumped_back():
    assert call_times(1.0, [0, 0.5, 10, 10.1, 10.5, 11, 3, 3.5, 4]) == [0, 10, 11, 3, 4]


def test_an_urgent_timer_runs_early_and_keeps_its_schedule():
    assert call_times(1.0, [0, 0.2, 0.4, 0.6, 1, 1.4], urgent_at=0.4) == [0, 0.4, 1]


def test_a_throttle_limits_each_source_separately_and_passes_one_at_the_allowed_rate(rng):
    throttle = Throttle(10)
    slow_stamps = 0.1 * np.arange(50) + rng.uniform(-0.005, 0.005, 50)
    fast_stamps = 0.02 * np.arange(250)
    assert all(throttle.admits("slow", stamp) for stamp in slow_stamps)
    assert sum(throttle.admits("fast", stamp) for stamp in fast_stamps) == 50
