"""The generic drivers, the dry run, and the settings that drivers refuse, on a virtual clock."""

import sys

import pytest
from geometry_msgs.msg import Twist, TwistStamped
from std_msgs.msg import Float64MultiArray

from helpers.stepped_nodes import Bench, DriverNode
from helpers.support import robot, write_planar2
from stand_ins.controllers import NAMESPACE, build_kinova_msgs
from steap_ros.errors import InputError
from steap_ros.nodes.drivers import load_driver_class
from steap_ros.robot.loading import load_robot

VELOCITY_TOPIC = "arm_velocity_controller/commands"


@pytest.fixture
def bench():
    with Bench() as bench:
        yield bench


def twist_values(twist):
    return [twist.linear.x, twist.linear.y, twist.angular.z]


def test_a_stamped_twist_and_joint_speeds_go_to_the_topics_that_are_named(bench):
    twists = bench.collect(TwistStamped, "base/in")
    speeds = bench.collect(Float64MultiArray, "arm/in")
    topics = {"base_topic": "base/in", "arm_topic": "arm/in"}
    node = DriverNode(bench, robot("planar2"), drivers=topics, hardware={"stamped_cmd_vel": True})
    node.set_velocity(1, 2, 3, 4, 5)
    bench.advance(0.02)
    assert [twist_values(message.twist) for message in twists] == [[1, 2, 3]]
    assert [list(message.data) for message in speeds] == [[4, 5]]
    header = twists[0].header
    assert header.frame_id == f"{NAMESPACE}/base_link"
    assert header.stamp.sec + 1e-9 * header.stamp.nanosec == pytest.approx(bench.now(), abs=1e-6)


def test_a_base_and_an_arm_count_as_there_only_once_something_listens(bench):
    drivers = DriverNode(bench, robot("planar2")).drivers
    bench.deliver()
    assert (drivers.has_base(), drivers.has_arm()) == (False, False)
    bench.collect(Twist, "cmd_vel")
    bench.deliver()
    assert (drivers.has_base(), drivers.has_arm()) == (True, False)
    bench.collect(Float64MultiArray, VELOCITY_TOPIC)
    bench.deliver()
    assert (drivers.has_base(), drivers.has_arm()) == (True, True)


def test_a_fixed_base_gets_no_twist_and_counts_as_there_when_its_arm_is(bench, tmp_path):
    twists = bench.collect(Twist, "cmd_vel")
    node = DriverNode(bench, load_robot(write_planar2(tmp_path, {"type": "fixed"}), tmp_path))
    node.set_velocity(1, 2, 3, 4, 5)
    bench.advance(0.02)
    assert not node.drivers.has_base()
    speeds = bench.collect(Float64MultiArray, VELOCITY_TOPIC)
    bench.advance(0.02)
    assert node.drivers.has_base()
    assert [list(message.data) for message in speeds] == [[4, 5]]
    assert not twists


@pytest.mark.parametrize(("dry_run", "count"), [(False, 5), (True, 0)])
def test_a_dry_run_sends_none_of_the_commands(bench, dry_run, count):
    twists = bench.collect(Twist, "cmd_vel")
    speeds = bench.collect(Float64MultiArray, VELOCITY_TOPIC)
    node = DriverNode(bench, robot("planar2"), drivers={"dry_run": dry_run})
    node.set_velocity(1, 2, 3, 4, 5)
    bench.advance(0.1)
    node.close()
    bench.deliver()
    assert [twist_values(twist) for twist in twists] == [[1, 2, 3]] * count
    assert [list(message.data) for message in speeds] == [[4, 5]] * count


def test_a_dry_run_needs_no_listener(bench):
    drivers = DriverNode(bench, robot("planar2"), drivers={"dry_run": True}).drivers
    bench.deliver()
    assert drivers.has_base()
    assert drivers.has_arm()


@pytest.mark.parametrize(
    ("model", "drivers", "message"),
    [
        ("planar2", {"arm": "kinova"}, "cannot move joint1, joint2"),
        ("vector", {"arm": "kinova", "arm_topic": "arm/speeds"}, "should end in in/joint_velocity"),
        ("vector", {"base": "vector"}, "add address:=HOST"),
        (
            "planar2",
            {"base": "vector", "address": "127.0.0.1:1", "move_torso": True},
            "lock linear_joint",
        ),
    ],
)
def test_a_driver_refuses_settings_that_it_cannot_work_with(bench, model, drivers, message):
    build_kinova_msgs()
    with pytest.raises(InputError, match=message):
        DriverNode(bench, robot(model), drivers=drivers)


@pytest.mark.parametrize(
    ("part", "name", "package"),
    [("arm", "kinova", "kinova_msgs.msg"), ("base", "vector", "roslibpy.comm")],
)
def test_a_driver_names_the_package_that_it_lacks(monkeypatch, part, name, package):
    for module in (f"{part}_{name}", "rosbridge"):
        monkeypatch.delitem(sys.modules, f"steap_ros.nodes.drivers.{module}", raising=False)
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(InputError, match=f"needs {package.split('.')[0]}"):
        load_driver_class(part, name)
