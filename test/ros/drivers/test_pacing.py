"""How drivers keep time on a real robot. A slow machine only makes these waits longer."""

import queue
import threading
import time
from types import SimpleNamespace

from helpers.stepped_nodes import Bench
from stand_ins.controllers import NAMESPACE, WALL_CLOCK_TIMEOUT
from steap_ros.nodes.common.node import SteapNode
from steap_ros.nodes.drivers.pacing import WallPacer, pacer_of, run_periodically


def test_periodic_work_does_not_drift_and_skips_missed_periods():
    clock = SimpleNamespace(now=100.0)
    oversleeps = iter([0, 0.25, 0.25, 3.5, 0, 0, None])
    calls = []

    def wait(seconds):
        oversleep = next(oversleeps)
        clock.now += max(seconds, 0) + (oversleep or 0)
        return oversleep is None

    run_periodically(1.0, lambda: calls.append(clock.now - 100), lambda: clock.now, wait)
    assert calls == [0, 1.25, 2.25, 6.5, 7, 8]


def test_work_is_repeated_with_no_executor_and_has_ended_when_it_is_stopped():
    calls = queue.SimpleQueue()
    stop = WallPacer().repeat(0.01, lambda: calls.put(threading.current_thread()))
    (thread,) = {calls.get(timeout=WALL_CLOCK_TIMEOUT) for _ in range(3)}
    stop()
    assert not thread.is_alive()


def test_a_pause_is_never_short():
    began = time.monotonic()
    WallPacer().pause(0.02)
    assert time.monotonic() > began + 0.019


def test_an_ordinary_node_keeps_the_wall_clock_for_its_drivers():
    with Bench() as bench:
        node = bench.add(SteapNode("ordinary", namespace=NAMESPACE))
        assert time.monotonic() <= node.steady() <= time.monotonic()
        assert isinstance(pacer_of(node), WallPacer)
