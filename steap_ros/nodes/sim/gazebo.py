"""The node that puts Gazebo behind the topics of a real robot.

Gazebo's own sensors and drive are exact, and its commands never time out. This node adds the
built-in simulator's noise, flaws and wheel odometry, a timeout, and the initial pose. Two flaws
would need another model in Gazebo, and are left out: the laser's sweep, and the mount's error.
"""

import math
import time
from functools import partial
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped, Twist
from nav_msgs.msg import Odometry
from sensor_msgs.msg import Image, JointState, LaserScan
from std_msgs.msg import Float64

from steap_ros.arrays import FloatArray
from steap_ros.errors import InputError
from steap_ros.files import validate
from steap_ros.nodes.common import conversions
from steap_ros.nodes.common.node import OK, WARN, SteapNode, sensor_qos
from steap_ros.nodes.sim.simulated_robot import SimulatedRobot, initial_pose_message
from steap_ros.robot.robot_file import Sensor
from steap_ros.sensors.decoding import read_pixels
from steap_ros.simulation.flaws.drive import Drive
from steap_ros.simulation.flaws.noise import Noise
from steap_ros.simulation.flaws.readings import Delivery
from steap_ros.simulation.mounted_sensor import with_depth_flaws
from steap_ros.simulation.scenario import load_scenario
from steap_ros.simulation.sensors import WheelOdometry, noisy_reading

_COMMAND_PERIOD = 0.01  # seconds
_COMMAND_TIMEOUT = 0.5  # seconds; an older command counts as zero
_STOP_REPEATS = 10  # zero commands that are sent on shutdown
_GAZEBO_TIMEOUT = 1.0  # seconds without a pose, after which the status warns
_INITIAL_POSE_PERIOD = 1.0  # seconds


