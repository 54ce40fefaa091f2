"""A robot that shares no simulation code with the product, on the wall clock or in lockstep."""

import time

import numpy as np
import yaml
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped, Twist
from nav_msgs.msg import Odometry
from PIL import Image
from rclpy.action import ActionClient
from rclpy.qos import qos_profile_sensor_data
from rclpy.time import Time
from sensor_msgs.msg import JointState, LaserScan
from std_msgs.msg import Bool, Float64MultiArray
from steap_msgs.action import Move

from helpers.ros_support import Peer, set_pose
from steap_ros.nodes.common.lockstep.coordinator import Coordinator
from steap_ros.nodes.common.lockstep.mailbox import Mailbox

# x0, y0, x1, y1: four walls, a block, and a wall that shuts off the strip behind it.
WALLS = np.array(
    [
        [0, 0, 12, 0.2],
        [0, 6.8, 12, 7],
        [0, 0, 0.2, 7],
        [11.8, 0, 12, 7],
        [4, 0, 5, 3.5],
        [9, 0, 9.2, 7],
    ]
)


def write_map(folder):
    x, y = np.meshgrid(np.arange(240) * 0.05 + 0.025, np.arange(140)[::-1] * 0.05 + 0.025)
    solid = np.any([(x > x0) & (x < x1) & (y > y0) & (y < y1) for x0, y0, x1, y1 in WALLS], axis=0)
    Image.fromarray(np.where(solid, 0, 254).astype(np.uint8)).save(folder / "map.pgm")
    header = {"image": "map.pgm", "resolution": 0.05, "origin": [0, 0, 0], "negate": 0}
    (folder / "map.yaml").write_text(
        yaml.safe_dump(header | {"occupied_thresh": 0.65, "free_thresh": 0.196})
    )
    return folder / "map.yaml"


class Planar2:
    """A planar2 with slow, slipping wheels and sparse messages. Its last command never expires."""

    def __init__(self, pose):
        self.pose = np.array(pose)
        self.joints = np.array([0.4, -0.3])
        self.command = np.zeros(5)
        self.min_clearance = np.inf
        self.has_moved = False
        self._odometry = np.array([5.0, -3.0, 2.0])
        self._twist = np.zeros(3)
        self._rng = np.random.default_rng(0)

    def drive(self, twist):
        self.command[:3] = twist.linear.x, twist.linear.y, twist.angular.z
        self.has_moved |= bool(self.command.any())

    def move_arm(self, message):
        self.command[3:] = message.data

    def advance(self, dt):
        self._twist += (self.command[:3] - self._twist) * -np.expm1(-dt / 0.15)
        for pose, traction in ((self.pose, [0.85, 0.75, 0.9]), (self._odometry, 1)):
            vx, vy, turn = self._twist * traction * dt
            cos, sin = np.cos(pose[2] + turn / 2), np.sin(pose[2] + turn / 2)
            pose += [cos * vx - sin * vy, sin * vx + cos * vy, turn]
        self.joints += self.command[3:] * dt
        self.min_clearance = min(self.min_clearance, self._clearance())

    def _clearance(self):
        """Metres from the walls to the nearest of some points on the base and the arm."""
        # Points and directions in the plane are complex numbers.
        base, link1, link2 = np.exp(1j * np.cumsum([self.pose[2], *self.joints]))
        outline = np.array([0.5 + 0.35j, 0.5 - 0.35j, -0.5 + 0.35j, -0.5 - 0.35j, 0.35j, -0.35j])
        arm = [0.6 * link1, 0.6 * link1 + 0.3 * link2, 0.6 * (link1 + link2)]
        points = complex(*self.pose[:2]) + np.append(base * outline, arm)
        xy = np.column_stack([points.real, points.imag])[:, None]
        return np.maximum(WALLS[:, :2] - xy, xy - WALLS[:, 2:]).max(axis=2).min()

    def odometry(self, stamp):
        message = Odometry()
        message.header.stamp = stamp
        set_pose(message.pose.pose, *self._odometry)
        return message

    def joint_state(self, stamp):
        joints = {
            "wheel": 7.0,
            "joint1": self.joints[0],
            "finger": np.nan,
            "joint2": self.joints[1],
        }
        message = JointState(name=self._rng.permutation(list(joints)).tolist())
        message.header.stamp = stamp
        message.position = [float(joints[name]) for name in message.name]
        return message

    def scan(self, stamp):
        angles = self.pose[2] + 1e-9 - np.pi + np.arange(360) * np.pi / 180
        directions = np.column_stack([np.cos(angles), np.sin(angles)])[:, None]
        low = (WALLS[:, :2] - self.pose[:2]) / directions
        high = (WALLS[:, 2:] - self.pose[:2]) / directions
        enter = np.minimum(low, high).max(axis=2)
        leave = np.maximum(low, high).min(axis=2)
        hits = np.where((enter < leave) & (enter > 0), enter, np.inf)
        ranges = hits.min(axis=1) + self._rng.normal(0, 0.01, 360)
        message = LaserScan(
            angle_min=-np.pi, angle_increment=np.pi / 180, range_min=0.05, range_max=10.0
        )
        message.header.stamp = stamp
        message.header.frame_id = "laser"
        message.ranges = ranges.tolist()
        return message

    def rough_pose(self):
        """An initial pose that is 20 cm from the true one."""
        message = PoseWithCovarianceStamped()
        message.header.frame_id = "map"
        set_pose(message.pose.pose, *self.pose + np.array([0.16, -0.12, 0.08]))
        return message


