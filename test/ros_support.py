"""A launched graph, and a robot that shares no code with the product, both on real rclpy."""

import itertools
import os
import signal
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import rclpy
import yaml
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped, Twist
from nav_msgs.msg import Odometry
from PIL import Image
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import JointState, LaserScan
from std_msgs.msg import Float64MultiArray

from steap_ros.benchmarks.launched import Launched

# x0, y0, x1, y1: four walls, a block, and a wall that shuts off the strip behind it.
WALLS = np.array([[0, 0, 12, 0.2], [0, 6.8, 12, 7], [0, 0, 0.2, 7], [11.8, 0, 12, 7], [4, 0, 5, 3.5], [9, 0, 9.2, 7]])
_names = itertools.count()


def write_map(folder):
    x, y = np.meshgrid(np.arange(240) * 0.05 + 0.025, np.arange(140)[::-1] * 0.05 + 0.025)
    solid = np.any([(x > x0) & (x < x1) & (y > y0) & (y < y1) for x0, y0, x1, y1 in WALLS], axis=0)
    Image.fromarray(np.where(solid, 0, 254).astype(np.uint8)).save(folder / "map.pgm")
    header = {"image": "map.pgm", "resolution": 0.05, "origin": [0, 0, 0], "negate": 0}
    (folder / "map.yaml").write_text(yaml.safe_dump(header | {"occupied_thresh": 0.65, "free_thresh": 0.196}))
    return folder / "map.yaml"


def read_all(paths):
    """The texts of files in /proc, which may vanish at any time."""
    for path in paths:
        with suppress(OSError):
            yield path.read_text()


class Launch(Launched):
    """`steap launch` in a namespace of its own."""

    def __init__(self, folder, *words):
        self.namespace = f"test{next(_names)}"
        super().__init__(folder / "launch.log", [*words, f"namespace:={self.namespace}"])

    def survivors(self):
        stats = [Path(f"/proc/{pid}/stat") for pid in self.pids.values()]
        return [stat for stat in read_all(stats) if ") Z " not in stat]

    def press_ctrl_c(self):
        os.killpg(self.process.pid, signal.SIGINT)

    def __exit__(self, *_):
        super().__exit__()
        print(self.log)


def set_pose(pose, x, y, yaw):
    pose.position.x, pose.position.y = float(x), float(y)
    pose.orientation.z, pose.orientation.w = float(np.sin(yaw / 2)), float(np.cos(yaw / 2))


def map_pose(x, y, yaw):
    message = PoseStamped()
    message.header.frame_id = "map"
    set_pose(message.pose, x, y, yaw)
    return message


class Peer(Node):
    """A node that the test spins while it waits."""

    def __init__(self, namespace):
        if not rclpy.ok():
            rclpy.init()
        super().__init__("peer", namespace=namespace)
        self._spinner, self.statuses = SingleThreadedExecutor(), {}
        self._spinner.add_node(self)
        self.goals = self.create_publisher(PoseStamped, "goal_pose", 5)
        self.create_subscription(DiagnosticArray, "/diagnostics", self._note_status, 20)

    def _note_status(self, message):
        for status in message.status:
            if status.name.startswith(self.get_namespace() + "/"):
                self.statuses[status.name.split("/")[-1]] = status.message

    def collect(self, kind, topic, qos=10):
        messages = []
        self.create_subscription(kind, topic, messages.append, qos)
        return messages

    def wait_for(self, condition, seconds=60):
        deadline = time.monotonic() + seconds
        while not (result := condition()):
            assert time.monotonic() < deadline, f"timed out; the nodes say {self.statuses}"
            self._spinner.spin_once(timeout_sec=0.02)
        return result

    def wait_for_status(self, node, text):
        return self.wait_for(lambda: text in self.statuses.get(node, ""))

    def idle(self, seconds):
        end = time.monotonic() + seconds
        self.wait_for(lambda: time.monotonic() > end)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._spinner.shutdown()
        self.destroy_node()
        for action in list(self.waitables):  # Or DDS would live on, into some later test.
            action.destroy()


