"""The drivers for ros2_control, in closed loop with stand-ins, on a virtual clock."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from rclpy.node import Node
from rclpy.parameter import Parameter
from trajectory_msgs.msg import JointTrajectory

from helpers.stepped_nodes import Bench, DriverNode
from helpers.support import robot
from stand_ins.controllers import NAMESPACE, MecanumController, TrajectoryController
from steap_ros.robot.loading import build_robot
from steap_ros.robot.robot_file import CoupledJoint

TRAJECTORY_TOPIC = "joint_trajectory_controller/joint_trajectory"


@pytest.fixture
def bench():
    with Bench() as bench:
        yield bench


def wrap(angles):
    return (np.asarray(angles) + np.pi) % (2 * np.pi) - np.pi


def ros2_control(bench):
    """Both controllers, and drivers that find nothing wrong with them.

    The arm's controller has the joints in another order than the robot file.
    """
    base = bench.add(MecanumController())
    base.set_parameters([Parameter("reference_timeout", value=0.2)])
    arm = bench.add(TrajectoryController(["joint2", "joint1"], [0.0, 3.0]))
    node = DriverNode(bench, robot("planar2"), drivers={"base": "mecanum", "arm": "trajectory"})
    bench.advance(0.5)
    assert node.drivers.problem() is None
    assert node.drivers.has_base()
    assert node.drivers.has_arm()
    assert not arm.accepted
    return base, arm, node


def test_ros2_control_reaches_a_target_across_a_wrap(bench):
    base, arm, node = ros2_control(bench)

    def error():
        return wrap(np.array([0.3, -0.2, 0.1, 3.5, -0.4]) - [*base.pose, *arm.positions[::-1]])

    node.control_law = lambda: np.clip(4 * error(), -0.8, 0.8)
    bench.wait_for(lambda: np.abs(error()).max() < 0.005, 2)
    assert not arm.rejected


def test_ros2_control_keeps_its_speed_across_a_wrap_and_stops_by_itself_when_commands_do(bench):
    base, arm, node = ros2_control(bench)
    node.set_velocity(0.5, 0, 0, 0.5, 0)
    bench.advance(0.2)
    start = arm.positions[1]
    bench.advance(0.8)
    assert wrap(start) > 0 > wrap(arm.positions[1])
    assert wrap(arm.positions[1] - start) / 0.8 == pytest.approx(0.5, rel=0.02)
    assert base.twist[0] == 0.5
    node.control_law = None
    start = arm.positions[1]
    bench.wait_for(lambda: not base.twist.any() and np.abs(arm.velocities).max() < 1e-4, 0.5)
    assert 0 < wrap(arm.positions[1] - start) < 0.2
    assert not arm.rejected


@pytest.mark.parametrize("timeout", [0.0, 0.039, 1.01])
@pytest.mark.parametrize("remedy", [0.04, 1.0])
def test_a_mecanum_base_needs_a_timeout_from_two_commands_to_a_second(bench, timeout, remedy):
    base = bench.add(MecanumController())
    base.set_parameters([Parameter("reference_timeout", value=timeout)])
    drivers = DriverNode(bench, robot("planar2"), drivers={"base": "mecanum"}).drivers
    bench.advance(0.5)
    refusal = (
        f"the mecanum controller's reference_timeout is {timeout:g}, and should be from 0.04 to 1 s"
    )
    assert drivers.problem() == refusal
    base.set_parameters([Parameter("reference_timeout", value=remedy)])
    bench.advance(0.5)
    assert drivers.problem() is None


def test_a_mecanum_controller_whose_timeout_is_no_number_is_not_refused(bench):
    controller = bench.add(Node("mecanum_drive_controller", namespace=NAMESPACE))
    controller.declare_parameter("reference_timeout", "none")
    drivers = DriverNode(bench, robot("planar2"), drivers={"base": "mecanum"}).drivers
    bench.advance(0.5)
    assert drivers.problem() is None


def trajectory_arm(bench, model=None):
    """The arm's controller, a node that has its state, and the trajectories sent."""
    arm = bench.add(TrajectoryController(["joint1", "joint2"], [0.0, 0.0]))
    sent = bench.collect(JointTrajectory, TRAJECTORY_TOPIC)
    node = DriverNode(bench, model or robot("planar2"), drivers={"arm": "trajectory"})
    bench.wait_for(node.drivers.has_arm)
    return arm, node, sent


