"""Each driver in closed loop with a stand-in; the presets; the dry run; the mapping launch; the doctor."""

import subprocess
import sys
import time
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from geometry_msgs.msg import PoseStamped, TransformStamped, Twist, TwistStamped
from nav_msgs.msg import Odometry
from nav_msgs.msg import Path as PathMessage
from numpy.testing import assert_allclose
from rclpy.parameter import Parameter
from sensor_msgs.msg import CameraInfo, Image, JointState, LaserScan
from stand_ins import (
    JACO_HOME,
    Bench,
    Commander,
    KinovaDriver,
    MecanumController,
    TrajectoryController,
    build_kinova_msgs,
)
from std_msgs.msg import Float64MultiArray
from steap_msgs.srv import MapFile
from tf2_msgs.msg import TFMessage

import steap_ros
from ros_support import Launch, OutsideRobot, map_pose, write_map
from steap_ros.errors import InputError
from steap_ros.nodes.drivers import driver_type
from steap_ros.nodes.graphs import describe
from support import robot

VECTOR_NAMES = [
    f"right_{part}_joint" for part in ("shoulder_pan", "shoulder_lift", "elbow", "wrist_1", "wrist_2", "wrist_3")
]


def wrap(angles):
    return (np.asarray(angles) + np.pi) % (2 * np.pi) - np.pi


def test_a_stamped_twist_and_joint_speeds_go_to_the_topics_that_are_named():
    with Bench() as bench:
        twists, speeds = bench.collect(TwistStamped, "base/in"), bench.collect(Float64MultiArray, "arm/in")
        topics = {"base_topic": "base/in", "arm_topic": "arm/in"}
        node = Commander(bench, robot("planar2"), drivers=topics, hardware={"stamped_cmd_vel": True})
        node.law = lambda: [1, 2, 3, 4, 5]
        bench.wait_for(lambda: twists and speeds and node.drivers.has_base() and node.drivers.has_arm())
    twist, head = twists[0].twist, twists[0].header
    assert [twist.linear.x, twist.linear.y, twist.angular.z, *speeds[0].data] == [1, 2, 3, 4, 5]
    assert head.frame_id == "base_link" and abs(head.stamp.sec - time.time()) < 60


def test_ros2_control_reaches_a_target_across_a_wrap_and_stops_by_itself():
    with Bench() as bench:
        base, arm = bench.add(MecanumController()), bench.add(TrajectoryController(["joint2", "joint1"], [0.0, 3.0]))
        node = Commander(bench, robot("planar2"), drivers={"base": "mecanum", "arm": "trajectory"})
        bench.wait_for(lambda: "reference_timeout is 0" in (node.drivers.problem() or ""))
        base.set_parameters([Parameter("reference_timeout", value=0.2)])
        bench.wait_for(lambda: not node.drivers.problem() and node.drivers.has_base() and node.drivers.has_arm())
        assert not arm.accepted

        def error():
            return wrap(np.array([0.3, -0.2, 0.1, 3.5, -0.4]) - [*base.pose, *arm.positions[::-1]])

        node.law = lambda: np.clip(4 * error(), -0.8, 0.8)
        bench.wait_for(lambda: np.abs(error()).max() < 0.005, 20)
        node.law = lambda: [0.5, 0, 0, 0.5, 0]
        bench.idle(0.5)
        start, began = arm.positions[1], arm.time
        bench.idle(0.5)
        assert wrap(arm.positions[1] - start) / (arm.time - began) == pytest.approx(0.5, rel=0.2)
        node.law, start = None, arm.positions[1]
        bench.wait_for(lambda: not base.twist.any() and np.abs(arm.velocities).max() < 1e-4, 10)
        assert 0 < wrap(arm.positions[1] - start) < 0.2 and not arm.rejected


