"""What `steap doctor` makes of a robot's topics, on a virtual clock."""

import itertools
import re
from functools import partial

import pytest
from geometry_msgs.msg import Quaternion, TransformStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, QoSProfile
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import CameraInfo, Image, JointState, LaserScan, PointCloud2
from std_msgs.msg import Header
from tf2_msgs.msg import TFMessage

from helpers.stepped_nodes import Bench, BenchTimeSource, DriverNode, SteppedNode
from helpers.support import robot
from stand_ins.controllers import NAMESPACE, KinovaDriver, build_kinova_msgs
from stand_ins.vector import VectorStandIn
from steap_ros.cli.main import main
from steap_ros.nodes.common.conversions import write_header
from steap_ros.nodes.common.node import ERROR, WARN
from steap_ros.nodes.doctor import graph_checks

ABSOLUTE_NAMESPACE = f"/{NAMESPACE}"


@pytest.fixture
def bench():
    with Bench() as bench:
        yield bench


@pytest.fixture
def doctor(bench, monkeypatch, capsys):
    """A function that runs the command, and returns the lines that it prints about the graph.

    The lines have single spaces, and their topics and nodes have no namespace.
    """
    on_bench = partial(graph_checks.check_graph, time_source=BenchTimeSource(bench))
    monkeypatch.setattr(graph_checks, "check_graph", on_bench)

    def run(*words):
        status = main(["doctor", "robot:=planar2", *words, f"namespace:={NAMESPACE}"])
        report = capsys.readouterr().out
        assert status == int("FAILED" in report), report
        lines = report.partition(f"Graph in {ABSOLUTE_NAMESPACE}")[2].splitlines()[1:]
        return [" ".join(line.replace(f"{ABSOLUTE_NAMESPACE}/", "").split()) for line in lines]

    return run


def failures(lines):
    return [line.removeprefix("FAILED ") for line in lines if line.startswith("FAILED")]


def publish_periodically(bench, topic, message, period=0.1, age=0.0, clock=None):
    """Publish a message every `period` seconds, stamped `age` seconds ago on `clock`."""
    publisher = bench.node.create_publisher(type(message), topic, 1)

    def publish():
        if hasattr(message, "header"):
            message.header.stamp = write_header((clock or bench.now)() - age, "").stamp
        publisher.publish(message)

    bench.repeat(period, publish)


def start_robot(bench, clock=None, **changes):
    """Publish the topics of a healthy planar2.

    `changes` holds other arguments of `publish_periodically` for a topic, or None to leave it out.
    """
    healthy = {
        "odom": Odometry(header=Header(frame_id="odom")),
        "joint_states": JointState(name=["joint1", "joint2"], position=[0.0, 0.0]),
        "scan": LaserScan(header=Header(frame_id="laser")),
    }
    for topic, message in healthy.items():
        change = changes.get(topic, {})
        if change is not None:
            publish_periodically(bench, topic, **{"message": message, "clock": clock} | change)


def start_camera(bench):
    """Publish depth images, and their optical frame."""
    transform = TransformStamped(header=Header(frame_id="laser"), child_frame_id="lens")
    transform.transform.rotation = Quaternion(x=-0.5, y=0.5, z=-0.5, w=0.5)
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    publisher = bench.node.create_publisher(TFMessage, "/tf_static", latched)
    publisher.publish(TFMessage(transforms=[transform]))
    publish_periodically(bench, "depth/image_raw", Image(header=Header(frame_id="lens")))


def start_clock(bench, clock):
    publisher = bench.node.create_publisher(Clock, "/clock", 1)
    bench.repeat(0.1, lambda: publisher.publish(Clock(clock=write_header(clock(), "").stamp)))


def start_mapper(bench, model):
    """A mapper that only tells the doctor its robot. It publishes no diagnostics."""
    mapper = bench.add(Node("mapper", namespace=NAMESPACE))
    mapper.declare_parameter("robot", model)
    return mapper


def test_a_healthy_robot_passes(bench, doctor):
    start_robot(bench)
    assert [line for line in doctor() if not line.startswith("absent")] == [
        "ok clock: this machine's",
        "ok odom: 10 Hz, stamped 0.000 s ago",
        "ok joint_states: 10 Hz, stamped 0.000 s ago",
        "ok scan: 10 Hz, stamped 0.000 s ago",
    ]


