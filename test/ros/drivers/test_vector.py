"""The Vector's driver against a stand-in on loopback, on a virtual clock."""

import json

import numpy as np
import pytest
from nav_msgs.msg import Odometry

from helpers.stepped_nodes import Bench, DriverNode
from helpers.support import robot
from stand_ins.vector import STANDBY, STATUS_TOPIC, TRACTOR, VectorStandIn


@pytest.fixture
def bench():
    with Bench() as bench:
        yield bench


@pytest.fixture
def vector(bench):
    return bench.add(VectorStandIn())


@pytest.fixture
def node(bench, vector):
    """A node whose driver has the Vector moving."""
    node = open_driver(bench, vector)
    start_driving(bench, node, vector, 0.1)
    return node


def open_driver(bench, vector, **settings):
    drivers = {"base": "vector", "address": vector.address, **settings}
    return DriverNode(bench, robot("vector"), drivers=drivers)


def drive_at(node, speed):
    node.set_velocity(speed, *np.zeros(8))


def wait_for_problem(bench, node, text):
    """Wait until the driver reports a problem with this text, and return the seconds it took."""
    return bench.wait_for(lambda: text in (node.drivers.problem() or ""))


def start_driving(bench, node, vector, speed):
    drive_at(node, 0)
    bench.wait_for(lambda: node.drivers.has_base() and not vector.holding)
    bench.advance(0.02)
    drive_at(node, speed)
    bench.advance(0.04)
    assert vector.command[0] == speed
    assert vector.twist[0] > 0


def speeds_sent(bench, vector, seconds=0.1):
    """The forward speeds that reach the Vector in the next `seconds`."""
    before = len(vector.speeds())
    bench.advance(seconds)
    return vector.speeds()[before:]


def test_without_a_fault_it_drives_on(bench, vector, node):
    assert speeds_sent(bench, vector, 1.0) == [0.1] * 50
    assert node.drivers.problem() is None
    assert vector.connection_count == 1


@pytest.mark.parametrize(
    ("name", "value", "text"),
    [
        ("faults", [0x4, 0, 0, 0x1], "the kill switch is active, motor drive"),
        ("has_watchdog", False, "vector_watchdog.py is not running"),
        ("muted", {STATUS_TOPIC}, "status is late or missing"),
    ],
)
def test_it_asks_for_tractor_mode_only_when_all_is_well(bench, vector, name, value, text):
    healthy = getattr(vector, name)
    setattr(vector, name, value)
    node = open_driver(bench, vector)
    bench.advance(0.2)
    assert text in node.drivers.problem()
    assert not node.drivers.has_base()
    assert not vector.requests
    setattr(vector, name, healthy)
    start_driving(bench, node, vector, 0.1)


def test_it_asks_for_tractor_mode_ten_times_a_second_and_sends_zeros_until_that_is_granted(
    bench, vector
):
    vector.requests_to_ignore = 4
    node = open_driver(bench, vector)
    bench.wait_for(lambda: vector.requests)
    drive_at(node, 0.1)
    assert node.drivers.problem() == "the Vector has not granted tractor mode; its state is 4"
    assert 0.4 <= bench.wait_for(lambda: vector.state == TRACTOR) <= 0.48
    bench.advance(0.2)
    assert vector.requests == [TRACTOR] * 5
    assert not any(vector.speeds())


@pytest.mark.parametrize(("move_torso", "height"), [(True, 0.55), (False, 0.2)])
def test_the_torso_is_moved_only_if_that_is_asked_for_and_only_in_tractor_mode(
    bench, vector, move_torso, height
):
    vector.torso = 0.2
    node = open_driver(bench, vector, move_torso=move_torso)
    bench.wait_for(lambda: vector.state == TRACTOR)
    assert vector.torso == 0.2
    start_driving(bench, node, vector, 0.1)
    assert vector.torso == height


def test_it_never_takes_tractor_mode_back(bench, vector, node):
    vector.requests.clear()
    vector.state = STANDBY  # the joystick's button
    wait_for_problem(bench, node, "taken out of tractor mode")
    assert speeds_sent(bench, vector, 0.3) == [0] * 15
    assert not vector.requests


@pytest.mark.parametrize(
    ("name", "value", "text", "earliest", "latest"),
    [
        ("muted", {STATUS_TOPIC}, "status is late or missing", 0.26, 0.31),
        ("status_delay", 0.31, "status is late or missing", 0, 0.04),
        (
            "faults",
            [0, 0, 0x10000, 0],
            "a fault: IMU (00000000 00000000 00010000 00000000)",
            0,
            0.04,
        ),
        ("has_watchdog", False, "vector_watchdog.py is not running", 0.45, 0.51),
        ("state", STANDBY, "taken out of tractor mode", 0, 0.04),
    ],
    ids=["no status", "old status", "fault", "no watchdog", "standby"],
)
def test_a_problem_stops_the_base_and_it_starts_again_only_from_rest(
    bench, vector, node, name, value, text, earliest, latest
):
    healthy = getattr(vector, name)
    setattr(vector, name, value)
    assert earliest <= wait_for_problem(bench, node, text) <= latest
    assert speeds_sent(bench, vector) == [0] * 5
    assert not node.drivers.has_base()
    setattr(vector, name, healthy)
    bench.wait_for(node.drivers.has_base, 0.05)
    # The driver is still told to move, and has had no zero command since the problem.
    assert speeds_sent(bench, vector) == [0] * 5
    start_driving(bench, node, vector, 0.2)
    assert vector.connection_count == 1


