"""Stand-ins for two ros2_control controllers and for Kinova's driver.

They keep the quirks of their originals, and share no code with the product.
"""

import os
from collections import deque

import numpy as np
from control_msgs.msg import JointTrajectoryControllerState
from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from scipy.interpolate import CubicHermiteSpline
from sensor_msgs.msg import JointState
from trajectory_msgs.msg import JointTrajectory

from steap_ros.nodes.standalone.interfaces import ensure_package

CYCLE_PERIOD = 0.01  # seconds
WALL_CLOCK_TIMEOUT = (
    120  # Seconds on the wall clock. Only a test that would never end waits this long.
)
NAMESPACE = f"bench_{os.getpid()}"
JACO_HOME = [4.8047, 2.9248, 1.0020, 4.2032, 1.4458, 1.3233]


def build_kinova_msgs():
    """Build a kinova_msgs that holds only JointVelocity, once, and load it into this process.

    Returns the environment variables that a child process needs to import it.
    """
    definition = "".join(f"float32 joint{n}\n" for n in range(1, 8))
    return environment_for(ensure_package("kinova_msgs", {"JointVelocity": definition}))


def environment_for(prefix):
    """The variables with which a child process finds a package that `ensure_package` has built."""
    if prefix is None:
        return {}
    paths = {"PYTHONPATH": prefix / "python", "LD_LIBRARY_PATH": prefix / "lib"}
    return {
        name: os.pathsep.join(filter(None, [str(path), os.environ.get(name)]))
        for name, path in paths.items()
    }


def integrate_pose(pose, twist, dt):
    """Move a planar pose, in place, by a twist in its own frame for `dt` seconds."""
    vx, vy, yaw_rate = twist
    mean_yaw = pose[2] + yaw_rate * dt / 2
    cos = np.cos(mean_yaw)
    sin = np.sin(mean_yaw)
    pose += dt * np.array([cos * vx - sin * vy, sin * vx + cos * vy, yaw_rate])


def _seconds(time_or_duration):
    return time_or_duration.sec + 1e-9 * time_or_duration.nanosec


class CyclicNode(Node):
    """A stand-in with no clock of its own. Its rig calls `cycle` with the time, every 10 ms."""

    def __init__(self, name):
        super().__init__(name, namespace=NAMESPACE)
        self.time = 0.0
        self.cycles = 0

    def cycle(self, now):
        self.time = now
        self.cycles += 1
        self.update()

    def stamped(self, message, age=0.0):
        """The message, with a stamp of `age` seconds ago."""
        stamp = message.header.stamp
        stamp.sec, stamp.nanosec = divmod(round((self.time - age) * 1e9), 10**9)
        return message


class MecanumController(CyclicNode):
    """A reference holds until its stamp is `reference_timeout` old; at 0, for one cycle."""

    def __init__(self):
        super().__init__("mecanum_drive_controller")
        self.declare_parameter("reference_timeout", 0.0)
        self.pose = np.zeros(3)
        self.twist = np.zeros(3)
        self._reference = None
        self._odometry = self.create_publisher(Odometry, "~/odometry", 10)
        self.create_subscription(
            TwistStamped, "~/reference", self._on_reference, qos_profile_sensor_data
        )

    def _on_reference(self, message):
        self._reference = message

    def update(self):
        timeout = self.get_parameter("reference_timeout").value
        reference = self._reference
        self.twist = np.zeros(3)
        if reference and (not timeout or self._age(reference.header.stamp) <= timeout):
            twist = reference.twist
            self.twist[:] = twist.linear.x, twist.linear.y, twist.angular.z
        self._reference = reference if timeout else None
        integrate_pose(self.pose, self.twist, CYCLE_PERIOD)
        if self.cycles % 2:
            odometry = self.stamped(Odometry(child_frame_id="base_link"))
            pose = odometry.pose.pose
            pose.position.x = self.pose[0]
            pose.position.y = self.pose[1]
            pose.orientation.z = np.sin(self.pose[2] / 2)
            pose.orientation.w = np.cos(self.pose[2] / 2)
            self._odometry.publish(odometry)

    def _age(self, stamp):
        return self.time - stamp.sec - 1e-9 * stamp.nanosec