CLOCK_ADVICE = "check use_sim_time and the machines' clocks"
# The topic, the change to it, and the failure that is expected.
TOPIC_FAULTS = {
    "ahead": ("odom", {"age": -500}, f"10 Hz, stamped 500.000 s ahead; {CLOCK_ADVICE}"),
    "late": ("odom", {"age": 0.6}, f"10 Hz, stamped 0.600 s ago; {CLOCK_ADVICE}"),
    "frame": (
        "odom",
        {"message": Odometry(header=Header(frame_id="map"))},
        "its frame is 'map', but frames.odom is 'odom'",
    ),
    "child": (
        "odom",
        {"message": Odometry(child_frame_id="t265")},
        "its child_frame_id 't265' is not a link that is fixed to the base",
    ),
    "type": (
        "odom",
        {"message": JointState()},
        "it carries sensor_msgs/msg/JointState, not Odometry",
    ),
    "silent": ("odom", {"period": 100}, "it has a publisher, but nothing arrives"),
    "no odom": ("odom", None, "nothing publishes it"),
    "no joints": ("joint_states", None, "nothing publishes it"),
    "slow": (
        "joint_states",
        {"period": 0.5, "age": 0.1},
        "2 Hz, stamped 0.100 s ago; it should come at 5 Hz or more",
    ),
    "joint": (
        "joint_states",
        {"message": JointState(name=["joint1"], position=[0.0])},
        "it lacks joint2",
    ),
    "link": (
        "scan",
        {"message": LaserScan(header=Header(frame_id="lidar"))},
        "its frame 'lidar' is not a link of the robot, and tf does not tie it to one",
    ),
}


@pytest.mark.parametrize(("topic", "change", "expected"), TOPIC_FAULTS.values(), ids=TOPIC_FAULTS)
def test_a_fault_in_a_topic_is_named(bench, doctor, topic, change, expected):
    start_robot(bench, **{topic: change})
    assert failures(doctor()) == [f"{topic}: {expected}"]


def test_a_robot_needs_a_range_sensor(bench, doctor):
    start_robot(bench, scan=None)
    assert failures(doctor()) == ["sensors: no scan, depth image or cloud arrives"]


def test_a_depth_image_needs_its_camera_info(bench, doctor):
    start_robot(bench, scan=None)
    start_camera(bench)
    assert failures(doctor()) == ["depth/camera_info: nothing publishes it"]


def test_a_depth_image_needs_an_optical_frame(bench, doctor):
    start_robot(bench)
    publish_periodically(bench, "depth/image_raw", Image(header=Header(frame_id="laser")))
    assert "its frame 'laser' has its z up, so it is not an optical frame" in failures(doctor())[0]


def test_a_frame_with_two_parents_is_named(bench, doctor):
    start_robot(bench)
    transforms = [
        TransformStamped(header=Header(frame_id=parent), child_frame_id="base")
        for parent in ("odom", "world")
    ]
    publish_periodically(bench, "/tf", TFMessage(transforms=transforms))
    assert failures(doctor()) == ["/tf: 'base' has several parents: odom, world"]


def test_a_static_parent_that_was_sent_long_ago_counts_too(bench, doctor):
    """The launch file of openni2 and robot_state_publisher each give the optical frame a parent."""
    start_robot(bench)
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    for parent in ("/camera_rgb_frame", "kinect_link"):
        transform = TransformStamped(header=Header(frame_id=parent), child_frame_id="optical")
        publisher = bench.node.create_publisher(TFMessage, "/tf_static", latched)
        publisher.publish(TFMessage(transforms=[transform]))
    expected = "/tf: 'optical' has several parents: camera_rgb_frame, kinect_link"
    assert failures(doctor()) == [expected]


def test_a_robot_whose_first_announcement_is_missed_is_still_found(bench, doctor):
    bench.after(3, partial(start_robot, bench))
    assert failures(doctor()) == []


def test_a_graph_that_is_not_there_is_a_failure(doctor):
    assert doctor() == [
        "FAILED graph: no node or robot is there; check ROS_DOMAIN_ID and namespace:="
    ]


def test_a_clock_that_nobody_follows_is_a_warning(bench, doctor):
    start_robot(bench)
    start_clock(bench, bench.steady)
    assert "warning clock: /clock is published, but use_sim_time is false" in doctor()


def test_simulated_time_that_stands_still_is_a_failure(bench, doctor):
    start_clock(bench, lambda: 7.0)
    start_robot(bench, lambda: 7.0)
    assert failures(doctor("use_sim_time:=true")) == [
        "clock: use_sim_time is true, but /clock is silent or stands still"
    ]


