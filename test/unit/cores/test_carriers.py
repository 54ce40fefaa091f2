"""The parts that carry the cores: the table, timers, the seeded queue and the executors."""

import threading

import numpy as np
import pytest

from steap_ros.cores import wiring
from steap_ros.cores.hardware import HardwareCore
from steap_ros.cores.in_process.message_queue import Impairment, MessageQueue
from steap_ros.cores.localizer import LocalizerCore
from steap_ros.cores.mapper import MapperCore
from steap_ros.cores.planner import PlannerCore
from steap_ros.cores.timing import Throttle, Timer, VirtualClock
from steap_ros.planning.executors import SimulatedExecutor, ThreadExecutor


@pytest.mark.parametrize("core", [MapperCore, LocalizerCore, PlannerCore, HardwareCore])
def test_a_core_hears_what_the_table_gives_it_and_nothing_else(core):
    named = {
        topic.subscribers[core.name]
        for topic in wiring.TOPICS.values()
        if core.name in topic.subscribers
    }
    offered = {name for name in dir(core) if name.startswith("on_")}
    assert named == offered


def beats(timer_period, times):
    clock, done = VirtualClock(), []
    timer = Timer(timer_period, lambda: done.append(clock.time))
    for clock.time in times:
        timer.poll(clock)
    return done


def test_a_timer_keeps_its_rate_on_ticks_that_jitter(rng):
    assert len(beats(0.1, 0.02 * np.arange(500) + rng.uniform(-0.002, 0.002, 500))) == 100


def test_a_timer_makes_up_no_beats_and_goes_on_after_the_clock_has_jumped_back():
    assert beats(1.0, [0, 0.5, 10, 10.1, 10.5, 11, 3, 3.5, 4]) == [0, 10, 11, 3, 4]


def test_an_urgent_timer_works_early_and_keeps_its_beat():
    clock, done = VirtualClock(), []
    timer = Timer(1.0, lambda: done.append(clock.time), is_urgent=lambda: clock.time == 0.4)
    for clock.time in (0, 0.2, 0.4, 0.6, 1, 1.4):
        timer.poll(clock)
    assert done == [0, 0.4, 1]


def test_a_throttle_counts_each_source_by_itself_and_passes_one_at_its_own_rate(rng):
    throttle = Throttle(10)
    assert all(
        throttle.admits("slow", stamp)
        for stamp in 0.1 * np.arange(50) + rng.uniform(-0.005, 0.005, 50)
    )
    assert sum(throttle.admits("fast", stamp) for stamp in 0.02 * np.arange(250)) == 50


def received(seed, **how):
    clock = VirtualClock(steady_time=0.0)
    queue = MessageQueue(clock, seed)
    queue.impairments.append(Impairment("topic", "hit", **how))
    for number in range(400):
        for subscriber in ("hit", "spared"):
            queue.put("topic", subscriber, number)
    at_once = list(iter(queue.take, None))
    clock.steady_time = 1.0
    later = list(iter(queue.take, None))
    assert [envelope.message for envelope in at_once if envelope.subscriber == "spared"] == list(
        range(400)
    )
    return [
        [envelope.message for envelope in envelopes if envelope.subscriber == "hit"]
        for envelopes in (at_once, later)
    ]


def test_the_queue_drops_its_share_repeatably():
    kept, later = received(0, loss=0.25)
    assert 270 < len(kept) < 330 and kept == sorted(kept) and not later
    assert received(0, loss=0.25)[0] == kept != received(1, loss=0.25)[0]


def test_the_queue_delays_and_reorders():
    at_once, later = received(0, delay=(0.5, 1.0))
    assert not at_once and later != sorted(later) == list(range(400))


def test_simulated_searches_take_their_time_one_after_another():
    clock = VirtualClock(time=5.0)
    executor = SimulatedExecutor(clock.now, seconds=0.2)
    first, second = executor.submit(lambda: "found"), executor.submit(lambda: 1 / 0)
    states = [(first.is_done(), second.is_done()) for clock.time in (5.1, 5.2, 5.3, 5.4)]
    assert states == [(False, False), (True, False), (True, False), (True, True)]
    assert first.result() == "found"
    with pytest.raises(ZeroDivisionError):
        second.result()


def test_a_simulated_search_can_be_waited_for_only_if_it_is_short_enough():
    job = SimulatedExecutor(VirtualClock(time=5.0).now, seconds=0.2).submit(lambda: "found")
    assert [job.is_done(within=0.1), job.is_done(), job.is_done(within=0.2), job.is_done()] == [
        False,
        False,
        True,
        True,
    ]


def test_a_search_in_a_thread_leaves_its_caller_free():
    may_end = threading.Event()
    job = ThreadExecutor().submit(lambda: may_end.wait() and "found")
    assert not job.is_done()
    may_end.set()
    assert job.is_done(within=600) and job.result() == "found"
