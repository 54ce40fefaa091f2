"""Controllers and an arm's driver that keep their originals' quirks. They share no code with the product."""

import os
import time
from collections import deque

import numpy as np
from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from scipy.interpolate import CubicHermiteSpline
from sensor_msgs.msg import JointState
from trajectory_msgs.msg import JointTrajectory

from ros_support import Peer, set_pose
from steap_ros.nodes.base import OK, SteapNode
from steap_ros.nodes.drivers import open_drivers
from steap_ros.nodes.interfaces import ensure_package
from steap_ros.settings import Settings

JACO_HOME = [4.8047, 2.9248, 1.0020, 4.2032, 1.4458, 1.3233]


def build_kinova_msgs():
    """Only JointVelocity's layout, built once into the cache. Returns what a child process needs to import it."""
    prefix = ensure_package("kinova_msgs", {"JointVelocity": "".join(f"float32 joint{n}\n" for n in range(1, 8))})
    if prefix is None:
        return {}
    paths = {"PYTHONPATH": prefix / "python", "LD_LIBRARY_PATH": prefix / "lib"}
    return {name: os.pathsep.join(filter(None, [str(path), os.environ.get(name)])) for name, path in paths.items()}


def drive(pose, twist, dt):
    cos, sin = np.cos(pose[2] + twist[2] * dt / 2), np.sin(pose[2] + twist[2] * dt / 2)
    pose += dt * np.array([cos * twist[0] - sin * twist[1], sin * twist[0] + cos * twist[1], twist[2]])


class Commander(SteapNode):
    """Holds the product's drivers, and sends them `law()` at 50 Hz unless that is None."""

    def __init__(self, peer, robot, **settings):
        super().__init__("commander")
        self.settings = Settings.model_validate(settings | {"frames": self.settings.frames})
        self.drivers, self.law = None, lambda: np.zeros(robot.dof)
        peer.add(self)  # Now, so that it is ended even if its drivers refuse.
        self.drivers = open_drivers(self, robot)
        self.create_timer(0.02, lambda: self.law and self.drivers.send(np.array(self.law(), float)))

    def status(self):
        return OK, "", {}


class Loop(Node):
    """Runs `cycle` for every 10 ms that have passed, however late its timer is."""

    def __init__(self, name, namespace=""):
        super().__init__(name, namespace=namespace)
        self.time, self.cycles = time.time(), 0
        self.create_timer(0.01, self.catch_up)

    def catch_up(self):
        while self.time + 0.01 <= time.time():
            self.time, self.cycles = self.time + 0.01, self.cycles + 1
            self.cycle()

    def stamped(self, message):
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(int(self.time * 1e9), 10**9)
        return message


class MecanumController(Loop):
    """A reference holds until its stamp is `reference_timeout` old; at 0, for one cycle."""

    def __init__(self, namespace=""):
        super().__init__("mecanum_drive_controller", namespace)
        self.declare_parameter("reference_timeout", 0.0)
        self.pose, self.twist, self._reference = np.zeros(3), np.zeros(3), None
        self._odometry = self.create_publisher(Odometry, "~/odometry", 10)
        self.create_subscription(TwistStamped, "~/reference", self._take, qos_profile_sensor_data)

    def _take(self, message):
        self.catch_up()
        self._reference = message

    def cycle(self):
        timeout, reference, self.twist = self.get_parameter("reference_timeout").value, self._reference, np.zeros(3)
        if reference and (
            not timeout or self.time - reference.header.stamp.sec - 1e-9 * reference.header.stamp.nanosec <= timeout
        ):
            self.twist[:] = reference.twist.linear.x, reference.twist.linear.y, reference.twist.angular.z
        self._reference = reference if timeout else None
        drive(self.pose, self.twist, 0.01)
        if self.cycles % 2:
            odometry = self.stamped(Odometry(child_frame_id="base_link"))
            set_pose(odometry.pose.pose, *self.pose)
            self._odometry.publish(odometry)


class TrajectoryController(Loop):
    """A trajectory starts from the measured state of servos that lag. A bad one leaves the old one running."""

    def __init__(self, names, positions, namespace=""):
        super().__init__("joint_trajectory_controller", namespace)
        self.names, self.positions, self.velocities = names, np.array(positions), np.zeros(len(names))
        self.accepted, self.rejected, self._spline = 0, 0, None
        self._states = self.create_publisher(JointState, "joint_states", 10)
        self.create_subscription(JointTrajectory, "~/joint_trajectory", self._take, 10)

    def _take(self, message):
        self.catch_up()
        times = [point.time_from_start.sec + 1e-9 * point.time_from_start.nanosec for point in message.points]
        if (
            not times
            or sorted(message.joint_names) != sorted(self.names)
            or np.any(np.diff(times) <= 0)
            or np.abs(message.points[-1].velocities).max() > 1.2e-7
        ):
            self.rejected += 1
            return
        order = [message.joint_names.index(name) for name in self.names]
        positions = np.array([point.positions for point in message.points])[:, order]
        velocities = np.array([point.velocities for point in message.points])[:, order]
        start = self.positions + 2 * np.pi * np.round((positions[0] - self.positions) / (2 * np.pi))
        self.positions, self.accepted = start, self.accepted + 1
        self._spline = CubicHermiteSpline(
            self.time + np.array([0, *times]), [start, *positions], [self.velocities, *velocities]
        )

    def cycle(self):
        if self._spline:
            step = 0.5 * (self._spline(min(self.time + 0.01, self._spline.x[-1])) - self.positions)
            self.positions, self.velocities = self.positions + step, step / 0.01
        if self.cycles % 2:
            wrapped = (self.positions + np.pi) % (2 * np.pi) - np.pi
            self._states.publish(self.stamped(JointState(name=self.names, position=wrapped.tolist())))


class KinovaDriver(Loop):
    """Each message moves the arm for one cycle, in degrees a second; any more wait in a queue of 2000."""

    def __init__(self, namespace=""):
        from kinova_msgs.msg import JointVelocity

        super().__init__("kinova_arm", namespace)
        self.positions, self.queue, self.received = np.array(JACO_HOME), deque(maxlen=2000), []
        self._states = self.create_publisher(JointState, "j2n6s300_driver/out/joint_state", 1)
        # The original's depth is 1. A test's own thread is too often late for that.
        self.create_subscription(JointVelocity, "j2n6s300_driver/in/joint_velocity", self._take, 100)

    def _take(self, message):
        self.received.append([getattr(message, f"joint{n}") for n in range(1, 7)])
        self.queue.append(self.received[-1])

    def cycle(self):
        if self.queue:
            self.positions += np.radians(self.queue.popleft()) * 0.01
        if self.cycles % 10 == 0:
            parts = [*range(1, 7), *(f"finger_{tip}{n}" for tip in ("", "tip_") for n in (1, 2, 3))]
            names, positions = [f"j2n6s300_joint_{part}" for part in parts], [*self.positions.tolist(), *[0.0] * 6]
            self._states.publish(self.stamped(JointState(name=names, position=positions)))


class Bench(Peer):
    """A peer that spins other nodes too, and ends them."""

    def __init__(self, namespace=""):
        super().__init__(namespace)
        self._others = []

    def add(self, node):
        self._others.append(node)
        self._spinner.add_node(node)
        return node

    def __exit__(self, *details):
        super().__exit__(*details)
        for node in self._others:
            if isinstance(node, Commander) and node.drivers:
                node.drivers.close()
            node.destroy_node()
