"""The feedback that the Vector's driver relays from a stand-in, and navigation by it."""

import numpy as np
import pytest
from nav_msgs.msg import Odometry
from numpy.testing import assert_allclose
from sensor_msgs.msg import JointState, LaserScan
from tf2_msgs.msg import TFMessage

from helpers.stepped_nodes import Bench, DriverNode
from helpers.support import ROOT, box, robot, world
from stand_ins.controllers import JACO_HOME, NAMESPACE, KinovaDriver, build_kinova_msgs
from stand_ins.vector import HEAD_TOPIC, WALLS, VectorStandIn
from steap_ros import Goal, Pilot
from steap_ros.messages.readings import RangeReading
from steap_ros.nodes.common.robot_state import subscribe_to_joints, subscribe_to_odometry
from steap_ros.sensors.live_robot import LiveRobot, PlacementError


@pytest.fixture
def bench():
    with Bench() as bench:
        yield bench


@pytest.fixture
def vector(bench):
    return bench.add(VectorStandIn())


def open_driver(bench, vector, **settings):
    drivers = {"base": "vector", "address": vector.address, **settings}
    return DriverNode(bench, robot("vector"), drivers=drivers)


def stamp_seconds(header):
    return header.stamp.sec + 1e-9 * header.stamp.nanosec


def test_odometry_is_passed_on_with_its_transform_and_on_this_clock(bench, vector):
    odometry = bench.collect(Odometry, "odom")
    transforms = bench.collect(TFMessage, "/tf")
    open_driver(bench, vector, dry_run=True)
    vector.twist[:] = [0.11, 0.21, 0.31]  # It slows by 0.01 in a cycle.
    bench.advance(0.01)
    (message,) = odometry
    all_transforms = [each for sent in transforms for each in sent.transforms]
    (transform,) = [each for each in all_transforms if NAMESPACE in each.child_frame_id]
    for stamped in (message, transform):
        assert stamp_seconds(stamped.header) == pytest.approx(bench.now(), abs=1e-6)
        assert stamped.header.frame_id == f"{NAMESPACE}/odom"
        assert stamped.child_frame_id == f"{NAMESPACE}/base_link"
    pose = message.pose.pose
    for position, rotation in (
        (pose.position, pose.orientation),
        (transform.transform.translation, transform.transform.rotation),
    ):
        yaw = 2 * np.arctan2(rotation.z, rotation.w)
        assert_allclose([position.x, position.y, yaw], vector.odometry)
    twist = message.twist.twist
    assert_allclose([twist.linear.x, twist.linear.y, twist.angular.z], [0.1, 0.2, 0.3])


def test_the_torsos_height_is_passed_on(bench, vector):
    states = bench.collect(JointState, "joint_states")
    open_driver(bench, vector, dry_run=True)
    bench.wait_for(lambda: states)
    assert states[0].name == ["linear_joint"]
    assert list(states[0].position) == [0.55]
    assert stamp_seconds(states[0].header) == pytest.approx(bench.now(), abs=1e-6)


@pytest.mark.parametrize("is_heard", [True, False])
def test_the_camera_is_placed_by_the_heads_own_report_or_not_at_all(bench, vector, is_heard):
    vector.head["pan_joint"] = 0.5
    if not is_heard:
        vector.muted.add(HEAD_TOPIC)
    node = open_driver(bench, vector, dry_run=True)
    model = LiveRobot(robot("vector"), node.settings.drivers.reports_all_joints)
    subscribe_to_joints(node, model.robot, lambda *_: None, model)
    bench.advance(0.3)
    image = RangeReading.of_depth(bench.now(), "kinect_ir_optical_frame", np.ones((2, 2)), [1] * 4)
    if is_heard:
        T_base_camera = model.at_reading(image).T_map_link(image.frame, model.robot.home)
        assert_allclose(T_base_camera[:3, 2], [np.cos(0.5), np.sin(0.5), 0], atol=1e-9)
    else:
        with pytest.raises(PlacementError, match="'pan_joint' carries it, and has not been"):
            model.at_reading(image)


def test_a_scan_is_passed_on_with_nan_where_there_is_no_return(bench):
    vector = bench.add(VectorStandIn(pose=(1.0, 5.0, 0.0)))
    scans = bench.collect(LaserScan, "scan")
    open_driver(bench, vector, dry_run=True)
    bench.wait_for(lambda: scans)
    assert np.isnan(scans[0].ranges[200])
    assert scans[0].ranges[43] == pytest.approx(1.8, abs=0.01)
    assert stamp_seconds(scans[0].header) == pytest.approx(bench.now(), abs=1e-6)


def test_a_vector_with_a_jaco_localizes_by_its_laser_and_reaches_a_goal_at_the_presets_speed(
    bench, vector
):
    build_kinova_msgs()
    arm = bench.add(KinovaDriver())
    model = robot("vector")
    walls = [
        box((x0 + x1) / 2, (y0 + y1) / 2, x1 - x0, y1 - y0) for x0, y0, x1, y1 in WALLS.tolist()
    ]
    room = world(boxes=walls)
    preset = ROOT / "config/drivers/vector.yaml"
    pilot = Pilot(model, room.to_map(2.0), (2.1, 1.45, 0.35), params_file=preset, background=False)

    def add_scan(scan):
        angles = scan.angle_min + scan.angle_increment * np.arange(len(scan.ranges))
        stamp = stamp_seconds(scan.header)
        pilot.add_scan(stamp, scan.header.frame_id, scan.ranges, angles, scan.range_max)

    node = open_driver(bench, vector, arm="kinova")
    subscribe_to_odometry(node, model, pilot.add_odometry)
    subscribe_to_joints(node, model, pilot.add_joints)
    node.listen(LaserScan, "scan", add_scan, 5)
    node.control_law = lambda: pilot.command(node.now())
    bench.wait_for(lambda: pilot.estimate and node.drivers.has_base() and node.drivers.has_arm())
    bench.advance(0.5)
    pilot.go_to(Goal(base=(2.3, 1.8, 0.6), joints={"j2n6s300_joint_6": 1.8}))
    bench.wait_for(lambda: pilot.outcome, 20)
    assert pilot.outcome.reason == "arrived", pilot.outcome.message
    assert_allclose(vector.pose, [2.3, 1.8, 0.6], atol=0.05)
    assert_allclose(arm.positions, [*JACO_HOME[:5], 1.8], atol=0.02)
    assert 0 < vector.max_speed <= 0.25
