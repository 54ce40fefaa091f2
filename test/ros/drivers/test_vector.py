"""The Vector's driver against a stand-in on loopback, on a virtual clock."""

import json

import numpy as np
import pytest
from nav_msgs.msg import Odometry
from numpy.testing import assert_allclose
from sensor_msgs.msg import JointState, LaserScan
from tf2_msgs.msg import TFMessage

from helpers.stepped_nodes import Bench, Commander
from helpers.support import ROOT, box, robot, world
from stand_ins.controllers import JACO_HOME, NAMESPACE, KinovaDriver, build_kinova_msgs
from stand_ins.vector import STANDBY, STATUS, TRACTOR, WALLS, VectorStandIn
from steap_ros import Goal, Pilot
from steap_ros.nodes.common.robot_state import follow_joints, follow_odometry


@pytest.fixture
def bench():
    with Bench() as bench:
        yield bench


@pytest.fixture
def vector(bench):
    return bench.add(VectorStandIn())


@pytest.fixture
def node(bench, vector):
    """A commander that has the Vector under way."""
    node = commander(bench, vector)
    set_off(bench, node, vector, 0.1)
    return node


def commander(bench, vector, **settings):
    return Commander(
        bench, robot("vector"), drivers={"base": "vector", "address": vector.address, **settings}
    )


def drive_at(node, speed):
    node.hold(speed, *np.zeros(8))


def says(bench, node, text):
    """Returns after how many seconds."""
    return bench.wait_for(lambda: text in (node.drivers.problem() or ""))


def set_off(bench, node, vector, speed):
    drive_at(node, 0)
    bench.wait_for(lambda: node.drivers.has_base() and not vector.holding)
    bench.idle(0.02)
    drive_at(node, speed)
    bench.idle(0.04)
    assert vector.command[0] == speed
    assert vector.twist[0] > 0


def speeds_sent(bench, vector, seconds=0.1):
    before = len(vector.speeds())
    bench.idle(seconds)
    return vector.speeds()[before:]


def seconds_of(head):
    return head.stamp.sec + 1e-9 * head.stamp.nanosec


def test_without_a_fault_it_drives_on(bench, vector, node):
    assert speeds_sent(bench, vector, 1.0) == [0.1] * 50
    assert node.drivers.problem() is None
    assert vector.calls == 1


@pytest.mark.parametrize(
    ("name", "value", "text"),
    [
        ("faults", [0x4, 0, 0, 0x1], "the kill switch is active, motor drive"),
        ("has_watchdog", False, "vector_watchdog.py is not running"),
        ("muted", {STATUS}, "status is late or missing"),
    ],
)
def test_it_asks_for_tractor_mode_only_when_all_is_well(bench, vector, name, value, text):
    healthy = getattr(vector, name)
    setattr(vector, name, value)
    node = commander(bench, vector)
    bench.idle(0.2)
    assert text in node.drivers.problem()
    assert not node.drivers.has_base()
    assert not vector.requests
    setattr(vector, name, healthy)
    set_off(bench, node, vector, 0.1)


def test_it_asks_for_tractor_mode_ten_times_a_second_and_sends_zeros_until_that_is_granted(
    bench, vector
):
    vector.misses = 4
    node = commander(bench, vector)
    bench.wait_for(lambda: vector.requests)
    drive_at(node, 0.1)
    assert node.drivers.problem() == "the Vector has not granted tractor mode; its state is 4"
    assert 0.4 <= bench.wait_for(lambda: vector.state == TRACTOR) <= 0.48
    bench.idle(0.2)
    assert vector.requests == [TRACTOR] * 5
    assert not any(vector.speeds())


@pytest.mark.parametrize(("move_torso", "height"), [(True, 0.55), (False, 0.2)])
def test_the_torso_is_moved_only_if_that_is_asked_for_and_only_in_tractor_mode(
    bench, vector, move_torso, height
):
    vector.torso = 0.2
    node = commander(bench, vector, move_torso=move_torso)
    bench.wait_for(lambda: vector.state == TRACTOR)
    assert vector.torso == 0.2
    set_off(bench, node, vector, 0.1)
    assert vector.torso == height


def test_it_never_takes_tractor_mode_back(bench, vector, node):
    vector.requests.clear()
    vector.state = STANDBY  # the joystick's button
    says(bench, node, "taken out of tractor mode")
    assert speeds_sent(bench, vector, 0.3) == [0] * 15
    assert not vector.requests


