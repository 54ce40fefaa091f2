"""The graph `gazebo` on the real Gazebo and ros_gz_bridge, if installed. `-s` shows figures."""

import os
import shutil
import signal
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from geometry_msgs.msg import Twist, Vector3
from nav_msgs.msg import Odometry
from rclpy.action import ActionClient
from sensor_msgs.msg import Image, JointState, LaserScan
from std_msgs.msg import Float64MultiArray
from steap_msgs.action import Move

from helpers.ros_support import Launch, Peer, map_pose
from steap_ros.geometry import se2
from steap_ros.nodes.common.conversions import read_pose, to_seconds
from steap_ros.nodes.launch.external_programs import find_executable
from steap_ros.sensors.decoding import read_pixels
from steap_ros.simulation.flaws.noise import Noise
from steap_ros.simulation.scenario import load_scenario
from steap_ros.simulation.simulator import Simulator


def processes():
    """The parent of each process that runs."""
    parents = {}
    for stat in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            state, parent = stat.read_text().rpartition(")")[2].split()[:2]
            if state != "Z":
                parents[int(stat.parent.name)] = int(parent)
    return parents


def process_tree(pid):
    """A process, and all below it."""
    children = [child for child, parent in processes().items() if parent == pid]
    return [pid, *(descendant for child in children for descendant in process_tree(child))]


class TruthObserver(Peer):
    """Knows Gazebo's true state."""

    def __init__(self, namespace, room):
        super().__init__(namespace)
        self._room = room
        self._poses = self.collect(Odometry, "gazebo/truth", 1)
        self._joints = self.collect(JointState, "gazebo/joint_states", 1)

    def _now(self):
        return to_seconds(self._poses[-1].header.stamp)

    def state_after(self, seconds):
        """(d,) once Gazebo's clock has gone on by that much."""
        self.wait_for(lambda: self._poses and self._joints)
        end = self._now() + seconds
        self.wait_for(lambda: min(self._now(), to_seconds(self._joints[-1].header.stamp)) >= end)
        moved = dict(zip(self._joints[-1].name, self._joints[-1].position, strict=True))
        joints = self._room.start[3:] + [moved[name] for name in self._room.robot.joint_names]
        return np.append(read_pose(self._poses[-1].pose.pose), joints)

    def offset(self, label, state, seconds=0.5):
        """The errors of a (d,) state: the base's in metres and radians, and the worst joint's."""
        true = self.state_after(seconds)
        x, y, yaw = se2.between(state[:3], true[:3])
        offset = np.array([np.hypot(x, y), abs(yaw), abs(true - state)[3:].max()])
        print(
            f"{label}: {100 * offset[0]:.2f} cm, {np.degrees(offset[1]):.2f} deg, "
            f"joints {offset[2]:.4f} rad"
        )
        return offset


@pytest.mark.skipif(
    not (shutil.which("gz") and find_executable("ros_gz_bridge", "parameter_bridge")),
    reason="needs Gazebo's gz on the PATH and ros_gz_bridge in AMENT_PREFIX_PATH: "
    "install ros-<distro>-ros-gz",
)
@pytest.mark.wall_clock
def test_the_robot_stands_sees_arrives_and_stops_in_gazebo(tmp_path, monkeypatch):
    monkeypatch.delenv("GZ_PARTITION", raising=False)
    monkeypatch.delenv("GZ_IP", raising=False)
    room = load_scenario("room")
    with (
        Launch(tmp_path, "gazebo", "gui:=false", "rviz:=false") as launch,
        TruthObserver(launch.namespace, room) as peer,
    ):
        peer.wait_for(lambda: "ready" in peer.statuses.get("planner", "") or launch.process.poll())
        assert launch.process.poll() is None
        scans = peer.collect(LaserScan, "gazebo/laser")
        images = peer.collect(Image, "gazebo/depth")
        assert (peer.offset("At rest", room.start, 2.0) < 0.002).all()

        peer.wait_for(lambda: scans and images)
        exact = Simulator(
            replace(room, file=room.file.model_copy(update={"noise": Noise()})), seed=0
        )
        seen = {"depth": read_pixels(images[-1]), "laser": np.array(scans[-1].ranges)}
        for sensor in room.robot.description.sensors:
            errors = abs(seen[sensor.kind] - exact.read(sensor).values)
            median, p95 = np.percentile(errors, [50, 95])
            print(
                f"The {sensor.kind}: median {1000 * median:.2f} mm, 95% within {1000 * p95:.2f} mm"
            )
            assert median < 0.005
            assert p95 < 0.05

        assert "[ERROR]" not in launch.log
        peer.send_goal_pose(map_pose(2.3, 2.6, 2.0))
        peer.wait_for(lambda: "from the goal" in peer.statuses["planner"])
        assert (peer.offset("A click", np.append([2.3, 2.6, 2.0], room.start[3:])) < 0.05).all()

        client = ActionClient(peer, Move, "steap/move")
        names = room.robot.joint_names
        peer.wait_for(client.server_is_ready)
        goal = Move.Goal(
            base=map_pose(*room.goal[:3]), joint_names=names, joint_positions=room.goal[3:].tolist()
        )
        handle = peer.wait_for_result(client.send_goal_async(goal))
        assert peer.wait_for_result(handle.get_result_async()).result.reason == "arrived"
        assert (peer.offset("Base and arm", room.goal) < 0.05).all()

        # With the hardware node and its standby frozen, only the gazebo node can end a command.
        base = peer.create_publisher(Twist, "cmd_vel", 1)
        arm = peer.create_publisher(Float64MultiArray, "arm_velocity_controller/commands", 1)
        peer.wait_for(lambda: base.get_subscription_count() and arm.get_subscription_count())
        hardware = process_tree(launch.pids["hardware"])
        try:
            for pid in hardware[::-1]:
                os.kill(pid, signal.SIGSTOP)
            before = peer.state_after(0.5)
            base.publish(Twist(linear=Vector3(x=-0.2)))
            arm.publish(Float64MultiArray(data=[0.0] * 5 + [0.2]))
            assert (peer.offset("One command", before, 2.0)[[0, 2]] > 0.005).all()
            assert (peer.offset("After it", peer.state_after(0.0), 1.0) < 0.001).all()
        finally:
            for pid in hardware:
                os.kill(pid, signal.SIGCONT)

        started = process_tree(launch.process.pid)
        launch.press_ctrl_c()
        assert launch.process.wait(30) == 0
        peer.wait_for(lambda: not processes().keys() & started)
    assert "Traceback" not in launch.log
    assert "[Err]" not in launch.log
