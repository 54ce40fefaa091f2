"""The executors that run the planner's searches."""

import threading

import pytest

from steap_ros.cores.timing import VirtualClock
from steap_ros.planning.executors import SimulatedExecutor, ThreadExecutor


def test_simulated_searches_take_their_time_one_after_another():
    clock = VirtualClock(time=5.0)
    executor = SimulatedExecutor(clock.now, seconds=0.2)
    first = executor.submit(lambda: "found")
    second = executor.submit(lambda: 1 / 0)
    states = []
    for time in (5.1, 5.2, 5.3, 5.4):
        clock.time = time
        states.append((first.is_done(), second.is_done()))
    assert states == [(False, False), (True, False), (True, False), (True, True)]
    assert first.result() == "found"
    with pytest.raises(ZeroDivisionError):
        second.result()


def test_a_simulated_search_can_be_waited_for_only_if_it_is_short_enough():
    job = SimulatedExecutor(VirtualClock(time=5.0).now, seconds=0.2).submit(lambda: "found")
    assert not job.is_done(timeout=0.1)
    assert not job.is_done()
    assert job.is_done(timeout=0.2)
    assert job.is_done()


def test_a_search_in_a_thread_leaves_its_caller_free():
    may_end = threading.Event()
    job = ThreadExecutor().submit(lambda: may_end.wait() and "found")
    assert not job.is_done()
    may_end.set()
    assert job.is_done(timeout=600)
    assert job.result() == "found"


def test_closing_does_not_wait_for_a_running_search_and_drops_the_next():
    has_begun = threading.Event()
    may_end = threading.Event()
    next_has_run = threading.Event()

    def search():
        has_begun.set()
        may_end.wait(60)
        return threading.current_thread()

    executor = ThreadExecutor()
    running = executor.submit(search)
    executor.submit(next_has_run.set)
    assert has_begun.wait(60)
    executor.close()
    assert not running.is_done()
    may_end.set()
    running.result().join(60)
    assert not running.result().is_alive()
    assert not next_has_run.is_set()