def speeds_of_slow_arm(bench, arm):
    """The arm's speed in each cycle, once it has had time to reach the commanded 0.3 rad/s."""
    node = DriverNode(bench, robot("planar2"), drivers={"arm": "trajectory"})
    bench.advance(0.1)
    node.set_velocity(0, 0, 0, 0.3, 0)
    bench.advance(0.3)
    speeds = []
    bench.repeat(0.01, lambda: speeds.append(arm.velocities[0]))
    bench.advance(1.0)
    assert not arm.rejected
    return speeds


@pytest.mark.parametrize("clock_offset", [-0.25, 0.0, 0.25])
def test_an_arm_with_dead_time_moves_smoothly_however_late_commands_come(bench, rng, clock_offset):
    arm = bench.add(TrajectoryController(["joint1", "joint2"], [0.0, 0.0], dead_time=0.06))
    arm.clock_offset = clock_offset
    arm.transit_cycles = lambda: rng.integers(4)
    assert_allclose(speeds_of_slow_arm(bench, arm), 0.3, atol=0.003)


def test_an_arm_with_dead_time_keeps_its_speed_without_the_controllers_state(bench):
    arm = TrajectoryController(["joint1", "joint2"], [0.0, 0.0], 0.06, has_state_topic=False)
    assert_allclose(speeds_of_slow_arm(bench, bench.add(arm)), 0.3, atol=0.003)


@pytest.mark.parametrize("step", [-10.0, 10.0])
def test_a_clock_that_is_set_in_motion_does_not_keep_the_arm_from_stopping(bench, step):
    arm, node, _ = trajectory_arm(bench)
    node.set_velocity(0, 0, 0, 0.5, 0)
    bench.advance(0.3)
    arm.clock_offset = step
    bench.advance(0.1)
    assert arm.velocities[0] == pytest.approx(0.5, abs=0.05)
    node.set_velocity(0, 0, 0, 0, 0)
    bench.advance(0.2)
    assert abs(arm.velocities[0]) < 1e-3


def test_a_controller_that_is_not_active_is_no_arm_and_stops_a_motion(bench):
    arm, node, _ = trajectory_arm(bench)
    arm.active = False
    bench.advance(0.6)
    assert not node.drivers.has_arm()
    node.set_velocity(0.5, 0, 0, 0.01, -0.01)  # The base drives, and the encoders are noisy.
    bench.advance(0.04)
    assert node.drivers.problem() is None
    node.set_velocity(0, 0, 0, 1, 0)
    bench.advance(0.04)
    assert node.drivers.problem().endswith("joint_trajectory_controller is not active")
    arm.active = True
    bench.advance(0.04)
    assert node.drivers.has_arm()
    assert node.drivers.problem() is None


def test_a_trajectory_arm_is_not_commanded_before_it_has_been_measured(bench):
    sent = bench.collect(JointTrajectory, TRAJECTORY_TOPIC)
    node = DriverNode(bench, robot("planar2"), drivers={"arm": "trajectory"})
    node.set_velocity(0, 0, 0, 1, 1)
    bench.advance(0.1)
    assert not sent
    assert not node.drivers.has_arm()
    bench.add(TrajectoryController(["joint1", "joint2"], [0.0, 0.0]))
    bench.advance(0.02)
    assert sent
    assert node.drivers.has_arm()


def test_a_trajectory_arm_that_reports_but_does_not_listen_is_not_there(bench):
    bench.add(TrajectoryController(["joint1", "joint2"], [0.0, 0.0]))
    node = DriverNode(
        bench, robot("planar2"), drivers={"arm": "trajectory", "arm_topic": "elsewhere"}
    )
    bench.advance(0.1)
    assert not node.drivers.has_arm()


def test_the_setpoint_of_a_jammed_arm_leads_it_by_a_limited_distance(bench):
    arm, node, sent = trajectory_arm(bench)
    arm.jammed = True
    node.set_velocity(0, 0, 0, 2, -2)
    bench.advance(0.6)
    lead = 2 * (0.25 + 0.02 + 0.1)  # the maximum lead, one command, and the time to the first point
    assert_allclose(sent[-1].points[1].positions, [lead, -lead], atol=1e-6)


def test_old_reports_do_not_pull_a_setpoint_back(bench):
    arm, node, sent = trajectory_arm(bench)
    arm.jammed = True
    arm.delay = 0.3
    node.set_velocity(0, 0, 0, 2, -2)
    bench.advance(0.6)
    lead = 2 * (0.02 * (len(sent) - 1) + 0.1)
    assert lead > 1
    assert_allclose(sent[-1].points[1].positions, [lead, -lead], atol=1e-6)


