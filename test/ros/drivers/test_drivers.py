"""The drivers that speak ROS 2, each in closed loop with a stand-in, on a virtual clock."""

import sys
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from geometry_msgs.msg import Twist, TwistStamped
from numpy.testing import assert_allclose
from rclpy.node import Node
from rclpy.parameter import Parameter
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from trajectory_msgs.msg import JointTrajectory

from helpers.stepped_nodes import Bench, Commander
from helpers.support import robot
from stand_ins.controllers import (
    JACO_HOME,
    NAMESPACE,
    KinovaDriver,
    MecanumController,
    TrajectoryController,
    build_kinova_msgs,
)
from steap_ros.errors import InputError
from steap_ros.nodes.drivers import driver_type

SPEEDS = "arm_velocity_controller/commands"
TRAJECTORIES = "joint_trajectory_controller/joint_trajectory"
VECTOR_NAMES = [
    f"right_{part}_joint"
    for part in ("shoulder_pan", "shoulder_lift", "elbow", "wrist_1", "wrist_2", "wrist_3")
]


@pytest.fixture
def bench():
    with Bench() as bench:
        yield bench


def wrap(angles):
    return (np.asarray(angles) + np.pi) % (2 * np.pi) - np.pi


def parts_of(twist):
    return [twist.linear.x, twist.linear.y, twist.angular.z]


def test_a_stamped_twist_and_joint_speeds_go_to_the_topics_that_are_named(bench):
    twists = bench.collect(TwistStamped, "base/in")
    speeds = bench.collect(Float64MultiArray, "arm/in")
    topics = {"base_topic": "base/in", "arm_topic": "arm/in"}
    Commander(bench, robot("planar2"), drivers=topics, hardware={"stamped_cmd_vel": True}).hold(
        1, 2, 3, 4, 5
    )
    bench.idle(0.02)
    assert [parts_of(message.twist) for message in twists] == [[1, 2, 3]]
    assert [list(message.data) for message in speeds] == [[4, 5]]
    head = twists[0].header
    assert head.frame_id == f"{NAMESPACE}/base_link"
    assert head.stamp.sec + 1e-9 * head.stamp.nanosec == pytest.approx(bench.now(), abs=1e-6)


def test_a_base_and_an_arm_count_as_there_only_once_something_listens(bench):
    drivers = Commander(bench, robot("planar2")).drivers
    bench.deliver()
    assert (drivers.has_base(), drivers.has_arm()) == (False, False)
    bench.collect(Twist, "cmd_vel")
    bench.deliver()
    assert (drivers.has_base(), drivers.has_arm()) == (True, False)
    bench.collect(Float64MultiArray, SPEEDS)
    bench.deliver()
    assert (drivers.has_base(), drivers.has_arm()) == (True, True)


def test_a_fixed_base_gets_no_twist_and_counts_as_there_when_its_arm_is(bench):
    twists = bench.collect(Twist, "cmd_vel")
    node = Commander(bench, SimpleNamespace(joint_names=["joint1"], dof=4, is_fixed=True))
    node.hold(1, 2, 3, 4)
    bench.idle(0.02)
    assert not node.drivers.has_base()
    speeds = bench.collect(Float64MultiArray, SPEEDS)
    bench.idle(0.02)
    assert node.drivers.has_base()
    assert [list(message.data) for message in speeds] == [[4]]
    assert not twists


@pytest.mark.parametrize(("dry_run", "count"), [(False, 5), (True, 0)])
def test_a_dry_run_sends_none_of_the_commands(bench, dry_run, count):
    twists = bench.collect(Twist, "cmd_vel")
    speeds = bench.collect(Float64MultiArray, SPEEDS)
    node = Commander(bench, robot("planar2"), drivers={"dry_run": dry_run})
    node.hold(1, 2, 3, 4, 5)
    bench.idle(0.1)
    node.close()
    bench.deliver()
    assert [parts_of(twist) for twist in twists] == [[1, 2, 3]] * count
    assert [list(message.data) for message in speeds] == [[4, 5]] * count


