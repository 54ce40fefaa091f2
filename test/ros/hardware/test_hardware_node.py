"""The hardware node by itself. Nothing here depends on how soon a thing happens."""

import os
import signal
from pathlib import Path

from geometry_msgs.msg import PoseStamped, Twist, TwistStamped
from nav_msgs.msg import Odometry
from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
from sensor_msgs.msg import JointState, LaserScan
from std_srvs.srv import Trigger
from steap_msgs.msg import HardwareState, Trajectory

from helpers.ros_support import Launch, Peer, read_proc_files


def child_pids(parent_pid):
    for stat in read_proc_files(Path("/proc").glob("[0-9]*/stat")):
        _state, its_parent, *_ = stat.rpartition(")")[2].split()
        if int(its_parent) == parent_pid:
            yield int(stat.split()[0])


def test_a_lone_hardware_node_names_what_is_wrong_and_stays_stopped_through_restarts(tmp_path):
    with (
        Launch(tmp_path, "robot", "robot:=planar2", "machine:=robot") as launch,
        Peer(launch.namespace) as peer,
    ):
        odometry_publisher = peer.create_publisher(Odometry, "odom", 1)
        scan_publisher = peer.create_publisher(LaserScan, "scan", 1)
        # A publisher of the wrong type, and a subscription with an incompatible QoS.
        peer.create_publisher(PoseStamped, "steap/pose", qos_profile_sensor_data)
        transient_local = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        peer.collect(Twist, "cmd_vel", transient_local)
        joint_publisher = peer.create_publisher(JointState, "joint_states", 1)
        scan = LaserScan(angle_increment=0.1, range_max=5.0, ranges=[2.0] * 30)
        scan.header.frame_id = "lidar"
        sensors = [
            (odometry_publisher, Odometry()),
            (joint_publisher, JointState(name=["joint1", "joint2"], position=[0.0, 0.0])),
            (scan_publisher, scan),
        ]

        def publish_late():
            for publisher, message in sensors:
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
            pid = launch.pids["hardware"]
            os.kill(pid, signal.SIGKILL)
            peer.wait_for(
                lambda: launch.pids["hardware"] != pid or launch.process.poll() is not None
            )

        stop_client = peer.create_client(Trigger, "steap/emergency_stop")
        release_client = peer.create_client(Trigger, "steap/release")
        peer.wait_until_discovered_by("hardware")
        assert peer.call(stop_client, Trigger.Request()).success
        kill()
        assert "the emergency stop is engaged" in peer.wait_until_discovered_by("hardware")
        assert peer.call(release_client, Trigger.Request()).message.startswith("released")
        peer.wait_for_status("hardware", "stopped: the scan of 'lidar' on")
        while launch.process.poll() is None:
            kill()
    assert launch.process.returncode == 1
    assert "status -9, so the graph was shut down" in launch.log


def test_a_base_that_takes_the_other_kind_of_twist_is_named(tmp_path):
    with (
        Launch(tmp_path, "robot", "robot:=planar2", "machine:=robot") as launch,
        Peer(launch.namespace) as peer,
    ):
        peer.collect(TwistStamped, "cmd_vel")
        peer.wait_for_status("hardware", "the base takes a TwistStamped")
    assert "is sent a Twist: set hardware.stamped_cmd_vel to true" in launch.log


def test_the_node_waits_for_its_standby_to_find_the_base_and_for_an_old_one_to_end(tmp_path):
    with (
        Launch(tmp_path, "robot", "robot:=planar2", "machine:=robot") as launch,
        Peer(launch.namespace) as peer,
    ):
        peer.wait_until_discovered_by("hardware")
        (standby,) = child_pids(launch.pids["hardware"])
        # A fork would share the node's middleware, and have its command line.
        assert "standby_main" in Path(f"/proc/{standby}/cmdline").read_text()
        os.kill(standby, signal.SIGSTOP)
        try:
            commands = peer.collect(Twist, "cmd_vel")
            states = peer.collect(HardwareState, "steap/hardware_state")
            trajectories = peer.create_publisher(Trajectory, "steap/trajectory", 1)
            peer.create_timer(0.1, lambda: trajectories.publish(Trajectory()))
            peer.wait_for(lambda: commands)
            states.clear()
            peer.wait_for(lambda: len(states) > 12)
            assert not any(state.has_base for state in states)
        finally:
            os.kill(standby, signal.SIGCONT)
        peer.wait_for(lambda: states[-1].has_base)

        os.kill(standby, signal.SIGSTOP)
        try:
            os.kill(launch.pids["hardware"], signal.SIGKILL)
            peer.wait_for(lambda: "waiting for another hardware node" in launch.log)
            ticks = []
            peer.create_timer(0.1, lambda: ticks.append(len(commands)))
            peer.wait_for(lambda: len(ticks) > 10)
            assert ticks[1] == ticks[-1]
        finally:
            os.kill(standby, signal.SIGCONT)
        peer.wait_for(lambda: states[-1].run != states[0].run and len(commands) > ticks[1])
