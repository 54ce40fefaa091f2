"""The rosbridge client, with real roslibpy against a server on loopback, on a virtual clock."""

import pytest
from roslibpy.comm import select_factory

from helpers.stepped_nodes import Bench, SteppedNode
from stand_ins.vector import COMMAND_TOPIC, STATUS_TOPIC, VectorStandIn
from stand_ins.websocket_server import client_paused
from steap_ros.nodes.drivers.rosbridge import RosbridgeClient


@pytest.fixture
def bench():
    with Bench() as bench:
        yield bench


@pytest.fixture
def vector(bench):
    return bench.add(VectorStandIn())


def open_bridge(bench, vector, on_status=lambda _: None):
    bridge = RosbridgeClient(SteppedNode(bench), f"ws://{vector.address}")
    bridge.subscribe(STATUS_TOPIC, "vector_msgs/Status", 0, on_status)
    bridge.advertise(COMMAND_TOPIC, "geometry_msgs/Twist")
    bridge.open()
    return bench.add(bridge)


def send_speed(bench, bridge, speed):
    bridge.publish(COMMAND_TOPIC, {"linear": {"x": speed, "y": 0.0}, "angular": {"z": 0.0}})
    bench.deliver()


def test_a_connection_that_receives_messages_stays_up(bench, vector):
    bridge = open_bridge(bench, vector)
    bench.advance(5.2)
    send_speed(bench, bridge, 0.1)
    assert vector.speeds() == [0.1]
    assert vector.connection_count == 1


def test_a_server_that_answers_before_open_returns_gets_the_subscriptions(
    bench, vector, monkeypatch
):
    connect = select_factory("twisted").connect

    def connect_and_get_preempted(factory):
        ready = []
        factory.on_ready(ready.append)
        connect(factory)
        factory.manager.run()
        vector.settle()
        assert ready

    monkeypatch.setattr(select_factory("twisted"), "connect", connect_and_get_preempted)
    received = []
    bridge = open_bridge(bench, vector, received.append)
    bench.advance(0.01)
    send_speed(bench, bridge, 0.1)
    assert received
    assert vector.speeds() == [0.1]
    assert vector.connection_count == 1


@pytest.mark.parametrize("answering", [False, True], ids=["while it connects", "once it is up"])
def test_a_connection_that_is_closed_disconnects_for_good(bench, vector, answering):
    vector.server.answering = answering
    bridge = open_bridge(bench, vector)
    bench.advance(0.1)
    assert vector.is_connected
    assert bridge.is_connected == answering
    bridge.close()
    bench.deliver()
    assert not vector.is_connected
    vector.server.answering = True
    bench.advance(1.0)
    assert vector.connection_count == 1
    assert not bridge.is_connected


def test_a_connection_that_is_closed_before_it_has_connected_never_comes_up(bench, vector):
    with client_paused():
        bridge = open_bridge(bench, vector)
        bridge.close()
    bench.advance(0.1)
    assert not vector.is_connected
    assert not bridge.is_connected


def test_a_closed_connection_passes_on_no_message_that_was_on_its_way(bench, vector):
    received = []

    def receive_and_close(status):
        received.append(status)
        bridge.close()

    bridge = open_bridge(bench, vector, receive_and_close)
    bench.deliver()
    with client_paused():
        vector.publish(STATUS_TOPIC, {"number": 1})
        vector.publish(STATUS_TOPIC, {"number": 2})
    bench.deliver()
    assert received == [{"number": 1}]


def test_a_silent_connection_is_reset_after_half_a_second_to_empty_its_buffer(bench, vector):
    bridge = open_bridge(bench, vector)
    bench.advance(0.01)
    vector.muted = {STATUS_TOPIC}
    assert 0.5 < bench.wait_for(lambda: not bridge.is_connected) <= 0.55
    assert vector.server.connections[0].was_reset


def test_a_connection_that_is_refused_tries_again_every_half_second(bench):
    vector = bench.add(VectorStandIn(listening=False))
    bridge = open_bridge(bench, vector)
    bench.advance(0.7)
    vector.server.listen()
    assert 0.3 <= bench.wait_for(lambda: bridge.is_connected) <= 0.5


def test_a_connection_gives_up_on_a_handshake_after_five_seconds_and_tries_again(bench, vector):
    vector.server.answering = False
    bridge = open_bridge(bench, vector)
    assert 5 <= bench.wait_for(lambda: not vector.is_connected, 6) <= 5.1
    vector.server.answering = True
    assert 0.5 <= bench.wait_for(lambda: bridge.is_connected) <= 0.6


def test_a_new_connection_waits_three_seconds_for_its_first_message(bench, vector):
    vector.muted = {STATUS_TOPIC}
    bridge = open_bridge(bench, vector)
    assert 3 <= bench.wait_for(lambda: not bridge.is_connected) <= 3.05


def test_nothing_is_sent_into_a_silent_connection_that_has_yet_to_be_reset(bench, vector):
    bridge = open_bridge(bench, vector)
    bench.advance(0.01)
    vector.muted = {STATUS_TOPIC}
    bench.advance(0.49)
    send_speed(bench, bridge, 0.1)
    bench.advance(0.02)
    send_speed(bench, bridge, 0.2)
    assert bridge.is_connected
    assert vector.speeds() == [0.1]


def test_what_is_published_while_the_connection_is_down_is_never_sent(bench, vector):
    bridge = open_bridge(bench, vector)
    bench.advance(0.01)
    send_speed(bench, bridge, 0.1)
    vector.server.hang_up()
    bench.wait_for(lambda: not bridge.is_connected, 0)
    send_speed(bench, bridge, 0.2)
    bench.wait_for(lambda: bridge.is_connected)
    send_speed(bench, bridge, 0.3)
    assert vector.speeds() == [0.1, 0.3]