def test_a_kinova_arm_gets_degrees_at_100_hz_and_no_stale_command():
    build_kinova_msgs()
    names = VECTOR_NAMES[::-1]  # test_vector.py uses Kinova's own.
    model = SimpleNamespace(joint_names=names, dof=9, is_fixed=False)
    with Bench() as bench:
        arm, states = bench.add(KinovaDriver()), bench.collect(JointState, "joint_states")
        node = Commander(bench, model, drivers={"arm": "kinova"})
        bench.wait_for(lambda: states and node.drivers.has_arm())
        assert not arm.received and len(states[0].name) == 12
        target = (np.array(JACO_HOME) + np.linspace(-0.1, 0.15, 6))[::-1]

        def error():
            return target - [states[-1].position[states[-1].name.index(name)] for name in names]

        node.law, began = lambda: [0, 0, 0, *(3 * error())], time.monotonic()
        bench.wait_for(lambda: np.abs(error()).max() < 0.01, 20)
        beats = (time.monotonic() - began) * 100
        assert 0.7 * beats < len(arm.received) <= beats + 1
        assert_allclose(arm.received[0], np.degrees(3 * np.linspace(-0.1, 0.15, 6)), atol=1e-4)
        node.law, count = None, len(arm.received)
        bench.wait_for(lambda: not any(arm.received[-1]), 10)
        bench.idle(0.2)
        assert len(arm.received) - count < 40


def test_a_driver_says_what_it_lacks(monkeypatch):
    build_kinova_msgs()
    with Bench() as bench, pytest.raises(InputError, match="cannot move joint1, joint2"):
        Commander(bench, robot("planar2"), drivers={"arm": "kinova"})
    for part, name, package in (("arm", "kinova", "kinova_msgs.msg"), ("base", "vector", "roslibpy.comm")):
        for module in (f"{part}_{name}", "rosbridge"):
            monkeypatch.delitem(sys.modules, f"steap_ros.nodes.drivers.{module}", raising=False)
        monkeypatch.setitem(sys.modules, package, None)
        with pytest.raises(InputError, match=f"needs {package.split('.')[0]}"):
            driver_type(part, name)


def test_presets_start_slow_and_yield_to_the_params_file_and_the_arguments(tmp_path):
    def planner(**arguments):
        graph = describe("robot", {"map": str(write_map(tmp_path)), "robot": "planar2"} | arguments)
        return next(node for node in graph.nodes if node.name == "planner")

    assert planner().remappings == {} and planner().parameters["planner.speed_scale"] == 0.8
    for name in ("vector", "kinova", "ros2_control"):
        assert planner(drivers=name, address="127.0.0.1").parameters["planner.speed_scale"] == 0.25
    assert planner(drivers="ros2_control", camera="realsense").remappings == {
        "odom": "mecanum_drive_controller/odometry",
        "depth/image_raw": "/camera/camera/depth/image_rect_raw",
        "depth/camera_info": "/camera/camera/depth/camera_info",
    }
    assert [node.name for node in describe("robot", {"machine": "robot"}).nodes] == ["hardware"]
    desktop = describe("robot", {"machine": "desktop", "map": str(tmp_path / "map.yaml")})
    assert sorted(node.name for node in desktop.nodes) == ["localizer", "mapper", "planner"]
    (mine := tmp_path / "mine.yaml").write_text("/**:\n  ros__parameters:\n    planner: {speed_scale: 0.1}\n")
    assert planner(drivers="kinova", params_file=str(mine)).parameters["planner.speed_scale"] == 0.1
    assert planner(drivers=str(mine), speed_scale="0.5").parameters["planner.speed_scale"] == 0.5
    mine.write_text("/**:\n  ros__parameters:\n    drivers: {arm: kinnova, odom_topic: my odom}\n")
    for arguments, message in [
        ({"drivers": "vector"}, "add address:=HOST"),
        ({"address": "127.0.0.1:99999"}, "should be HOST"),
        ({"drivers": "vektor"}, "not one of generic, kinova"),
        ({"drivers": str(mine)}, r"mine\.yaml.*did you mean kinova.*a topic should be"),
        ({"camera": "kinect"}, "not one of openni2, realsense"),
        ({"speed_scale": "nan"}, "speed_scale"),
        ({"machine": "laptop"}, "choose from robot, desktop"),
        ({"dry_run": "yes"}, "true or false"),
    ]:
        with pytest.raises(InputError, match=message):
            planner(**arguments)