@pytest.mark.parametrize(
    ("name", "value", "text", "earliest", "latest"),
    [
        ("muted", {STATUS}, "status is late or missing", 0.26, 0.31),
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
    assert earliest <= says(bench, node, text) <= latest
    assert speeds_sent(bench, vector) == [0] * 5
    assert not node.drivers.has_base()
    setattr(vector, name, healthy)
    bench.wait_for(node.drivers.has_base, 0.05)
    assert (
        speeds_sent(bench, vector) == [0] * 5
    )  # It is still told to move, but has not been told to stand.
    set_off(bench, node, vector, 0.2)
    assert vector.calls == 1


@pytest.mark.parametrize(
    ("failure", "earliest", "latest"), [("hang up", 0, 0), ("stall", 0.49, 0.56)]
)
def test_no_command_outlives_a_broken_link(bench, vector, node, failure, earliest, latest):
    if failure == "stall":
        vector.stalled = True
    else:
        vector.server.hang_up()
    assert earliest <= says(bench, node, "no connection") <= latest
    drive_at(node, 0.4)
    bench.wait_for(lambda: not (vector.command.any() or vector.twist.any()), 0.4)
    where = vector.pose.copy()
    vector.stalled = False
    bench.wait_for(lambda: vector.calls == 2 and node.drivers.has_base(), 0.7)
    bench.idle(0.1)
    assert max(vector.speeds()) == 0.1
    assert np.array_equal(vector.pose, where)
    set_off(bench, node, vector, 0.2)


def test_every_bit_of_the_fault_words_is_a_fault(bench, vector, node):
    def problem_after(words):
        stamp = {"secs": int(bench.now() + vector.skew) + 1, "nsecs": 0}
        status = {
            "header": {"stamp": stamp},
            "fault_status_words": words,
            "operational_state": TRACTOR,
        }
        vector.server.connections[0].send(
            json.dumps({"op": "publish", "topic": STATUS, "msg": status})
        )
        bench.deliver()
        return node.drivers.problem()

    for word, bit in np.ndindex(4, 32):
        words = [(index == word) << bit for index in range(4)]
        assert f"({' '.join(f'{each:08x}' for each in words)})" in problem_after(words)
    assert problem_after([0, 0, 0, 0]) is None


def test_a_status_that_cannot_be_read_is_reported_and_counts_as_missing(bench, vector, node, capfd):
    vector.faults = []
    says(bench, node, "status is late or missing")
    assert speeds_sent(bench, vector) == [0] * 5
    assert f"{STATUS}: cannot read a message" in capfd.readouterr().err


def test_the_watchdogs_hold_is_a_problem_that_the_drivers_zeros_end(bench, vector, node):
    node.law = None
    says(bench, node, "the watchdog has stopped the Vector")
    drive_at(node, 0.1)
    assert speeds_sent(bench, vector) == [0] * 5
    assert node.drivers.has_base()


def test_it_drives_without_a_watchdog_if_told_to(bench, vector):
    vector.has_watchdog = False
    set_off(bench, commander(bench, vector, watchdog=False), vector, 0.1)


def test_a_vector_that_comes_back_with_another_clock_is_driven_at_once(bench, vector, node):
    vector.server.hang_up()
    vector.skew = -50.0
    says(bench, node, "no connection")
    bench.wait_for(node.drivers.has_base, 0.7)


@pytest.mark.parametrize(
    ("misses", "state", "requests"), [(0, STANDBY, 1), (2, STANDBY, 3), (1000, TRACTOR, 10)]
)
def test_closing_asks_for_standby_until_it_is_confirmed_or_a_second_has_passed(
    bench, vector, node, capfd, misses, state, requests
):
    vector.requests.clear()
    vector.misses = misses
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
    vector.misses = 15
    stopped = node.steady()
    monkeypatch.setattr(node, "steady", lambda: stopped)
    node.close()
    assert vector.requests == [STANDBY] * 10


def test_a_vector_that_was_found_in_tractor_mode_is_left_in_standby_too(bench, vector):
    vector.state = TRACTOR
    node = commander(bench, vector)
    set_off(bench, node, vector, 0.1)
    assert not vector.requests
    node.close()
    assert vector.state == STANDBY


def test_standby_follows_a_request_for_tractor_mode_that_is_granted_late(bench, vector):
    node = commander(bench, vector)
    bench.wait_for(lambda: vector.requests)
    bench.after(0.05, lambda: setattr(vector, "state", TRACTOR))
    node.close()
    bench.idle(0.1)
    assert vector.state == STANDBY


def test_a_status_from_before_closing_does_not_confirm_standby(bench, vector, capfd):
    node = commander(bench, vector)
    bench.wait_for(lambda: vector.requests)
    vector.muted = {STATUS}
    node.close()
    assert "did not confirm standby" in capfd.readouterr().err


def test_a_vector_that_was_never_asked_for_a_mode_is_not_put_in_standby(bench, vector):
    vector.has_watchdog = False
    node = commander(bench, vector)
    says(bench, node, "vector_watchdog.py is not running")
    node.close()
    bench.deliver()
    assert not vector.requests


def test_a_dry_run_only_listens(bench, vector):
    odometry = bench.collect(Odometry, "odom")
    node = commander(bench, vector, dry_run=True)
    node.hold(*np.ones(9))
    bench.idle(0.3)
    assert odometry
    assert node.drivers.has_base()
    assert node.drivers.has_arm()
    assert node.drivers.problem() is None
    node.close()
    bench.deliver()
    assert not vector.received
    assert not any(vector.advertised.values())


def test_odometry_is_passed_on_with_its_transform_and_on_this_clock(bench, vector):
    odometry = bench.collect(Odometry, "odom")
    transforms = bench.collect(TFMessage, "/tf")
    commander(bench, vector, dry_run=True)
    vector.twist[:] = [0.11, 0.21, 0.31]  # It slows by 0.01 in a cycle.
    bench.idle(0.01)
    (message,) = odometry
    (transform,) = [
        each for sent in transforms for each in sent.transforms if NAMESPACE in each.child_frame_id
    ]
    for stamped in (message, transform):
        assert seconds_of(stamped.header) == pytest.approx(bench.now(), abs=1e-6)
        assert (stamped.header.frame_id, stamped.child_frame_id) == (
            f"{NAMESPACE}/odom",
            f"{NAMESPACE}/base_link",
        )
    pose = message.pose.pose
    for at, turn in (
        (pose.position, pose.orientation),
        (transform.transform.translation, transform.transform.rotation),
    ):
        assert_allclose([at.x, at.y, 2 * np.arctan2(turn.z, turn.w)], vector.odometry)
    twist = message.twist.twist
    assert_allclose([twist.linear.x, twist.linear.y, twist.angular.z], [0.1, 0.2, 0.3])


def test_the_torsos_height_is_passed_on(bench, vector):
    states = bench.collect(JointState, "joint_states")
    commander(bench, vector, dry_run=True)
    bench.wait_for(lambda: states)
    assert (states[0].name, list(states[0].position)) == (["linear_joint"], [0.55])
    assert seconds_of(states[0].header) == pytest.approx(bench.now(), abs=1e-6)


def test_a_scan_is_passed_on_with_nan_where_there_is_no_return(bench):
    vector = bench.add(VectorStandIn(pose=(1.0, 5.0, 0.0)))
    scans = bench.collect(LaserScan, "scan")
    commander(bench, vector, dry_run=True)
    bench.wait_for(lambda: scans)
    assert np.isnan(scans[0].ranges[200])
    assert scans[0].ranges[43] == pytest.approx(1.8, abs=0.01)
    assert seconds_of(scans[0].header) == pytest.approx(bench.now(), abs=1e-6)


def test_a_vector_with_a_jaco_localizes_by_its_laser_and_reaches_a_goal_at_the_presets_speed(
    bench, vector
):
    build_kinova_msgs()
    arm = bench.add(KinovaDriver())
    model = robot("vector")
    room = world(
        boxes=[
            box((x0 + x1) / 2, (y0 + y1) / 2, x1 - x0, y1 - y0) for x0, y0, x1, y1 in WALLS.tolist()
        ]
    )
    preset = ROOT / "config/drivers/vector.yaml"
    pilot = Pilot(model, room.to_map(2.0), (2.1, 1.45, 0.35), params_file=preset, background=False)

    def add_scan(scan):
        angles = scan.angle_min + scan.angle_increment * np.arange(len(scan.ranges))
        pilot.add_scan(
            seconds_of(scan.header), scan.header.frame_id, scan.ranges, angles, scan.range_max
        )

    node = commander(bench, vector, arm="kinova")
    follow_odometry(node, model, pilot.add_odometry)
    follow_joints(node, model, pilot.add_joints)
    node.listen(LaserScan, "scan", add_scan, 5)
    node.law = lambda: pilot.command(node.now())
    bench.wait_for(lambda: pilot.estimate and node.drivers.has_base() and node.drivers.has_arm())
    bench.idle(0.5)
    pilot.go_to(Goal(base=(2.3, 1.8, 0.6), joints={"j2n6s300_joint_6": 1.8}))
    bench.wait_for(lambda: pilot.outcome, 20)
    assert pilot.outcome.reason == "arrived", pilot.outcome.message
    assert_allclose(vector.pose, [2.3, 1.8, 0.6], atol=0.05)
    assert_allclose(arm.positions, [*JACO_HOME[:5], 1.8], atol=0.02)
    assert 0 < vector.fastest <= 0.25