@pytest.mark.parametrize(("speed", "braking"), [(1, 0.25), (0.1, 0.1)])
def test_each_trajectory_ends_at_rest_within_the_limit_on_acceleration(bench, speed, braking):
    _, node, sent = trajectory_arm(bench)
    node.set_velocity(0, 0, 0, speed, 0)
    bench.wait_for(lambda: sent)
    points = sent[0].points
    times = [1e-9 * point.time_from_start.nanosec for point in points]
    positions = [point.positions[0] for point in points]
    assert_allclose(times, [0, 0.1, 0.1 + braking], atol=1e-6)
    assert_allclose([point.velocities for point in points], [[speed, 0], [speed, 0], [0, 0]])
    assert_allclose(positions, [0, speed * 0.1, speed * (0.1 + braking / 2)])


def test_a_setpoint_does_not_leap_after_a_gap_in_the_commands(bench):
    arm, node, sent = trajectory_arm(bench)
    node.set_velocity(0, 0, 0, 1, 0)
    bench.wait_for(lambda: sent)
    node.control_law = None
    arm.delay = 1.0  # so that the limit on the lead does not hide a leap
    bench.advance(0.5)
    node.set_velocity(0, 0, 0, 1, 0)
    bench.wait_for(lambda: len(sent) == 2)
    # The first command held for 0.1 s, not for 0.5.
    assert sent[1].points[0].positions[0] == pytest.approx(0.1)


def test_a_setpoint_does_not_leap_when_the_clock_is_set_back(bench, monkeypatch):
    _, node, sent = trajectory_arm(bench)
    node.set_velocity(0, 0, 0, 1, 0)
    bench.wait_for(lambda: sent)
    monkeypatch.setattr(node, "now", lambda: bench.now() - 0.5)
    bench.wait_for(lambda: len(sent) == 2)
    assert sent[1].points[0].positions == sent[0].points[0].positions


def test_a_trajectory_arm_is_told_once_to_stop_and_starts_again_from_where_it_is(bench):
    arm, node, sent = trajectory_arm(bench)
    node.set_velocity(0, 0, 0, 1, 0)
    bench.wait_for(lambda: sent)
    node.set_velocity(0, 0, 0, 0, 0)
    bench.advance(0.1)
    assert [list(message.points[0].velocities) for message in sent] == [[1, 0], [0, 0]]
    arm.jammed = True
    arm.positions = np.array([-1.0, 0.5])  # Another program has moved it.
    bench.advance(0.02)
    node.set_velocity(0, 0, 0, 1, 0)
    bench.wait_for(lambda: len(sent) == 3)
    assert_allclose(sent[2].points[0].positions, [-1.0, 0.5])


def test_a_trajectory_never_passes_a_joint_limit(bench):
    model = replace(robot("planar2"), lower=np.full(5, -0.1), upper=np.full(5, 0.2))
    arm, node, sent = trajectory_arm(bench, model)
    node.set_velocity(0, 0, 0, 1, -1)
    bench.advance(0.4)
    positions = np.array([point.positions for message in sent for point in message.points])
    assert (positions.min(), positions.max()) == (-0.1, 0.2)
    assert not arm.rejected


def test_a_coupled_joint_is_commanded_with_its_leader(bench):
    planar2 = robot("planar2")
    coupled = {"joint2": CoupledJoint(follows="joint1", multiplier=-0.5, offset=0.1)}
    joints = {"joint1": planar2.description.joints["joint1"]}
    description = planar2.description.model_copy(update={"joints": joints, "coupled": coupled})
    limited = {
        name: replace(joint, kind="revolute", lower=-2, upper=2) if joint.is_movable else joint
        for name, joint in planar2.urdf.joints.items()
    }
    geared = build_robot(description, replace(planar2.urdf, joints=limited))
    arm = bench.add(TrajectoryController(["joint1", "joint2"], [0.0, 0.1]))
    node = DriverNode(bench, geared, drivers={"arm": "trajectory"})
    bench.advance(0.5)
    node.set_velocity(0, 0, 0, 0.5)
    bench.advance(1.0)
    assert arm.positions[0] > 0.4
    assert arm.positions[1] == pytest.approx(0.1 - 0.5 * arm.positions[0], abs=0.005)
    assert not arm.rejected
