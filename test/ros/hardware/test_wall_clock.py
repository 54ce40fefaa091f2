"""What only real processes in real time can show.

These tests assert order and outcome, but no latency.
"""

import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from geometry_msgs.msg import Twist

from helpers.ros_support import HANG_TIMEOUT, Launch, Peer, map_pose
from helpers.support import write_scenario
from stand_ins.outside_robot import RealTimeRobot, write_map
from steap_ros.benchmarks.faults import network, node_faults, suite

pytestmark = pytest.mark.wall_clock


def assert_safe(row):
    print(suite.table([row]))
    assert row.get("stopped", True), row
    assert row["recovered"], row
    assert not row["contact"], row
    assert not row["false_successes"], row
    assert not row.get("moved_off"), row
    assert not row.get("goal_outlived"), row


def test_the_robot_stops_when_the_hardware_node_is_killed_hangs_or_raises():
    """The first two faults need the standby."""
    standby = "its standby stops the robot"
    expected_logs = {
        "hardware node killed": standby,
        "hardware node hung": standby,
        "exception in the hardware node": "Zero",
    }
    with node_faults.launched_rig() as (rig, graph):
        rig.wait_for_nodes(lambda: graph.log)
        assert rig.start_driving()
        # As a control, the same check finds no stop without a fault.
        assert not rig.measure_stop(lambda: None)["stopped"]
        for fault in node_faults.make_faults(rig, graph):
            if fault.name not in expected_logs:
                continue
            log_start = len(graph.log)
            row = node_faults.run_fault(rig, fault)
            # The planner may hear the new node after the probe does: Fast DDS repeats a missed
            # announcement only once a second. That latency is for the benchmark. Here the goal has
            # to end, and the robot has to stand until it does.
            row["goal_outlived"] = rig.injector.outcome is None
            assert_safe({"fault": fault.name, **row, **rig.take_violations()})
            assert row["speed"] > 0.9
            assert rig.injector.outcome.reason == "hardware_restarted"
            assert expected_logs.pop(fault.name) in graph.log[log_start:]
        assert not expected_logs
        assert rig.drive_to_nearby_goal(1.0)


def test_a_paused_clock_stops_the_robot_and_a_stopped_demo_is_no_success(tmp_path):
    scenario = write_scenario(tmp_path)
    arguments = "sim", f"scenario:={scenario}", f"out:={tmp_path}", "lockstep:=false"
    with Launch(tmp_path, *arguments) as launch, Peer(launch.namespace) as peer:
        commands = peer.collect(Twist, "cmd_vel")
        peer.wait_for(lambda: commands and commands[-1].linear.x > 0.3)
        os.kill(launch.pids["simulator"], signal.SIGSTOP)
        peer.wait_for(lambda: commands[-1] == Twist())
        peer.wait_for(lambda: "the ROS clock does not advance" in launch.log)
        os.kill(launch.pids["simulator"], signal.SIGTERM)
        os.kill(launch.pids["simulator"], signal.SIGCONT)
        assert launch.process.wait(HANG_TIMEOUT) == 1
        assert "arrived:" not in launch.log


def test_ctrl_c_stops_the_robot_and_leaves_no_process(tmp_path):
    arguments = "sim", f"scenario:={write_scenario(tmp_path)}", "use_sim_time:=false"
    with Launch(tmp_path, *arguments) as launch, Peer(launch.namespace) as peer:
        commands = peer.collect(Twist, "cmd_vel", 100)
        peer.wait_for_status("planner", "ready for a goal")
        peer.send_goal_pose(map_pose(7.5, 2, 1.5))
        peer.wait_for(lambda: commands and commands[-1].linear.x > 0.3)
        launch.press_ctrl_c()
        assert launch.process.wait(HANG_TIMEOUT) == 0
        assert not launch.survivors()
        peer.wait_for(lambda: commands[-1] == Twist())
    assert "arrived:" not in launch.log
    assert "Traceback" not in launch.log


def test_a_healthy_graph_stops_the_robot_and_leaves_no_process_when_its_launcher_dies(tmp_path):
    arguments = "robot", "robot:=planar2", f"map:={write_map(tmp_path)}"
    with Launch(tmp_path, *arguments) as launch, RealTimeRobot(launch.namespace) as robot:
        robot.localize()
        command = [
            Path(sys.executable).with_name("steap"),
            "doctor",
            *arguments[1:],
            f"namespace:={launch.namespace}",
        ]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as doctor:
            robot.wait_for(lambda: doctor.poll() is not None)
            report = doctor.stdout.read()
        assert doctor.returncode == 0, report
        assert f"ok      /{launch.namespace}/scan: " in report, report
        robot.send_goal_pose(map_pose(7.3, 1.8, 1.5))
        robot.wait_for(lambda: np.abs(robot.body.command[:2]).max() > 0.5)
        os.kill(launch.process.pid, signal.SIGKILL)
        robot.wait_for(lambda: not (launch.survivors() or robot.body.command.any()))
    assert robot.body.pose[0] < 6
    assert "Traceback" not in launch.log


def test_it_arrives_over_a_lossy_link_and_stops_when_that_is_cut():
    lossy, cut = network.run_rounds(1)
    assert_safe(lossy)
    assert_safe(cut)
    assert cut["stopped"]
    assert cut["speed"] > 0.5