def test_a_dry_run_shows_a_plan_and_sends_nothing(tmp_path):
    words = ["robot", "robot:=planar2", f"map:={write_map(tmp_path)}", "dry_run:=true"]
    with Launch(tmp_path, *words) as launch, OutsideRobot(launch.namespace) as outside:
        sent = outside.collect(Twist, "cmd_vel"), outside.collect(Float64MultiArray, "arm_velocity_controller/commands")
        paths = outside.collect(PathMessage, "steap/planned_path")
        outside.localize()
        outside.goals.publish(map_pose(7, 2, 0))
        outside.wait_for_status("planner", "a dry run")
        outside.wait_for(lambda: paths and paths[-1].poses)
        assert paths[-1].poses[-1].pose.position.x == pytest.approx(7, abs=0.05)
        launch.press_ctrl_c()
        outside.wait_for(lambda: launch.process.poll() is not None)
        assert sent == ([], [])


def test_the_mapping_launch_maps_from_a_camera_under_motion_capture(tmp_path):
    (tmp_path / "small.yaml").write_text("/**:\n  ros__parameters:\n    mapper: {bounds: [-1, -1, 3, 1]}\n")
    words = ["camera:=openni2", "pose:=mocap/pose", "body:=held_camera", f"params_file:={tmp_path / 'small.yaml'}"]
    with Launch(tmp_path, "mapping", *words) as launch, Bench(launch.namespace) as bench:
        pose, info = PoseStamped(), CameraInfo(width=64, height=48, k=[52.5, 0, 31.5, 0, 52.5, 23.5, 0, 0, 1])
        image = Image(width=64, height=48, step=128, encoding="16UC1", data=np.full(64 * 48, 2000, "<u2").tobytes())
        image.header.frame_id, pose.header.frame_id, pose.pose.position.z = "held_camera", "world", 1.0
        turn = pose.pose.orientation
        turn.x, turn.y, turn.z, turn.w = -0.5, 0.5, -0.5, 0.5  # looking along +x
        topics = {"mocap/pose": pose, "/camera/depth/camera_info": info, "/camera/depth/image_raw": image}
        publishers = [(bench.create_publisher(type(message), topic, 1), message) for topic, message in topics.items()]

        tf, rival = bench.create_publisher(TFMessage, "/tf", 1), TransformStamped(child_frame_id="held_camera")
        rival.header.frame_id = "odom"

        def publish():
            stamp = bench.get_clock().now().to_msg()
            for publisher, message in publishers:
                message.header.stamp = stamp
                publisher.publish(message)
            rival.header.stamp = stamp
            tf.publish(TFMessage(transforms=[rival]))

        timer = bench.create_timer(0.05, publish)
        bench.wait_for(lambda: bench.statuses.get("mapper", "").startswith(("mapping", "published")))
        bench.idle(0.5)
        timer.cancel()
        client = bench.create_client(MapFile, "steap/save_map")
        bench.wait_for(client.service_is_ready)
        answer = client.call_async(MapFile.Request(path=str(tmp_path / "room.npz")))
        bench.wait_for(answer.done)
        assert answer.result().success, answer.result().message
    assert steap_ros.load_map(tmp_path / "room.npz").distance(np.array([[1.8, 0, 1]])) == pytest.approx(0.2, abs=0.04)


def test_the_doctor_names_a_wrong_clock_rate_frame_and_joint():
    with Bench("sick") as bench:
        odometry, scan, joints = Odometry(), LaserScan(), JointState(name=["joint1"], position=[0.0])
        odometry.header.stamp.sec, scan.header.frame_id = int(time.time()) + 500, "lidar"
        command = [Path(sys.executable).with_name("steap"), "doctor", "robot:=planar2", "namespace:=sick"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as doctor:
            bench.wait_for(lambda: ("doctor", "/sick") in bench.get_node_names_and_namespaces())
            bench.idle(3)  # as if DDS had missed the robot's first announcement
            for topic, message, period in (
                ("odom", odometry, 0.05),
                ("scan", scan, 0.1),
                ("joint_states", joints, 0.5),
            ):
                bench.create_timer(period, partial(bench.create_publisher(type(message), topic, 1).publish, message))
            bench.wait_for(lambda: doctor.poll() is not None)
            failures = [line for line in doctor.stdout if "FAILED" in line]
    expected = ["s ahead; check use_sim_time", "should come at 5 Hz", "it lacks joint2", "'lidar' is not a link"]
    assert doctor.returncode == 1 and len(failures) == len(expected), failures
    assert all(text in line for text, line in zip(expected, failures, strict=True)), failures