class GazeboNode(SteapNode):
    """Relays commands to Gazebo's bridge, and its state and its readings back, adding noise."""

    def __init__(self) -> None:
        super().__init__("gazebo")
        scenario_name = self.parameter(
            "scenario", "room", "A shipped scenario's name, or the path of a scenario file"
        )
        robot_name = self.parameter("robot", "", "A robot in place of the scenario's")
        self._scenario = scenario = load_scenario(scenario_name, robot_name)
        self._noise = self._declare_noise(scenario.file.noise)
        seed = self.parameter("seed", 0, "For the noise")
        drive_rng, self._range_rng, wheel_rng, self._flaw_rng = np.random.default_rng(seed).spawn(4)
        self._flaws = self._noise.draw_flaws(self._flaw_rng)
        self._drive = Drive(self._noise, self._flaws, scenario.robot.dof, drive_rng)
        self._deliveries = {
            sensor: Delivery(self._flaws, self._flaw_rng)
            for sensor in scenario.robot.description.sensors
        }
        self._wheels = WheelOdometry(scenario.start[:3], wheel_rng)
        self._velocity = np.zeros(scenario.robot.dof)  # that the drive makes of the command
        self._joints: FloatArray | None = None
        self._pose_stamp = 0.0  # of Gazebo's last pose
        self._pose_arrival = -math.inf  # when that came, on the monotonic clock

        self._robot = SimulatedRobot(self, scenario.robot)
        self._base_publisher = self.create_publisher(Twist, "gazebo/cmd_vel", 1)
        self._joint_publishers = [
            self.create_publisher(Float64, f"gazebo/joint_{i}", 1)
            for i in range(scenario.robot.dof - 3)
        ]
        self._initial_pose = self.create_publisher(PoseWithCovarianceStamped, "initialpose", 1)
        self.listen(Odometry, "gazebo/truth", self._on_true_pose, sensor_qos(1))
        self.listen(JointState, "gazebo/joint_states", self._on_joint_states, sensor_qos(1))
        sensor_by_kind = {sensor.kind: sensor for sensor in scenario.robot.description.sensors}
        for kind, sensor in sensor_by_kind.items():
            message_type = LaserScan if kind == "laser" else Image
            # Reliable, as the bridge is: otherwise most large images lose a fragment on the way.
            self.listen(message_type, f"gazebo/{kind}", partial(self._on_reading, sensor), 1)

        self.create_timer(_COMMAND_PERIOD, self._relay_command, clock=self.wall_clock)
        initial_pose_timer = self.create_timer(
            _INITIAL_POSE_PERIOD, self._send_initial_pose, clock=self.wall_clock
        )
        self.listen(Odometry, "steap/estimate", lambda _: initial_pose_timer.cancel(), 1)

    def status(self) -> tuple[bytes, str, dict[str, Any]]:
        if time.monotonic() - self._pose_arrival > _GAZEBO_TIMEOUT:
            message = "nothing comes from Gazebo: it is starting or paused, or the bridge is down"
            return WARN, message, {}
        return OK, "simulating", {}

    def stop(self) -> None:
        for _ in range(_STOP_REPEATS):
            self._send_velocity(np.zeros(self._scenario.robot.dof))
            time.sleep(_COMMAND_PERIOD)

    def _declare_noise(self, default: Noise) -> Noise:
        """The scenario's noise, as far as the node's parameters do not override it."""
        n_dyn = self.parameter("n_dyn", default.n_dyn, "Noise on the base's velocity, m/s")
        n_cam = self.parameter("n_cam", default.n_cam, "Noise on inverse depth and range, 1/m")
        content = default.model_dump() | {"n_dyn": n_dyn, "n_cam": n_cam}
        return validate(Noise, content, "parameters")

    def _fresh_command(self) -> FloatArray:
        is_fresh = time.monotonic() - self._robot.command_times < _COMMAND_TIMEOUT
        return np.where(is_fresh, self._robot.command, 0.0)

    def _relay_command(self) -> None:
        """The drive runs on Gazebo's time, so without a pose from Gazebo the robot is stopped."""
        is_running = time.monotonic() - self._pose_arrival < _COMMAND_TIMEOUT
        self._send_velocity(self._velocity * is_running)

    def _send_velocity(self, velocity: FloatArray) -> None:
        twist = Twist()
        twist.linear.x, twist.linear.y, twist.angular.z = velocity[:3].tolist()
        self._base_publisher.publish(twist)
        for publisher, speed in zip(self._joint_publishers, velocity[3:].tolist(), strict=True):
            publisher.publish(Float64(data=speed))

    def _on_joint_states(self, message: JointState) -> None:
        positions = dict(zip(message.name, message.position, strict=False))
        names = self._scenario.robot.joint_names
        if missing := [name for name in names if name not in positions]:
            raise InputError(f"Gazebo's model has no joint '{missing[0]}'")
        # In Gazebo's model, each joint's zero is its start.
        self._joints = self._scenario.start[3:] + [positions[name] for name in names]

    def _on_true_pose(self, message: Odometry) -> None:
        stamp = conversions.to_seconds(message.header.stamp)
        T_map_base = conversions.read_pose(message.pose.pose)
        if self._joints is not None and stamp != self._pose_stamp:
            seconds = abs(stamp - self._pose_stamp)
            self._wheels.update(T_map_base, seconds, slip=self._drive.slip * seconds)
            joints = self._flaw_rng.normal(self._joints, self._flaws.encoder_noise)
            self._robot.publish_state(stamp, self._wheels, joints, T_map_base)
            self._velocity = self._drive.step(self._fresh_command(), min(seconds, _COMMAND_TIMEOUT))
            self._deliver(stamp)
            self._pose_stamp = stamp
            self._pose_arrival = time.monotonic()

    def _on_reading(self, sensor: Sensor, message: LaserScan | Image) -> None:
        """Republish it with the frame and the intrinsics of the robot file, Gazebo's source."""
        values = np.array(message.ranges) if sensor.kind == "laser" else read_pixels(message)
        stamp = conversions.to_seconds(message.header.stamp)
        reading = noisy_reading(sensor, stamp, values, self._noise.n_cam, self._range_rng)
        flawed = with_depth_flaws(sensor, reading, self._flaws, self._flaw_rng)
        self._deliveries[sensor].send(flawed, stamp)
        self._deliver(max(stamp, self._pose_stamp))

    def _deliver(self, now: float) -> None:
        for sensor, delivery in self._deliveries.items():
            for reading in delivery.receive(now):
                self._robot.publish_reading(sensor, reading)

    def _send_initial_pose(self) -> None:
        if self._pose_stamp:
            frame = self.settings.frames.map
            message = initial_pose_message(self._pose_stamp, frame, self._scenario.start)
            self._initial_pose.publish(message)