def test_a_launched_graph_says_which_clock_rates_and_stamps_are_checked_on(bench, doctor):
    def half_speed():
        return bench.steady() / 2

    start_clock(bench, half_speed)
    start_robot(bench, half_speed)
    start_mapper(bench, "planar2").set_parameters([Parameter("use_sim_time", value=True)])
    lines = doctor()
    assert "ok clock: /clock" in lines
    assert "ok odom: 20 Hz, stamped 0.000 s ago" in lines


def test_a_launched_graph_says_which_robot_it_has(bench, doctor):
    start_robot(bench)
    start_mapper(bench, "vector")
    SteppedNode(bench, "planner")
    assert failures(doctor())[0].startswith("joint_states: it lacks j2n6s300_joint_1")


def test_a_mapper_alone_needs_no_odometry_and_no_joints_but_has_to_report(bench, doctor):
    start_robot(bench, odom=None, joint_states=None)
    start_mapper(bench, "planar2")
    assert failures(doctor()) == ["nodes: none of steap_ros's reports"]


def test_the_diagnostics_of_this_namespace_are_passed_on(bench, doctor):
    start_robot(bench)
    SteppedNode(bench, "hardware").reported_status = (ERROR, "stopped", {})
    SteppedNode(bench, "localizer").reported_status = (WARN, "lost", {})
    SteppedNode(bench, "planner")
    SteppedNode(bench, "stranger", f"{NAMESPACE}/other")
    assert doctor()[-3:] == [
        "FAILED hardware: stopped",
        "warning localizer: lost",
        "ok planner: all is well",
    ]


def test_a_vector_with_a_jaco_passes(bench, doctor):
    build_kinova_msgs()
    vector = bench.add(VectorStandIn())
    bench.add(KinovaDriver())
    drivers = {"base": "vector", "arm": "kinova", "address": vector.address}
    DriverNode(bench, robot("vector"), drivers=drivers)
    lines = doctor("robot:=vector", "drivers:=vector", f"address:={vector.address}")
    assert failures(lines) == []
    assert [line.partition(" Hz")[0] for line in lines[1:4]] == [
        "ok odom: 50",
        "ok joint_states: 40",
        "ok scan: 12",
    ]


def test_a_joint_beyond_its_limits_is_named(bench, doctor):
    in_millimetres = JointState(name=["linear_joint"], position=[550.0])
    start_robot(bench, joint_states={"message": in_millimetres})
    expected = "joint_states: joint 'linear_joint' is 550, outside its limits 0 to 0.855"
    assert expected in failures(doctor("robot:=vector"))


def test_a_head_that_is_not_reported_is_named(bench, doctor):
    start_robot(bench, scan={"message": LaserScan(header=Header(frame_id="kinect_link"))})
    assert (
        "warning scan: the joint 'tilt_joint' carries 'kinect_link', but is not reported; "
        "the robot file has it at 0.35"
    ) in doctor("robot:=vector")


def test_every_named_topic_is_checked_and_a_frame_on_tf_will_do(bench, doctor, tmp_path):
    settings = tmp_path / "lasers.yaml"
    settings.write_text("/**: {ros__parameters: {drivers: {scan_topic: [scan, rear, side]}}}")
    start_robot(bench)
    publish_periodically(bench, "rear", LaserScan(header=Header(frame_id="lidar")))
    transform = TransformStamped(header=Header(frame_id="base_link"), child_frame_id="lidar")
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    publisher = bench.node.create_publisher(TFMessage, "/tf_static", latched)
    publisher.publish(TFMessage(transforms=[transform]))
    lines = doctor(f"params_file:={settings}")
    assert "ok rear: 10 Hz, stamped 0.000 s ago" in lines
    assert failures(lines) == ["side: nothing publishes it"]


def test_images_that_are_lost_are_counted_by_their_camera_infos(bench, doctor):
    start_robot(bench)
    publish_periodically(bench, "depth/camera_info", CameraInfo(), period=0.05)
    start_camera(bench)
    (failure,) = failures(doctor())
    assert failure.startswith("depth/image_raw: 19 of 39 messages were lost")
    assert failure.endswith("fastdds_camera.xml")


def test_clouds_that_are_lost_are_counted_by_their_stamps(bench, doctor):
    start_robot(bench)
    publisher = bench.node.create_publisher(PointCloud2, "points", 1)
    is_lost = itertools.cycle([False, False, False, True])

    def publish():
        if not next(is_lost):
            publisher.publish(PointCloud2(header=write_header(bench.now(), "laser")))

    bench.repeat(0.05, publish)
    (failure,) = failures(doctor())
    assert re.match(r"points: (9|10) of (39|40) messages were lost", failure)
