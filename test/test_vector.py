"""The Vector's driver against a stand-in on loopback, and its watchdog on real ROS 1."""

import os
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.action import ActionClient
from roslibpy.comm import select_factory
from sensor_msgs.msg import LaserScan
from stand_ins import JACO_HOME, Bench, Commander, KinovaDriver, build_kinova_msgs
from steap_msgs.action import Move
from vector_stand_in import COMMANDS, VectorStandIn

from ros_support import Launch, map_pose, set_pose, write_map
from steap_ros.nodes.drivers.rosbridge import Rosbridge
from support import ROOT, robot


def commander(bench, vector, **settings):
    return Commander(bench, robot("vector"), drivers={"base": "vector", "address": vector.address, **settings})


def says(bench, node, text):
    bench.wait_for(lambda: text in (node.drivers.problem() or ""), 10)


def set_off(bench, node, vector, speed):
    node.law = lambda: np.zeros(9)
    bench.wait_for(lambda: node.drivers.has_base() and not vector.holding, 10)
    bench.idle(0.1)
    node.law = lambda: [speed, *[0] * 8]
    bench.wait_for(lambda: vector.command[0] == speed, 10)


def test_it_takes_tractor_mode_only_when_all_is_well_and_never_takes_it_back():
    with VectorStandIn(torso=0.2) as vector, Bench() as bench:
        vector.has_watchdog, vector.faults = False, [0x4, 0, 0, 0x1]
        node = commander(bench, vector, move_torso=True)
        says(bench, node, "the kill switch is active, motor drive")
        vector.faults = [0, 0, 0, 0]
        says(bench, node, "vector_watchdog.py is not running")
        assert not vector.requests and not node.drivers.has_base() and vector.torso == 0.2
        vector.has_watchdog = True
        set_off(bench, node, vector, 0.1)
        assert set(vector.requests) == {5} and vector.torso == 0.55

        vector.state, vector.requests[3:] = 4, []  # the joystick's standby button
        says(bench, node, "taken out of tractor mode")
        bench.idle(0.3)
        assert len(vector.requests) == 3 and not vector.command.any()
        vector.state = 5
        bench.wait_for(node.drivers.has_base)
        bench.idle(0.1)
        assert not vector.command.any()  # It is still told to move, but has not been told to stand.
        node.drivers.close()
        assert vector.state == 4


@pytest.mark.parametrize("failure", ["hang up", "stall"])
def test_no_command_outlives_a_broken_link(failure):
    with VectorStandIn() as vector, Bench() as bench:
        node = commander(bench, vector)
        set_off(bench, node, vector, 0.1)
        if failure == "stall":
            vector.stalled = True
        else:
            vector.hang_up()
        says(bench, node, "no connection")
        node.law, connections = lambda: [0.4, *[0] * 8], vector.connections
        bench.wait_for(lambda: not (vector.command.any() or vector.twist.any()), 10)
        where, vector.stalled = vector.pose.copy(), False
        bench.wait_for(lambda: vector.connections > connections and node.drivers.has_base(), 10)
        bench.idle(0.1)
        assert max(message["linear"]["x"] for topic, message in vector.received if topic == COMMANDS) == 0.1
        assert np.array_equal(vector.pose, where)
        set_off(bench, node, vector, 0.2)


def test_a_server_that_answers_before_the_link_has_finished_opening_is_greeted(monkeypatch):
    connect = select_factory("twisted").connect

    def connect_and_lose_the_processor(factory):
        ready = threading.Event()
        factory.on_ready(lambda _: ready.set())
        connect(factory)
        factory.manager.run()
        assert ready.wait(10)

    monkeypatch.setattr(select_factory("twisted"), "connect", connect_and_lose_the_processor)
    with VectorStandIn() as vector, Bench() as bench:
        set_off(bench, commander(bench, vector), vector, 0.1)
        assert vector.state == 5


def test_a_link_that_is_closed_while_it_connects_hangs_up():
    with VectorStandIn() as vector, Bench() as bench:
        vector.answering.clear()
        link = Rosbridge(bench, f"ws://{vector.address}")
        link.open()
        bench.wait_for(lambda: vector.calls, 10)
        link.close()
        bench.idle(0.2)
        vector.answering.set()
        bench.wait_for(lambda: vector.connections and not vector.is_connected, 10)
        bench.idle(1.0)
        assert vector.calls == 1 and not link.is_connected


