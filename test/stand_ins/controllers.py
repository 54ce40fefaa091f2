"""Controllers and an arm's driver that keep their originals' quirks. They share no code with the product."""

import os
from collections import deque

import numpy as np
from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from scipy.interpolate import CubicHermiteSpline
from sensor_msgs.msg import JointState
from trajectory_msgs.msg import JointTrajectory

from steap_ros.nodes.standalone.interfaces import ensure_package

CYCLE = 0.01  # seconds
HUNG = 120  # Seconds on the wall clock. Only a test that would never end waits this long.
NAMESPACE = f"bench_{os.getpid()}"
JACO_HOME = [4.8047, 2.9248, 1.0020, 4.2032, 1.4458, 1.3233]


def build_kinova_msgs():
    """Only JointVelocity's layout, built once into the cache. Returns what a child process needs to import it."""
    prefix = ensure_package(
        "kinova_msgs", {"JointVelocity": "".join(f"float32 joint{n}\n" for n in range(1, 8))}
    )
    if prefix is None:
        return {}
    paths = {"PYTHONPATH": prefix / "python", "LD_LIBRARY_PATH": prefix / "lib"}
    return {
        name: os.pathsep.join(filter(None, [str(path), os.environ.get(name)]))
        for name, path in paths.items()
    }


def drive(pose, twist, dt):
    cos = np.cos(pose[2] + twist[2] * dt / 2)
    sin = np.sin(pose[2] + twist[2] * dt / 2)
    pose += dt * np.array(
        [cos * twist[0] - sin * twist[1], sin * twist[0] + cos * twist[1], twist[2]]
    )


class Loop(Node):
    """A stand-in has no clock of its own. Its bench calls `cycle` for every 10 ms, with the time."""

    def __init__(self, name):
        super().__init__(name, namespace=NAMESPACE)
        self.time = 0.0
        self.cycles = 0

    def cycle(self, now):
        self.time = now
        self.cycles = self.cycles + 1
        self.work()

    def stamped(self, message, age=0.0):
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(
            round((self.time - age) * 1e9), 10**9
        )
        return message


class MecanumController(Loop):
    """A reference holds until its stamp is `reference_timeout` old; at 0, for one cycle."""

    def __init__(self):
        super().__init__("mecanum_drive_controller")
        self.declare_parameter("reference_timeout", 0.0)
        self.pose = np.zeros(3)
        self.twist = np.zeros(3)
        self._reference = None
        self._odometry = self.create_publisher(Odometry, "~/odometry", 10)
        self.create_subscription(TwistStamped, "~/reference", self._take, qos_profile_sensor_data)

    def _take(self, message):
        self._reference = message

    def work(self):
        timeout = self.get_parameter("reference_timeout").value
        reference = self._reference
        self.twist = np.zeros(3)
        if reference and (
            not timeout
            or self.time - reference.header.stamp.sec - 1e-9 * reference.header.stamp.nanosec
            <= timeout
        ):
            self.twist[:] = (
                reference.twist.linear.x,
                reference.twist.linear.y,
                reference.twist.angular.z,
            )
        self._reference = reference if timeout else None
        drive(self.pose, self.twist, CYCLE)
        if self.cycles % 2:
            odometry = self.stamped(Odometry(child_frame_id="base_link"))
            pose = odometry.pose.pose
            pose.position.x = self.pose[0]
            pose.position.y = self.pose[1]
            pose.orientation.z = np.sin(self.pose[2] / 2)
            pose.orientation.w = np.cos(self.pose[2] / 2)
            self._odometry.publish(odometry)


class TrajectoryController(Loop):
    """A trajectory starts from the measured state of servos that lag. A bad one leaves the old one running."""

    def __init__(self, names, positions):
        super().__init__("joint_trajectory_controller")
        self.names = names
        self.positions = np.array(positions)
        self.velocities = np.zeros(len(names))
        self.jammed = False
        self.delay = 0.0  # Its reports are stamped `delay` seconds ago.
        self.accepted = 0
        self.rejected = 0
        self._spline = None
        self._states = self.create_publisher(JointState, "joint_states", 10)
        self.create_subscription(JointTrajectory, "~/joint_trajectory", self._take, 10)

    def _take(self, message):
        times = [
            point.time_from_start.sec + 1e-9 * point.time_from_start.nanosec
            for point in message.points
        ]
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
        self.positions = start
        self.accepted = self.accepted + 1
        self._spline = CubicHermiteSpline(
            self.time + np.array([0, *times]), [start, *positions], [self.velocities, *velocities]
        )

    def work(self):
        if self._spline and not self.jammed:
            step = 0.5 * (self._spline(min(self.time + CYCLE, self._spline.x[-1])) - self.positions)
            self.positions = self.positions + step
            self.velocities = step / CYCLE
        if self.cycles % 2:
            wrapped = (self.positions + np.pi) % (2 * np.pi) - np.pi
            self._states.publish(
                self.stamped(JointState(name=self.names, position=wrapped.tolist()), self.delay)
            )


class KinovaDriver(Loop):
    """Each message moves the arm for one cycle, in degrees a second; any more wait in a queue of 2000."""

    def __init__(self):
        from kinova_msgs.msg import JointVelocity

        super().__init__("kinova_arm")
        self.positions = np.array(JACO_HOME)
        self.queue = deque(maxlen=2000)
        self.received = []
        self._states = self.create_publisher(JointState, "j2n6s300_driver/out/joint_state", 1)
        # The original's depth is 1. That would hide from a test the messages that come too soon.
        self.create_subscription(
            JointVelocity, "j2n6s300_driver/in/joint_velocity", self._take, 100
        )

    def _take(self, message):
        self.received.append([getattr(message, f"joint{n}") for n in range(1, 7)])
        self.queue.append(self.received[-1])

    def work(self):
        if self.queue:
            self.positions += np.radians(self.queue.popleft()) * CYCLE
        if self.cycles % 10 == 0:
            parts = [*range(1, 7), *(f"finger_{tip}{n}" for tip in ("", "tip_") for n in (1, 2, 3))]
            names = [f"j2n6s300_joint_{part}" for part in parts]
            positions = [*self.positions.tolist(), *[0.0] * 6]
            self._states.publish(self.stamped(JointState(name=names, position=positions)))
