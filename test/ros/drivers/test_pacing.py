"""How drivers and the doctor keep time on a real robot. A slow machine only makes these waits longer."""

import queue
import threading
import time
from types import SimpleNamespace

from std_msgs.msg import Empty

from helpers.stepped_nodes import Bench
from stand_ins.controllers import HUNG, NAMESPACE
from steap_ros.nodes.common.node import SteapNode
from steap_ros.nodes.doctor.graph_checks import Timekeeper
from steap_ros.nodes.drivers.pacing import WallPacer, keep_beat, pacer_of


def test_a_beat_does_not_drift_and_a_missed_one_is_not_made_up():
    clock = SimpleNamespace(now=100.0)
    oversleeps = iter([0, 0.25, 0.25, 3.5, 0, 0, None])
    beats = []

    def wait(seconds):
        oversleep = next(oversleeps)
        clock.now += max(seconds, 0) + (oversleep or 0)
        return oversleep is None

    keep_beat(1.0, lambda: beats.append(clock.now - 100), lambda: clock.now, wait)
    assert beats == [0, 1.25, 2.25, 6.5, 7, 8]


def test_work_is_repeated_with_no_executor_and_has_ended_when_it_is_stopped():
    beats = queue.SimpleQueue()
    stop = WallPacer().repeat(0.01, lambda: beats.put(threading.current_thread()))
    (thread,) = {beats.get(timeout=HUNG) for _ in range(3)}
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


def test_the_doctor_keeps_the_wall_clock():
    assert time.monotonic() <= Timekeeper().steady() <= time.monotonic()
    assert time.time() <= Timekeeper().now() <= time.time()


def test_the_doctor_takes_messages_while_it_listens():
    with Bench() as bench:
        heard = bench.collect(Empty, "knock")
        knocks = bench.node.create_publisher(Empty, "knock", 1)
        bench.deliver()
        knocks.publish(Empty())
        Timekeeper().listen(bench.executor)
        assert heard
