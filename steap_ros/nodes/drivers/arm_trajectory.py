"""The driver for an arm under ros2_control's joint_trajectory_controller."""

import numpy as np
from rclpy.duration import Duration
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from steap_ros.arrays import FloatArray
from steap_ros.nodes.common.conversions import to_ros_array, write_header
from steap_ros.nodes.common.node import SteapNode
from steap_ros.nodes.common.robot_state import subscribe_to_joints
from steap_ros.nodes.drivers.controller_clock import ControllerClock
from steap_ros.nodes.drivers.driver import Driver
from steap_ros.robot.model import Robot
from steap_ros.robot.urdf.joints import Joint

_COMMAND_DURATION = 0.1  # s for which a command holds, before the arm brakes
_NOISE_SHARE = 0.05  # of a joint's speed limit. A slower command is only feedback on noise.
_MAX_LEAD_TIME = 0.25  # s at full speed by which the setpoint may lead the measured positions


class TrajectoryArm(Driver):
    """Sends each command as a short trajectory that ends at rest, so the arm stops if commands do.

    By default the controller leads from the measured state to a trajectory's first point. That
    state lags, so each new trajectory would pull the arm back. This driver therefore integrates the
    commands into a setpoint of its own, and makes that a first point whose time has already come.
    """

    def __init__(self, node: SteapNode, robot: Robot) -> None:
        super().__init__(node, robot)
        topic = self.settings.arm_topic or "joint_trajectory_controller/joint_trajectory"
        self.commands = node.create_publisher(JointTrajectory, topic, 1)
        self._controller = self.commands.topic_name.rpartition("/")[0]
        self._clock = ControllerClock(node, self._controller)
        self._clock_offset: float | None = None  # A change during a motion would be a jump.
        self._setpoint: FloatArray | None = None  # None until the joints have been measured
        self._at_rest = robot.home[3:]  # where the motion began, within the URDF's limits
        self._last_velocity = np.zeros(len(robot.joint_names))
        self._last_send_time = 0.0
        subscribe_to_joints(node, robot, self._on_joint_positions)

    def is_heard(self) -> bool:
        return self._setpoint is not None and super().is_heard() and not self._clock.is_inactive

    def problem(self) -> str | None:
        """An arm at rest may be left to another controller, while the base drives."""
        is_moving = (np.abs(self._last_velocity) > _NOISE_SHARE * self.robot.max_speed[3:]).any()
        if is_moving and self._clock.is_inactive:
            return f"the controller {self._controller} is not active"
        return None

    def send(self, velocity: FloatArray) -> None:
        if self._setpoint is None:
            return
        if not (velocity.any() or self._last_velocity.any()):
            return  # At rest, the controller is free for others.
        if not self._last_velocity.any():
            self._clock_offset = self._clock.offset
        now = self.node.now()
        elapsed = np.clip(now - self._last_send_time, 0, _COMMAND_DURATION)
        self._setpoint = self._setpoint + self._last_velocity * elapsed
        self._last_velocity = velocity.copy()
        self._last_send_time = now
        points = self._move_and_brake(self._setpoint, velocity)
        message = JointTrajectory(joint_names=self.robot.driven_joint_names, points=points)
        # Without a stamp a trajectory starts on receipt, and so with the jitter of its delivery.
        if self._clock_offset is not None and self._clock.agrees_with(self._clock_offset):
            message.header = write_header(now + self._clock_offset, "")
        self.commands.publish(message)

    def _move_and_brake(
        self, start: FloatArray, velocity: FloatArray
    ) -> list[JointTrajectoryPoint]:
        """Three points: where the command begins and ends, and where braking from there ends."""
        min_braking_time = float((np.abs(velocity) / self.robot.max_acceleration[3:]).max())
        braking_time = max(min_braking_time, _COMMAND_DURATION)
        before_braking = start + velocity * _COMMAND_DURATION
        at_rest = start + velocity * (_COMMAND_DURATION + braking_time / 2)
        return [
            self._point(0.0, start, velocity),
            self._point(_COMMAND_DURATION, before_braking, velocity),
            self._point(_COMMAND_DURATION + braking_time, at_rest, np.zeros(len(velocity))),
        ]

    def _point(
        self, time_from_start: float, positions: FloatArray, velocities: FloatArray
    ) -> JointTrajectoryPoint:
        robot = self.robot
        # An arm that starts beyond the robot file's limits must not be made to jump back to them.
        lower = np.minimum(robot.lower[3:], self._at_rest)
        upper = np.maximum(robot.upper[3:], self._at_rest)
        clamped = np.clip(positions, lower, upper)
        return JointTrajectoryPoint(
            positions=to_ros_array("d", robot.with_coupled_values(clamped, are_rates=False)),
            velocities=to_ros_array("d", robot.with_coupled_values(velocities, are_rates=True)),
            time_from_start=Duration(seconds=time_from_start).to_msg(),
        )

    def _on_joint_positions(self, stamp: float, positions: FloatArray) -> None:
        """At rest the setpoint follows the arm. In motion, a recent measurement limits its lead."""
        if self._setpoint is None or not self._last_velocity.any():
            joints = [self.robot.urdf.joints[name] for name in self.robot.joint_names]
            self._at_rest = np.array(list(map(Joint.clamped, joints, positions)))
            self._setpoint = positions
        elif self.node.now() - stamp < _MAX_LEAD_TIME:
            # `difference` takes whole configurations, which begin with the base's pose.
            commanded = np.r_[0, 0, 0, self._setpoint]
            measured = np.r_[0, 0, 0, positions]
            lead = self.robot.difference(commanded, measured)[3:]
            max_lead = _MAX_LEAD_TIME * self.robot.max_speed[3:]
            self._setpoint = positions + np.clip(lead, -max_lead, max_lead)