class RealTimeRobot(Peer):
    def __init__(self, namespace, pose=(2.0, 1.5, 0.3)):
        super().__init__(namespace)
        self.body = Planar2(pose)
        self.sends_scans = True
        self._time = time.monotonic()
        self._odom = self.create_publisher(Odometry, "odom", 10)
        self._joint_states = self.create_publisher(JointState, "joint_states", 10)
        self._scan = self.create_publisher(LaserScan, "scan", qos_profile_sensor_data)
        self.create_subscription(Twist, "cmd_vel", self.body.drive, 10)
        self.create_subscription(
            Float64MultiArray, "arm_velocity_controller/commands", self.body.move_arm, 10
        )
        self.create_timer(1 / 30, self._step)
        self.create_timer(0.1, self._send_scan)

    def localize(self):
        """Give an initial pose, and wait until the planner is ready."""
        self.wait_for_status("localizer", "initial pose")
        self.publish_when_subscribed(
            2,
            self.create_publisher(PoseWithCovarianceStamped, "initialpose", 5),
            self.body.rough_pose(),
        )
        self.wait_for_status("planner", "ready for a goal")

    def _step(self):
        before = self._time
        self._time = time.monotonic()
        self.body.advance(self._time - before)
        stamp = self.get_clock().now().to_msg()
        self._odom.publish(self.body.odometry(stamp))
        self._joint_states.publish(self.body.joint_state(stamp))

    def _send_scan(self):
        self._step()
        if self.sends_scans:
            self._scan.publish(self.body.scan(self.get_clock().now().to_msg()))


class SteppedRobot(Peer):
    """It coordinates the lockstep. Time passes in `run_until`, and stands still in `wait_for`."""

    TICK = 0.02

    def __init__(self, namespace, pose=(2.0, 1.5, 0.3)):
        super().__init__(namespace)
        self.body = Planar2(pose)
        self._ticks = 0
        self._mailbox = Mailbox(self)
        self._odom = self._mailbox.create_publisher(Odometry, "odom")
        self._joint_states = self._mailbox.create_publisher(JointState, "joint_states")
        self._scan = self._mailbox.create_publisher(LaserScan, "scan")
        self.initial_poses = self._mailbox.create_publisher(
            PoseWithCovarianceStamped, "initialpose"
        )
        self.goals = self._mailbox.create_publisher(PoseStamped, "goal_pose")
        self.button = self._mailbox.create_publisher(Bool, "steap/emergency_stop")
        self._mailbox.subscribe(Twist, "cmd_vel", self.body.drive, 10)
        self._mailbox.subscribe(
            Float64MultiArray, "arm_velocity_controller/commands", self.body.move_arm, 10
        )
        self.move_client = ActionClient(self, Move, "steap/move")
        self._stop_when = lambda: True
        self.is_paused = False
        self._coordinator = Coordinator(
            self, self._mailbox, self._tick, self._between_steps, real_time_factor=0
        )

    def localize(self):
        self.wait_for(lambda: self.is_paused)
        self.give_initial_pose()
        self.run_for(1.0)
        assert self.wait_until_discovered_by("planner") == "ready for a goal"

    def give_initial_pose(self):
        self.publish_when_subscribed(2, self.initial_poses, self.body.rough_pose())

    @property
    def has_goal(self):
        return self._coordinator.planner_has_goal

    def run_until(self, condition, seconds=60):
        """Step until `condition` holds, which it must within so many simulated seconds."""
        last = self._ticks + round(seconds / self.TICK)
        self._stop_when = lambda: condition() or self._ticks >= last
        self.is_paused = False
        self._coordinator.resume()
        self.wait_for(lambda: self.is_paused)
        assert condition(), f"not within {seconds} simulated seconds; the nodes say {self.statuses}"

    def run_for(self, seconds):
        last = self._ticks + round(seconds / self.TICK)
        self.run_until(lambda: self._ticks >= last, seconds)

    def run_until_the_goal_ends(self):
        self.run_until(lambda: not self.has_goal)

    def send(self, pose, joints=None, feedback=None):
        """Give a goal by the action, and return its handle."""
        joints = joints or {}
        goal = Move.Goal(base=pose, joint_names=list(joints), joint_positions=list(joints.values()))
        self.wait_for(self.move_client.server_is_ready)
        return self.wait_for_result(self.move_client.send_goal_async(goal, feedback))

    def result_of(self, handle):
        """The action's result for a goal that has ended."""
        return self.wait_for_result(handle.get_result_async()).result

    def _between_steps(self):
        if self._stop_when():
            self._coordinator.pause()
            self.is_paused = True

    def _tick(self):
        self._ticks += 1
        self.body.advance(self.TICK)
        stamp = Time(nanoseconds=self._ticks * round(1e9 * self.TICK)).to_msg()
        self._odom.publish(self.body.odometry(stamp))
        self._joint_states.publish(self.body.joint_state(stamp))
        if self._ticks % 5 == 0:
            self._scan.publish(self.body.scan(stamp))
        return self._ticks * self.TICK
