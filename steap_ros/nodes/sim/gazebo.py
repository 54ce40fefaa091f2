"""Gazebo behind the topics of a real robot.

Gazebo's own sensors and drive are exact, and its commands never time out. This node adds the built-in simulator's
noise and wheel odometry, a timeout, and the initial pose.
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
from steap_ros.nodes.sim.simulated_robot import SimulatedRobot
from steap_ros.robot.robot_file import Sensor
from steap_ros.sensors.decoding import read_pixels
from steap_ros.simulation.gazebo import as_reading
from steap_ros.simulation.scenario import Noise, load_scenario
from steap_ros.simulation.sensors import WheelOdometry

_PERIOD = 0.01  # between commands, in seconds
_TIMEOUT = 0.5  # An older command counts as zero.
_LAST_ZEROS = 10


class GazeboNode(SteapNode):
    def __init__(self) -> None:
        super().__init__("gazebo")
        self._scenario = scenario = load_scenario(
            self.parameter(
                "scenario", "room", "A shipped scenario's name, or the path of a scenario file"
            ),
            self.parameter("robot", "", "A robot in place of the scenario's"),
        )
        noise = scenario.file.noise.model_dump()
        noise["n_dyn"] = self.parameter(
            "n_dyn", noise["n_dyn"], "Noise on the base's velocity, m/s"
        )
        noise["n_cam"] = self.parameter(
            "n_cam", noise["n_cam"], "Noise on inverse depth and range, 1/m"
        )
        self._noise = validate(Noise, noise, "parameters")
        seed = self.parameter("seed", 0, "For the noise")
        self._drive_rng, self._range_rng, wheel_rng = np.random.default_rng(seed).spawn(3)
        self._wheels = WheelOdometry(scenario.start[:3], wheel_rng)
        self._disturbance, self._drawn = np.zeros(3), -math.inf
        self._joints: FloatArray | None = None
        self._stamp, self._heard = (
            0.0,
            -math.inf,
        )  # of Gazebo's last pose: its stamp, and when it came
        self._robot = SimulatedRobot(self, scenario.robot)
        self._base = self.create_publisher(Twist, "gazebo/cmd_vel", 1)
        self._arm = [
            self.create_publisher(Float64, f"gazebo/joint_{i}", 1)
            for i in range(scenario.robot.dof - 3)
        ]
        self._initial_pose = self.create_publisher(PoseWithCovarianceStamped, "initialpose", 1)
        self.listen(Odometry, "gazebo/truth", self._follow_base, sensor_qos(1))
        self.listen(JointState, "gazebo/joint_states", self._follow_joints, sensor_qos(1))
        for kind, sensor in {
            sensor.kind: sensor for sensor in scenario.robot.description.sensors
        }.items():
            message_type = LaserScan if kind == "laser" else Image
            # Reliable, as the bridge is: otherwise most large images lose a fragment on the way.
            self.listen(message_type, f"gazebo/{kind}", partial(self._pass_on, sensor), 1)
        self.create_timer(_PERIOD, self._drive, clock=self.wall_clock)
        placing = self.create_timer(1.0, self._send_initial_pose, clock=self.wall_clock)
        self.listen(Odometry, "steap/estimate", lambda _: placing.cancel(), 1)

    def status(self) -> tuple[bytes, str, dict[str, Any]]:
        if time.monotonic() - self._heard > 1.0:
            return (
                WARN,
                "nothing comes from Gazebo: it is starting or paused, or the bridge is down",
                {},
            )
        return OK, "simulating", {}

    def stop(self) -> None:
        for _ in range(_LAST_ZEROS):
            self._send(np.zeros(self._scenario.robot.dof))
            time.sleep(_PERIOD)

    def _drive(self) -> None:
        velocity = np.where(
            time.monotonic() - self._robot.commanded < _TIMEOUT, self._robot.command, 0.0
        )
        if abs(self._stamp - self._drawn) >= self._noise.hold:
            self._disturbance = self._noise.n_dyn * self._drive_rng.uniform(-1, 1, 3) * [1, 1, 0.25]
            self._drawn = self._stamp
        velocity[:3] += self._disturbance * velocity[:3].any()
        self._send(velocity)

    def _send(self, velocity: FloatArray) -> None:
        twist = Twist()
        twist.linear.x, twist.linear.y, twist.angular.z = velocity[:3].tolist()
        self._base.publish(twist)
        for publisher, speed in zip(self._arm, velocity[3:].tolist(), strict=True):
            publisher.publish(Float64(data=speed))

    def _follow_joints(self, message: JointState) -> None:
        """In Gazebo's model, each joint's zero is its start."""
        positions, names = (
            dict(zip(message.name, message.position, strict=False)),
            self._scenario.robot.joint_names,
        )
        if missing := [name for name in names if name not in positions]:
            raise InputError(f"Gazebo's model has no joint '{missing[0]}'")
        self._joints = self._scenario.start[3:] + [positions[name] for name in names]

    def _follow_base(self, message: Odometry) -> None:
        stamp, T_map_base = (
            conversions.to_seconds(message.header.stamp),
            conversions.read_pose(message.pose.pose),
        )
        if self._joints is not None and stamp != self._stamp:
            self._wheels.update(T_map_base, abs(stamp - self._stamp), np.zeros(3))
            self._robot.publish_state(stamp, self._wheels, self._joints, T_map_base)
            self._stamp, self._heard = stamp, time.monotonic()

    def _pass_on(self, sensor: Sensor, message: LaserScan | Image) -> None:
        """With the frame and the intrinsics of the robot file, from which Gazebo's sensor was made."""
        values = np.array(message.ranges) if sensor.kind == "laser" else read_pixels(message)
        stamp = conversions.to_seconds(message.header.stamp)
        reading = as_reading(sensor, stamp, values, self._noise.n_cam, self._range_rng)
        self._robot.publish_reading(sensor, reading)

    def _send_initial_pose(self) -> None:
        if self._stamp:
            message = PoseWithCovarianceStamped(
                header=conversions.header(self._stamp, self.settings.frames.map)
            )
            message.pose.pose = conversions.write_pose(self._scenario.start)
            self._initial_pose.publish(message)