def test_a_dry_run_needs_no_listener(bench):
    drivers = Commander(bench, robot("planar2"), drivers={"dry_run": True}).drivers
    bench.deliver()
    assert drivers.has_base()
    assert drivers.has_arm()


def ros2_control(bench):
    """Both controllers, and a commander that finds nothing wrong with them. The arm's joints are in another order."""
    base = bench.add(MecanumController())
    base.set_parameters([Parameter("reference_timeout", value=0.2)])
    arm = bench.add(TrajectoryController(["joint2", "joint1"], [0.0, 3.0]))
    node = Commander(bench, robot("planar2"), drivers={"base": "mecanum", "arm": "trajectory"})
    bench.idle(0.5)
    assert node.drivers.problem() is None
    assert node.drivers.has_base()
    assert node.drivers.has_arm()
    assert not arm.accepted
    return base, arm, node


def test_ros2_control_reaches_a_target_across_a_wrap(bench):
    base, arm, node = ros2_control(bench)

    def error():
        return wrap(np.array([0.3, -0.2, 0.1, 3.5, -0.4]) - [*base.pose, *arm.positions[::-1]])

    node.law = lambda: np.clip(4 * error(), -0.8, 0.8)
    bench.wait_for(lambda: np.abs(error()).max() < 0.005, 2)
    assert not arm.rejected


def test_ros2_control_keeps_its_speed_across_a_wrap_and_stops_by_itself_when_commands_do(bench):
    base, arm, node = ros2_control(bench)
    node.hold(0.5, 0, 0, 0.5, 0)
    bench.idle(0.2)
    start = arm.positions[1]
    bench.idle(0.8)
    assert wrap(start) > 0 > wrap(arm.positions[1])
    assert wrap(arm.positions[1] - start) / 0.8 == pytest.approx(0.5, rel=0.02)
    assert base.twist[0] == 0.5
    node.law = None
    start = arm.positions[1]
    bench.wait_for(lambda: not base.twist.any() and np.abs(arm.velocities).max() < 1e-4, 0.5)
    assert 0 < wrap(arm.positions[1] - start) < 0.2
    assert not arm.rejected


@pytest.mark.parametrize("timeout", [0.0, 0.039, 1.01])
@pytest.mark.parametrize("remedy", [0.04, 1.0])
def test_a_mecanum_base_needs_a_timeout_from_two_commands_to_a_second(bench, timeout, remedy):
    base = bench.add(MecanumController())
    base.set_parameters([Parameter("reference_timeout", value=timeout)])
    drivers = Commander(bench, robot("planar2"), drivers={"base": "mecanum"}).drivers
    bench.idle(0.5)
    refusal = (
        f"the mecanum controller's reference_timeout is {timeout:g}, and should be from 0.04 to 1 s"
    )
    assert drivers.problem() == refusal
    base.set_parameters([Parameter("reference_timeout", value=remedy)])
    bench.idle(0.5)
    assert drivers.problem() is None


def test_a_mecanum_controller_whose_timeout_is_no_number_is_not_refused(bench):
    controller = bench.add(Node("mecanum_drive_controller", namespace=NAMESPACE))
    controller.declare_parameter("reference_timeout", "none")
    drivers = Commander(bench, robot("planar2"), drivers={"base": "mecanum"}).drivers
    bench.idle(0.5)
    assert drivers.problem() is None


def trajectory_arm(bench, model=None):
    """The arm's controller, a commander that has heard it, and the trajectories between them."""
    arm = bench.add(TrajectoryController(["joint1", "joint2"], [0.0, 0.0]))
    sent = bench.collect(JointTrajectory, TRAJECTORIES)
    node = Commander(bench, model or robot("planar2"), drivers={"arm": "trajectory"})
    bench.wait_for(node.drivers.has_arm)
    return arm, node, sent


