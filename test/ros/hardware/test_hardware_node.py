"""The hardware node by itself. Nothing here depends on how soon a thing happens."""

import os
import signal
from pathlib import Path
from xml.etree import ElementTree

from geometry_msgs.msg import PoseStamped, Twist
from nav_msgs.msg import Odometry
from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
from sensor_msgs.msg import JointState, LaserScan
from std_srvs.srv import Trigger
from steap_msgs.msg import HardwareState, Trajectory

from helpers.ros_support import Launch, Peer, read_all
from steap_ros.nodes.common import dds_profile


def test_a_lone_hardware_node_names_what_is_wrong_and_stays_stopped_through_restarts(tmp_path):
    with (
        Launch(tmp_path, "robot", "robot:=planar2", "machine:=robot") as launch,
        Peer(launch.namespace) as peer,
    ):
        odometry, scans = (
            peer.create_publisher(Odometry, "odom", 1),
            peer.create_publisher(LaserScan, "scan", 1),
        )
        peer.create_publisher(PoseStamped, "steap/pose", qos_profile_sensor_data)
        peer.collect(
            Twist, "cmd_vel", QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        )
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

        def kill():
            os.kill(pid := launch.pids["hardware"], signal.SIGKILL)
            peer.wait_for(
                lambda: launch.pids["hardware"] != pid or launch.process.poll() is not None
            )

        stopper, releaser = (
            peer.create_client(Trigger, f"steap/{name}") for name in ("emergency_stop", "release")
        )
        peer.wait_until_known_to("hardware")
        assert peer.call(stopper, Trigger.Request()).success
        kill()
        assert "the emergency stop is engaged" in peer.wait_until_known_to("hardware")
        assert peer.call(releaser, Trigger.Request()).message.startswith("released")
        peer.wait_for_status("hardware", "standing")
        while launch.process.poll() is None:
            kill()
    assert launch.process.returncode == 1 and "status -9, so the graph was shut down" in launch.log


def test_the_planner_hears_of_a_base_only_when_the_standby_has_found_it_too(tmp_path):
    with (
        Launch(tmp_path, "robot", "robot:=planar2", "machine:=robot") as launch,
        Peer(launch.namespace) as peer,
    ):
        peer.wait_until_known_to("hardware")
        pid = launch.pids["hardware"]
        stats = read_all(Path("/proc").glob("[0-9]*/stat"))
        (standby,) = (
            int(stat.split()[0]) for stat in stats if int(stat.rpartition(")")[2].split()[1]) == pid
        )
        os.kill(standby, signal.SIGSTOP)
        try:
            commands, states = (
                peer.collect(Twist, "cmd_vel"),
                peer.collect(HardwareState, "steap/hardware_state"),
            )
            orders = peer.create_publisher(Trajectory, "steap/trajectory", 1)
            peer.create_timer(0.1, lambda: orders.publish(Trajectory()))
            peer.wait_for(lambda: commands)
            states.clear()
            peer.wait_for(lambda: len(states) > 12)
            assert not any(state.has_base for state in states)
        finally:
            os.kill(standby, signal.SIGCONT)
        peer.wait_for(lambda: states[-1].has_base)


def test_only_bulky_topics_are_exempt_from_udp_under_the_names_that_they_are_given():
    root = ElementTree.fromstring(
        dds_profile.profiles(["-r", "__ns:=/left", "-r", "depth/image_raw:=/camera/depth"])
    )
    exempt = {
        entry.get("profile_name")
        for entry in root.iter("data_reader")
        if entry.find(".//udpv4") is None
    }
    assert {
        "/left/points",
        "/camera/depth",
        "/left/steap/sdf",
    } < exempt and "/left/depth/image_raw" not in exempt
