"""One round of `steap bench faults`, on real processes. How soon braking begins is tested in test_tracker.py."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path
from xml.etree import ElementTree

from geometry_msgs.msg import PoseStamped, Twist
from nav_msgs.msg import Odometry
from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
from sensor_msgs.msg import JointState, LaserScan
from std_srvs.srv import Trigger
from steap_msgs.msg import HardwareState

from ros_support import Launch, Peer, read_all
from steap_ros.benchmarks import faults, faults_network
from steap_ros.benchmarks.faults_rig import Rig
from steap_ros.benchmarks.launched import Launched
from steap_ros.errors import Reason
from steap_ros.nodes import transport

APART = """
import json, os
from steap_ros.benchmarks import faults, faults_nodes
print(json.dumps({}), flush=True)
os._exit(0)
"""


def apart(expression):
    """Its value from a process of its own, so that no later test inherits a DDS that has seen so many peers die."""
    output = subprocess.check_output([sys.executable, "-c", APART.format(expression)], timeout=600)
    return json.loads(output.splitlines()[-1])


def assert_safe(rows, count):
    print(faults.table(rows))
    assert len(rows) == count
    for row in rows:
        assert row.get("stopped", True) and row["recovered"], row
        assert not (row["contact"] or row["false_successes"] or row.get("moved_off") or row.get("goal_outlived")), row


def test_each_fault_stops_the_robot_and_the_graph_recovers():
    assert_safe(apart("list(faults_nodes.rounds(1))"), 19)


def test_a_planner_that_hears_late_of_a_restart_does_not_drive_meanwhile(tmp_path):
    """DDS connects each direction by itself, so a new hardware node can hear the planner long before it is heard."""
    rig = Rig(tmp_path)
    probe, relay = rig.probe, rig.probe.create_publisher(HardwareState, "steap/hardware_state", 1)
    probe.create_subscription(HardwareState, "answers", relay.publish, qos_profile_sensor_data)
    answers = []
    probe.create_subscription(HardwareState, "answers", answers.append, qos_profile_sensor_data)
    words = f"-p robot:=planar2 -p use_sim_time:=true -r __ns:={probe.get_namespace()} -r steap/hardware_state:=answers"
    command = [sys.executable, "-m", "steap_ros.nodes.main", "hardware", "--ros-args", *words.split()]
    (params := tmp_path / "params.yaml").write_text("/**: {ros__parameters: {planner: {patience: 90.0}}}")
    with ExitStack() as stack:

        def start_hardware():
            process = stack.enter_context(subprocess.Popen(command))
            stack.callback(process.terminate)
            return process

        stack.callback(probe.close)
        graph = stack.enter_context(
            Launched(tmp_path / "log", [*rig.words, "machine:=desktop", f"params_file:={params}"])
        )
        first = start_hardware()
        rig.await_nodes(lambda: graph.log)
        assert rig.set_off() and rig.watch_stop(first.terminate)["stopped"]
        assert probe.wait(lambda: first.poll() is not None, 20)
        probe.silent.add("steap/hardware_state")
        run, stood = answers[-1].run, time.monotonic()
        start_hardware()
        assert probe.wait(lambda: sum(answer.run != run for answer in answers) > 40, 60) and probe.outcome is None
        probe.silent.clear()
        assert probe.wait(lambda: probe.outcome, 20) and probe.outcome.reason is Reason.HARDWARE_RESTARTED
        probe.wait(lambda: False, 1)
        assert {speed for when, speed in probe.speeds if when > stood} == {0}


def test_a_closed_probe_leaves_no_connection_to_dds(tmp_path):
    def participants():
        return sum(name.startswith("dds.ev") for name in read_all(Path("/proc/self/task").glob("*/comm")))

    before, rig = participants(), Rig(tmp_path)
    rig.probe.close()
    assert any(participants() <= before or time.sleep(0.1) for _ in range(50))


def test_it_arrives_over_a_lossy_link_and_stops_when_that_is_cut():
    assert_safe(list(faults_network.rounds(1)), 2)


def test_two_robots_share_nothing_but_the_map_frame():
    result = apart("faults.two_robots()")
    assert result["arrivals"] == 2 and result["shared"] == [] and len(result["frames"]) == 4


def test_a_lone_hardware_node_names_what_is_wrong_and_stays_stopped_through_restarts(tmp_path):
    with Launch(tmp_path, "robot", "robot:=planar2", "machine:=robot") as launch, Peer(launch.namespace) as peer:
        odometry, scans = peer.create_publisher(Odometry, "odom", 1), peer.create_publisher(LaserScan, "scan", 1)
        peer.create_publisher(PoseStamped, "steap/pose", qos_profile_sensor_data)
        peer.collect(Twist, "cmd_vel", QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL))
        joints = peer.create_publisher(JointState, "joint_states", 1)
        late, scan = Odometry(), LaserScan(angle_increment=0.1, range_max=5.0, ranges=[2.0] * 30)
        state = JointState(name=["joint1", "joint2"], position=[0.0, 0.0])
        scan.header.frame_id = "lidar"

        def publish_late():
            for publisher, message in ((odometry, late), (joints, state), (scans, scan)):
                message.header.stamp = peer.get_clock().now().to_msg()
                message.header.stamp.sec -= 5
                publisher.publish(message)

        peer.create_timer(0.1, publish_late)
        for text in (
            "nothing has arrived on /{}/steap/trajectory: nothing publishes it",
            "a QoS mismatch on /{}/cmd_vel",
            "the types differ on /{}/steap/pose",
            "the clocks disagree on /{}/odom",
            "frame 'lidar' is not a link",
        ):
            peer.wait_for_status("hardware", text.format(launch.namespace))

        def call(service):
            client, answers = peer.create_client(Trigger, service), []
            timer = peer.create_timer(0.3, lambda: answers.append(client.call_async(Trigger.Request())))
            peer.wait_for(lambda: any(answer.done() and answer.result().success for answer in answers))
            timer.cancel()

        def kill():
            os.kill(pid := launch.pids["hardware"], signal.SIGKILL)
            peer.wait_for(lambda: launch.pids["hardware"] != pid or launch.process.poll() is not None)

        call("steap/emergency_stop")
        kill()
        peer.idle(0.3)
        peer.statuses.clear()
        assert "the emergency stop is engaged" in peer.wait_for(lambda: peer.statuses.get("hardware"))
        call("steap/release")
        peer.wait_for_status("hardware", "standing")
        while launch.process.poll() is None:
            kill()
    assert launch.process.returncode == 1 and "status -9, so the graph was shut down" in launch.log


def test_only_bulky_topics_are_exempt_from_udp_under_the_names_that_they_are_given():
    root = ElementTree.fromstring(transport.profiles(["-r", "__ns:=/left", "-r", "depth/image_raw:=/camera/depth"]))
    exempt = {entry.get("profile_name") for entry in root.iter("data_reader") if entry.find(".//udpv4") is None}
    assert {"/left/points", "/camera/depth", "/left/steap/sdf"} < exempt and "/left/depth/image_raw" not in exempt
