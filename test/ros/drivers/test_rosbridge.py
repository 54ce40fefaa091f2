"""The link to a ROS 1 robot, with real roslibpy against a server on loopback, on a virtual clock."""

import pytest
from roslibpy.comm import select_factory

from helpers.stepped_nodes import Bench, SteppedNode
from stand_ins.vector import COMMANDS, STATUS, VectorStandIn
from stand_ins.websocket_server import client_held_up
from steap_ros.nodes.drivers.rosbridge import Rosbridge


@pytest.fixture
def bench():
    with Bench() as bench:
        yield bench


@pytest.fixture
def vector(bench):
    return bench.add(VectorStandIn())


def open_link(bench, vector, on_status=lambda _: None):
    link = Rosbridge(SteppedNode(bench), f"ws://{vector.address}")
    link.subscribe(STATUS, "vector_msgs/Status", 0, on_status)
    link.advertise(COMMANDS, "geometry_msgs/Twist")
    link.open()
    return bench.add(link)


def send_speed(bench, link, speed):
    link.publish(COMMANDS, {"linear": {"x": speed, "y": 0.0}, "angular": {"z": 0.0}})
    bench.deliver()


def test_a_link_that_hears_from_the_server_stays_up(bench, vector):
    link = open_link(bench, vector)
    bench.idle(5.2)
    send_speed(bench, link, 0.1)
    assert vector.speeds() == [0.1]
    assert vector.calls == 1


def test_a_server_that_answers_before_the_link_has_finished_opening_is_greeted(
    bench, vector, monkeypatch
):
    connect = select_factory("twisted").connect

    def connect_and_lose_the_processor(factory):
        ready = []
        factory.on_ready(ready.append)
        connect(factory)
        factory.manager.run()
        vector.settle()
        assert ready

    monkeypatch.setattr(select_factory("twisted"), "connect", connect_and_lose_the_processor)
    heard = []
    link = open_link(bench, vector, heard.append)
    bench.idle(0.01)
    send_speed(bench, link, 0.1)
    assert heard
    assert vector.speeds() == [0.1]
    assert vector.calls == 1


@pytest.mark.parametrize("answering", [False, True], ids=["while it connects", "once it is up"])
def test_a_link_that_is_closed_hangs_up_for_good(bench, vector, answering):
    vector.server.answering = answering
    link = open_link(bench, vector)
    bench.idle(0.1)
    assert vector.is_connected
    assert link.is_connected == answering
    link.close()
    bench.deliver()
    assert not vector.is_connected
    vector.server.answering = True
    bench.idle(1.0)
    assert vector.calls == 1
    assert not link.is_connected


def test_a_link_that_is_closed_before_it_has_dialled_never_comes_up(bench, vector):
    with client_held_up():
        link = open_link(bench, vector)
        link.close()
    bench.idle(0.1)
    assert not vector.is_connected
    assert not link.is_connected


def test_a_closed_link_passes_on_no_message_that_was_on_its_way(bench, vector):
    heard = []

    def hear_and_close(status):
        heard.append(status)
        link.close()

    link = open_link(bench, vector, hear_and_close)
    bench.deliver()
    with client_held_up():
        vector.publish(STATUS, {"number": 1})
        vector.publish(STATUS, {"number": 2})
    bench.deliver()
    assert heard == [{"number": 1}]


def test_a_silent_link_is_reset_after_half_a_second_so_that_tcp_drops_what_it_holds(bench, vector):
    link = open_link(bench, vector)
    bench.idle(0.01)
    vector.muted = {STATUS}
    assert 0.5 < bench.wait_for(lambda: not link.is_connected) <= 0.55
    assert vector.server.connections[0].was_reset


def test_a_link_that_is_refused_tries_again_every_half_second(bench):
    vector = bench.add(VectorStandIn(listening=False))
    link = open_link(bench, vector)
    bench.idle(0.7)
    vector.server.listen()
    assert 0.3 <= bench.wait_for(lambda: link.is_connected) <= 0.5


def test_a_link_gives_up_on_a_handshake_after_five_seconds_and_tries_again(bench, vector):
    vector.server.answering = False
    link = open_link(bench, vector)
    assert 5 <= bench.wait_for(lambda: not vector.is_connected, 6) <= 5.1
    vector.server.answering = True
    assert 0.5 <= bench.wait_for(lambda: link.is_connected) <= 0.6


def test_a_new_link_waits_three_seconds_for_its_first_message(bench, vector):
    vector.muted = {STATUS}
    link = open_link(bench, vector)
    assert 3 <= bench.wait_for(lambda: not link.is_connected) <= 3.05


def test_nothing_is_sent_into_a_silent_link_that_has_yet_to_be_reset(bench, vector):
    link = open_link(bench, vector)
    bench.idle(0.01)
    vector.muted = {STATUS}
    bench.idle(0.49)
    send_speed(bench, link, 0.1)
    bench.idle(0.02)
    send_speed(bench, link, 0.2)
    assert link.is_connected
    assert vector.speeds() == [0.1]


def test_what_is_published_while_the_link_is_down_is_never_sent(bench, vector):
    link = open_link(bench, vector)
    bench.idle(0.01)
    send_speed(bench, link, 0.1)
    vector.server.hang_up()
    bench.wait_for(lambda: not link.is_connected, 0)
    send_speed(bench, link, 0.2)
    bench.wait_for(lambda: link.is_connected)
    send_speed(bench, link, 0.3)
    assert vector.speeds() == [0.1, 0.3]