class OutsideRobot(Peer):
    """A planar2 with sluggish, slipping wheels and frugal drivers. It keeps its last command for ever."""

    def __init__(self, namespace, pose=(2.0, 1.5, 0.3), obeys_arm=True):
        super().__init__(namespace)
        self.pose, self.joints, self.command = np.array(pose), np.array([0.4, -0.3]), np.zeros(5)
        self.least_gap, self.has_moved, self.sends_scans = np.inf, False, True
        self._odometry, self._twist, self._time = np.array([5.0, -3.0, 2.0]), np.zeros(3), time.monotonic()
        self._hint = self.pose + np.array([0.16, -0.12, 0.08])
        self._rng = np.random.default_rng(0)
        self._odom = self.create_publisher(Odometry, "odom", 10)
        self._joint_states = self.create_publisher(JointState, "joint_states", 10)
        self._scan = self.create_publisher(LaserScan, "scan", qos_profile_sensor_data)
        self._initial_pose = self.create_publisher(PoseWithCovarianceStamped, "initialpose", 5)
        self.create_subscription(Twist, "cmd_vel", self._drive, 10)
        if obeys_arm:
            self.create_subscription(Float64MultiArray, "arm_velocity_controller/commands", self._move_arm, 10)
        self.create_timer(1 / 30, self._step)
        self.create_timer(0.1, self._send_scan)

    def localize(self):
        """Give an initial pose that is 20 cm off, and wait until the planner is ready."""
        self.wait_for_status("localizer", "initial pose")
        self.wait_for(lambda: self._initial_pose.get_subscription_count() == 2 and "planner" in self.statuses)
        self.send_initial_pose()
        self.wait_for_status("planner", "ready for a goal")

    def send_initial_pose(self):
        message = PoseWithCovarianceStamped()
        message.header.frame_id = "map"
        set_pose(message.pose.pose, *self._hint)
        self._initial_pose.publish(message)

    def _drive(self, twist):
        self.command[:3] = twist.linear.x, twist.linear.y, twist.angular.z
        self.has_moved |= bool(self.command.any())

    def _move_arm(self, message):
        self.command[3:] = message.data

    def _step(self):
        dt, self._time = time.monotonic() - self._time, time.monotonic()
        self._twist += (self.command[:3] - self._twist) * -np.expm1(-dt / 0.15)
        for pose, grip in ((self.pose, [0.85, 0.75, 0.9]), (self._odometry, 1)):
            vx, vy, turn = self._twist * grip * dt
            cos, sin = np.cos(pose[2] + turn / 2), np.sin(pose[2] + turn / 2)
            pose += [cos * vx - sin * vy, sin * vx + cos * vy, turn]
        self.joints += self.command[3:] * dt
        self._watch()
        odometry, state = Odometry(), JointState()
        odometry.header.stamp = state.header.stamp = self.get_clock().now().to_msg()
        set_pose(odometry.pose.pose, *self._odometry)
        joints = {"wheel": 7.0, "joint1": self.joints[0], "finger": np.nan, "joint2": self.joints[1]}
        state.name = self._rng.permutation(list(joints)).tolist()
        state.position = [float(joints[name]) for name in state.name]
        self._odom.publish(odometry)
        self._joint_states.publish(state)

    def _watch(self):
        a, b, c = np.exp(1j * np.cumsum([self.pose[2], *self.joints]))
        corners = a * np.array([0.5 + 0.35j, 0.5 - 0.35j, -0.5 + 0.35j, -0.5 - 0.35j, 0.35j, -0.35j])
        points = complex(*self.pose[:2]) + np.append(corners, [0.6 * b, 0.6 * b + 0.3 * c, 0.6 * (b + c)])
        xy = np.column_stack([points.real, points.imag])[:, None]
        self.least_gap = min(self.least_gap, np.maximum(WALLS[:, :2] - xy, xy - WALLS[:, 2:]).max(axis=2).min())

    def _send_scan(self):
        self._step()
        angles = self.pose[2] + 1e-9 - np.pi + np.arange(360) * np.pi / 180
        directions = np.column_stack([np.cos(angles), np.sin(angles)])[:, None]
        low, high = (WALLS[:, :2] - self.pose[:2]) / directions, (WALLS[:, 2:] - self.pose[:2]) / directions
        enter, leave = np.minimum(low, high).max(axis=2), np.maximum(low, high).min(axis=2)
        ranges = np.where((enter < leave) & (enter > 0), enter, np.inf).min(axis=1) + self._rng.normal(0, 0.01, 360)
        scan = LaserScan(angle_min=-np.pi, angle_increment=np.pi / 180, range_min=0.05, range_max=10.0)
        scan.header.stamp, scan.header.frame_id, scan.ranges = (
            self.get_clock().now().to_msg(),
            "laser",
            ranges.tolist(),
        )
        if self.sends_scans:
            self._scan.publish(scan)