def test_a_trajectory_arm_is_not_commanded_before_it_has_been_measured(bench):
    sent = bench.collect(JointTrajectory, TRAJECTORIES)
    node = Commander(bench, robot("planar2"), drivers={"arm": "trajectory"})
    node.hold(0, 0, 0, 1, 1)
    bench.idle(0.1)
    assert not sent
    assert not node.drivers.has_arm()
    bench.add(TrajectoryController(["joint1", "joint2"], [0.0, 0.0]))
    bench.idle(0.02)
    assert sent
    assert node.drivers.has_arm()


def test_a_trajectory_arm_that_reports_but_does_not_listen_is_not_there(bench):
    bench.add(TrajectoryController(["joint1", "joint2"], [0.0, 0.0]))
    node = Commander(
        bench, robot("planar2"), drivers={"arm": "trajectory", "arm_topic": "elsewhere"}
    )
    bench.idle(0.1)
    assert not node.drivers.has_arm()


def test_the_setpoint_of_a_jammed_arm_stays_on_its_leash(bench):
    arm, node, sent = trajectory_arm(bench)
    arm.jammed = True
    node.hold(0, 0, 0, 2, -2)
    bench.idle(0.6)
    lead = 2 * (0.25 + 0.02 + 0.1)  # the leash, one command, and the time to the first point
    assert_allclose(sent[-1].points[0].positions, [lead, -lead], atol=1e-6)


def test_old_reports_do_not_pull_a_setpoint_back(bench):
    arm, node, sent = trajectory_arm(bench)
    arm.jammed = True
    arm.delay = 0.3
    node.hold(0, 0, 0, 2, -2)
    bench.idle(0.6)
    lead = 2 * (0.02 * (len(sent) - 1) + 0.1)
    assert lead > 1
    assert_allclose(sent[-1].points[0].positions, [lead, -lead], atol=1e-6)


@pytest.mark.parametrize(("speed", "braking"), [(1, 0.25), (0.1, 0.1)])
def test_each_trajectory_ends_at_rest_within_the_limit_on_acceleration(bench, speed, braking):
    _, node, sent = trajectory_arm(bench)
    node.hold(0, 0, 0, speed, 0)
    bench.wait_for(lambda: sent)
    points = sent[0].points
    assert_allclose(
        [1e-9 * point.time_from_start.nanosec for point in points], [0.1, 0.1 + braking], atol=1e-6
    )
    assert_allclose([point.velocities for point in points], [[speed, 0], [0, 0]])
    assert_allclose(
        [point.positions[0] for point in points], [speed * 0.1, speed * (0.1 + braking / 2)]
    )


def test_a_setpoint_does_not_leap_after_a_gap_in_the_commands(bench):
    arm, node, sent = trajectory_arm(bench)
    node.hold(0, 0, 0, 1, 0)
    bench.wait_for(lambda: sent)
    node.law = None
    arm.delay = 1.0  # so that the leash does not hide a leap
    bench.idle(0.5)
    node.hold(0, 0, 0, 1, 0)
    bench.wait_for(lambda: len(sent) == 2)
    assert sent[1].points[0].positions[0] == pytest.approx(
        0.2
    )  # The first command held for 0.1 s, not for 0.5.


def test_a_setpoint_does_not_leap_when_the_clock_is_set_back(bench, monkeypatch):
    _, node, sent = trajectory_arm(bench)
    node.hold(0, 0, 0, 1, 0)
    bench.wait_for(lambda: sent)
    monkeypatch.setattr(node, "now", lambda: bench.now() - 0.5)
    bench.wait_for(lambda: len(sent) == 2)
    assert sent[1].points[0].positions == sent[0].points[0].positions


def test_a_trajectory_arm_is_told_once_to_stop_and_starts_again_from_where_it_is(bench):
    arm, node, sent = trajectory_arm(bench)
    node.hold(0, 0, 0, 1, 0)
    bench.wait_for(lambda: sent)
    node.hold(0, 0, 0, 0, 0)
    bench.idle(0.1)
    assert [list(message.points[0].velocities) for message in sent] == [[1, 0], [0, 0]]
    arm.jammed = True
    arm.positions = np.array([-1.0, 0.5])  # Another program has moved it.
    bench.idle(0.02)
    node.hold(0, 0, 0, 1, 0)
    bench.wait_for(lambda: len(sent) == 3)
    assert_allclose(sent[2].points[0].positions, [-0.9, 0.5])


