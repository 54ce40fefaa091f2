"""How the doctor keeps time on a real robot."""

import time

from std_msgs.msg import Empty

from helpers.stepped_nodes import Bench
from steap_ros.nodes.doctor.recorder import TimeSource


def test_the_doctor_keeps_the_wall_clock():
    assert time.monotonic() <= TimeSource().steady() <= time.monotonic()
    assert time.time() <= TimeSource().now() <= time.time()


def test_the_doctor_receives_messages_while_it_spins():
    with Bench() as bench:
        received = bench.collect(Empty, "knock")
        publisher = bench.node.create_publisher(Empty, "knock", 1)
        bench.deliver()
        publisher.publish(Empty())
        TimeSource().spin_once(bench.executor)
        assert received