class TrajectoryController(CyclicNode):
    """Leads from the measured state of servos that lag to each trajectory's first point.

    A trajectory starts at its stamp, or without one on receipt. One that is rejected leaves the old
    one running. While it is not `active`, it listens but drops all, and publishes no state.
    """

    def __init__(self, names, positions, dead_time=0.0, has_state_topic=True):
        super().__init__("joint_trajectory_controller")
        self.names = names
        self.positions = np.array(positions)
        self.velocities = np.zeros(len(names))
        self.active = True
        self.jammed = False
        self.delay = 0.0  # Its reports are stamped `delay` seconds ago.
        self.clock_offset = 0.0
        self.transit_cycles = lambda: 0  # how long each trajectory is under way
        self.accepted = 0
        self.rejected = 0
        self._spline = None
        self._in_transit = deque()
        self._setpoints = deque(maxlen=1 + round(dead_time / CYCLE_PERIOD))
        self._states = self.create_publisher(JointState, "joint_states", 10)
        self.create_subscription(JointTrajectory, "~/joint_trajectory", self._on_trajectory, 10)
        self._controller_states = has_state_topic and self.create_publisher(
            JointTrajectoryControllerState, "~/controller_state", 1
        )

    def _on_trajectory(self, message):
        self._in_transit.append((self.cycles + self.transit_cycles(), message))

    def _take(self, message):
        times = np.array([_seconds(point.time_from_start) for point in message.points])
        stamp = _seconds(message.header.stamp)
        now = self.time - CYCLE_PERIOD
        times = times + (stamp - self.clock_offset if stamp else now)
        if (
            not len(times)
            or sorted(message.joint_names) != sorted(self.names)
            or np.any(np.diff(times) <= 0)
            or times[-1] < now
            or np.abs(message.points[-1].velocities).max() > 1.2e-7
        ):
            self.rejected += 1
            return
        order = [message.joint_names.index(name) for name in self.names]
        positions = np.array([point.positions for point in message.points])[:, order]
        velocities = np.array([point.velocities for point in message.points])[:, order]
        positions -= 2 * np.pi * np.round((positions[0] - self.positions) / (2 * np.pi))
        if times[0] > now + 1e-6:
            times = [now, *times]
            positions, velocities = [self.positions, *positions], [self.velocities, *velocities]
        self.accepted += 1
        self._spline = CubicHermiteSpline(times, positions, velocities)

    def update(self):
        while self._in_transit and self._in_transit[0][0] < self.cycles:
            _, message = self._in_transit.popleft()
            if self.active:
                self._take(message)
        if self._spline and self.active and not self.jammed:
            self._setpoints.append(self._spline(min(self.time, self._spline.x[-1])))
            step = 0.5 * (self._setpoints[0] - self.positions)
            self.positions = self.positions + step
            self.velocities = step / CYCLE_PERIOD
        if self.active and self._controller_states:
            self._controller_states.publish(
                self.stamped(JointTrajectoryControllerState(), -self.clock_offset)
            )
        if self.cycles % 2:
            wrapped = (self.positions + np.pi) % (2 * np.pi) - np.pi
            state = JointState(name=self.names, position=wrapped.tolist())
            self._states.publish(self.stamped(state, self.delay))


class KinovaDriver(CyclicNode):
    """Each message, in degrees a second, moves the arm for one cycle. Others wait in a queue."""

    def __init__(self):
        from kinova_msgs.msg import JointVelocity

        super().__init__("kinova_arm")
        self.positions = np.array(JACO_HOME)
        self.queue = deque(maxlen=2000)
        self.received = []
        self._states = self.create_publisher(JointState, "j2n6s300_driver/out/joint_state", 1)
        # The original's depth is 1, which would hide messages that come too soon from a test.
        self.create_subscription(
            JointVelocity, "j2n6s300_driver/in/joint_velocity", self._on_velocity, 100
        )

    def _on_velocity(self, message):
        self.received.append([getattr(message, f"joint{n}") for n in range(1, 7)])
        self.queue.append(self.received[-1])

    def update(self):
        if self.queue:
            self.positions += np.radians(self.queue.popleft()) * CYCLE_PERIOD
        if self.cycles % 10 == 0:
            fingers = [f"finger_{tip}{n}" for tip in ("", "tip_") for n in (1, 2, 3)]
            names = [f"j2n6s300_joint_{joint}" for joint in [*range(1, 7), *fingers]]
            positions = [*self.positions.tolist(), *[0.0] * 6]
            self._states.publish(self.stamped(JointState(name=names, position=positions)))