def test_a_dry_run_only_listens_and_puts_the_feedback_on_this_clock():
    with VectorStandIn(pose=(1.0, 5.0, 0.0)) as vector:
        with Bench() as bench:
            odometry, scans = bench.collect(Odometry, "odom"), bench.collect(LaserScan, "scan")
            node = commander(bench, vector, dry_run=True)
            node.law = lambda: np.ones(9)
            bench.wait_for(lambda: len(odometry) > 10 and scans)
            assert abs(odometry[-1].header.stamp.sec - time.time()) < 3
            assert odometry[-1].pose.pose.position.x == 5 and node.drivers.has_base() and node.drivers.has_arm()
            assert np.isnan(scans[0].ranges[200]) and scans[0].ranges[43] == pytest.approx(1.8, abs=0.01)
        assert not vector.received


def test_a_launched_vector_with_a_jaco_reaches_a_goal_and_is_left_in_standby(tmp_path, monkeypatch):
    for name, value in build_kinova_msgs().items():
        monkeypatch.setenv(name, value)
    with VectorStandIn() as vector:
        words = ["drivers:=vector", f"address:={vector.address}", f"map:={write_map(tmp_path)}"]
        with Launch(tmp_path, "robot", *words) as launch, Bench(launch.namespace) as bench:
            arm, client = bench.add(KinovaDriver(launch.namespace)), ActionClient(bench, Move, "steap/move")
            hints, hint = (
                bench.create_publisher(PoseWithCovarianceStamped, "initialpose", 5),
                PoseWithCovarianceStamped(),
            )
            set_pose(hint.pose.pose, 2.1, 1.45, 0.35)
            bench.wait_for_status("localizer", "initial pose")
            bench.wait_for(lambda: "planner" in bench.statuses and hints.get_subscription_count() >= 2)
            hints.publish(hint)
            bench.wait_for_status("planner", "ready for a goal")
            bench.wait_for(client.server_is_ready)
            command = [Path(sys.executable).with_name("steap"), "doctor", *words, f"namespace:={launch.namespace}"]
            with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as doctor:
                goal = Move.Goal(base=map_pose(2.3, 1.8, 0.6), joint_names=["j2n6s300_joint_6"], joint_positions=[1.8])
                accepted, fastest = client.send_goal_async(goal), []
                bench.wait_for(accepted.done)
                result = accepted.result().get_result_async()
                bench.wait_for(lambda: fastest.append(np.abs(vector.twist[:2]).max()) or result.done())
                bench.wait_for(lambda: doctor.poll() is not None)
                report = doctor.stdout.read()
            if "the Vector's status is late" in report:  # It was: the stand-in shares this process, on a busy machine.
                with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as doctor:
                    bench.wait_for(lambda: doctor.poll() is not None)
                    report = doctor.stdout.read()
            assert result.result().result.reason == "arrived", result.result().result.message
            np.testing.assert_allclose(vector.pose, [2.3, 1.8, 0.6], atol=0.05)
            np.testing.assert_allclose(arm.positions, [*JACO_HOME[:5], 1.8], atol=0.02)
            assert max(fastest) <= 0.25
            assert doctor.returncode == 0 and f"ok      /{launch.namespace}/scan: " in report, report
            launch.press_ctrl_c()
            bench.wait_for(lambda: launch.process.poll() is not None)
            assert vector.state == 4 and not vector.command.any()


def test_the_watchdog_stops_the_base_on_ros_1_and_holds_it_against_late_commands(tmp_path):
    assert Path("/usr/bin/rosmaster").exists(), "apt install python3-rospy python3-rosmaster python3-geometry-msgs"
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    ros1 = {
        "PATH": os.defpath,
        "ROS_MASTER_URI": f"http://127.0.0.1:{port}",
        "ROS_IP": "127.0.0.1",
        "ROS_HOME": str(tmp_path),
    }
    commands = [
        ["/usr/bin/rosmaster", "--core", "-p", str(port)],
        ["/usr/bin/python3", ROOT / "ros1/vector_watchdog.py"],
    ]
    processes = [subprocess.Popen(command, env=ros1, cwd=tmp_path) for command in commands]
    try:
        subprocess.run(["/usr/bin/python3", ROOT / "test/ros1_commander.py"], env=ros1, check=True, timeout=60)
    finally:
        for process in processes:
            process.kill()
            process.wait()