@pytest.mark.parametrize(
    ("failure", "earliest", "latest"), [("hang up", 0, 0), ("stall", 0.49, 0.56)]
)
def test_no_command_outlives_a_broken_link(bench, vector, node, failure, earliest, latest):
    if failure == "stall":
        vector.stalled = True
    else:
        vector.server.hang_up()
    assert earliest <= wait_for_problem(bench, node, "no connection") <= latest
    drive_at(node, 0.4)
    bench.wait_for(lambda: not (vector.command.any() or vector.twist.any()), 0.4)
    stopped_at = vector.pose.copy()
    vector.stalled = False
    bench.wait_for(lambda: vector.connection_count == 2 and node.drivers.has_base(), 0.7)
    bench.advance(0.1)
    assert max(vector.speeds()) == 0.1
    assert np.array_equal(vector.pose, stopped_at)
    start_driving(bench, node, vector, 0.2)


def test_every_bit_of_the_fault_words_is_a_fault(bench, vector, node):
    def problem_after(words):
        stamp = {"secs": int(bench.now() + vector.clock_offset) + 1, "nsecs": 0}
        status = {
            "header": {"stamp": stamp},
            "fault_status_words": words,
            "operational_state": TRACTOR,
        }
        operation = {"op": "publish", "topic": STATUS_TOPIC, "msg": status}
        vector.server.connections[0].send(json.dumps(operation))
        bench.deliver()
        return node.drivers.problem()

    for word, bit in np.ndindex(4, 32):
        words = [0, 0, 0, 0]
        words[word] = 1 << bit
        hexadecimal = " ".join(f"{each:08x}" for each in words)
        assert f"({hexadecimal})" in problem_after(words)
    assert problem_after([0, 0, 0, 0]) is None


def test_a_status_that_cannot_be_read_is_reported_and_counts_as_missing(bench, vector, node, capfd):
    vector.faults = []
    wait_for_problem(bench, node, "status is late or missing")
    assert speeds_sent(bench, vector) == [0] * 5
    assert f"{STATUS_TOPIC}: cannot read a message" in capfd.readouterr().err


def test_the_watchdogs_hold_is_a_problem_that_the_drivers_zeros_end(bench, vector, node):
    node.control_law = None
    wait_for_problem(bench, node, "the watchdog has stopped the Vector")
    drive_at(node, 0.1)
    assert speeds_sent(bench, vector) == [0] * 5
    assert node.drivers.has_base()


def test_it_drives_without_a_watchdog_if_told_to(bench, vector):
    vector.has_watchdog = False
    start_driving(bench, open_driver(bench, vector, watchdog=False), vector, 0.1)


def test_a_vector_that_comes_back_with_another_clock_is_driven_at_once(bench, vector, node):
    vector.server.hang_up()
    vector.clock_offset = -50.0
    wait_for_problem(bench, node, "no connection")
    bench.wait_for(node.drivers.has_base, 0.7)


@pytest.mark.parametrize(
    ("requests_to_ignore", "state", "requests"),
    [(0, STANDBY, 1), (2, STANDBY, 3), (1000, TRACTOR, 10)],
)
def test_closing_asks_for_standby_until_it_is_confirmed_or_a_second_has_passed(
    bench, vector, node, capfd, requests_to_ignore, state, requests
):
    vector.requests.clear()
    vector.requests_to_ignore = requests_to_ignore
    began = bench.steady()
    node.close()
    bench.deliver()
    assert vector.state == state
    assert vector.requests == [STANDBY] * requests
    assert bench.steady() - began == pytest.approx(0.1 * requests)
    assert ("did not confirm standby" in capfd.readouterr().err) == (state == TRACTOR)
    assert not vector.is_connected


def test_closing_ends_even_if_the_nodes_clock_has_stopped(bench, vector, node, monkeypatch):
    vector.requests.clear()
    vector.requests_to_ignore = 15
    stopped = node.steady()
    monkeypatch.setattr(node, "steady", lambda: stopped)
    node.close()
    assert vector.requests == [STANDBY] * 10


def test_a_vector_that_was_found_in_tractor_mode_is_left_in_standby_too(bench, vector):
    vector.state = TRACTOR
    node = open_driver(bench, vector)
    start_driving(bench, node, vector, 0.1)
    assert not vector.requests
    node.close()
    assert vector.state == STANDBY


def test_standby_follows_a_request_for_tractor_mode_that_is_granted_late(bench, vector):
    node = open_driver(bench, vector)
    bench.wait_for(lambda: vector.requests)
    bench.after(0.05, lambda: setattr(vector, "state", TRACTOR))
    node.close()
    bench.advance(0.1)
    assert vector.state == STANDBY


def test_a_status_from_before_closing_does_not_confirm_standby(bench, vector, capfd):
    node = open_driver(bench, vector)
    bench.wait_for(lambda: vector.requests)
    vector.muted = {STATUS_TOPIC}
    node.close()
    assert "did not confirm standby" in capfd.readouterr().err


def test_a_vector_that_was_never_asked_for_a_mode_is_not_put_in_standby(bench, vector):
    vector.has_watchdog = False
    node = open_driver(bench, vector)
    wait_for_problem(bench, node, "vector_watchdog.py is not running")
    node.close()
    bench.deliver()
    assert not vector.requests


def test_a_dry_run_only_listens(bench, vector):
    odometry = bench.collect(Odometry, "odom")
    node = open_driver(bench, vector, dry_run=True)
    node.set_velocity(*np.ones(9))
    bench.advance(0.3)
    assert odometry
    assert node.drivers.has_base()
    assert node.drivers.has_arm()
    assert node.drivers.problem() is None
    node.close()
    bench.deliver()
    assert not vector.received
    assert not any(vector.advertised.values())