def test_a_trajectory_never_passes_a_joint_limit(bench):
    model = replace(robot("planar2"), lower=np.full(5, -0.1), upper=np.full(5, 0.2))
    arm, node, sent = trajectory_arm(bench, model)
    node.hold(0, 0, 0, 1, -1)
    bench.idle(0.4)
    positions = np.array([point.positions for message in sent for point in message.points])
    assert (positions.min(), positions.max()) == (-0.1, 0.2)
    assert not arm.rejected


def jaco(bench):
    """With the Vector's names for the joints, in reverse. test_vector.py uses Kinova's own."""
    build_kinova_msgs()
    model = SimpleNamespace(joint_names=VECTOR_NAMES[::-1], dof=9, is_fixed=False)
    return bench.add(KinovaDriver()), Commander(bench, model, drivers={"arm": "kinova"})


def moving_jaco(bench):
    arm, node = jaco(bench)
    node.hold(*np.ones(9))
    bench.idle(0.5)
    assert np.all(arm.received[-40:])
    arm.received.clear()
    return arm, node


def test_a_kinova_arm_gets_degrees_at_100_hz_and_reaches_a_target(bench):
    arm, node = jaco(bench)
    states = bench.collect(JointState, "joint_states")
    bench.wait_for(lambda: states and node.drivers.has_arm())
    assert not arm.received
    assert len(states[0].name) == 12
    target = (np.array(JACO_HOME) + np.linspace(-0.1, 0.15, 6))[::-1]

    def error():
        return target - [
            states[-1].position[states[-1].name.index(name)] for name in VECTOR_NAMES[::-1]
        ]

    node.law = lambda: [0, 0, 0, *(3 * error())]
    bench.wait_for(lambda: arm.received, 0.03)
    seconds = bench.wait_for(lambda: np.abs(error()).max() < 0.01, 2)
    assert len(arm.received) == 1 + round(100 * seconds)
    assert len(arm.queue) == 1
    assert_allclose(arm.received[0], np.degrees(3 * np.linspace(-0.1, 0.15, 6)), atol=1e-4)


def test_a_kinova_arm_gets_no_stale_command_but_five_zeros_and_then_nothing(bench):
    arm, node = moving_jaco(bench)
    node.law = None
    assert 0.19 <= bench.wait_for(lambda: arm.received and not any(arm.received[-1])) <= 0.21
    bench.idle(0.2)
    moving = [any(speeds) for speeds in arm.received]
    assert moving == [True] * (len(moving) - 5) + [False] * 5


def test_a_kinova_arm_stops_at_once_on_a_zero_and_is_then_left_in_silence(bench):
    arm, node = moving_jaco(bench)
    node.hold(*np.zeros(9))
    bench.idle(0.2)
    assert [any(speeds) for speeds in arm.received] == [True] * 2 + [
        False
    ] * 5  # The zero is sent after two beats.


def test_a_kinova_arm_gets_nothing_once_its_driver_is_closed(bench):
    arm, node = moving_jaco(bench)
    node.close()
    bench.idle(0.1)
    assert not arm.received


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
        Commander(bench, robot(model), drivers=drivers)


@pytest.mark.parametrize(
    ("part", "name", "package"),
    [("arm", "kinova", "kinova_msgs.msg"), ("base", "vector", "roslibpy.comm")],
)
def test_a_driver_names_the_package_that_it_lacks(monkeypatch, part, name, package):
    for module in (f"{part}_{name}", "rosbridge"):
        monkeypatch.delitem(sys.modules, f"steap_ros.nodes.drivers.{module}", raising=False)
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(InputError, match=f"needs {package.split('.')[0]}"):
        driver_type(part, name)
