"""ros2_control's joint_trajectory_controller."""

import numpy as np
from rclpy.duration import Duration
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from steap_ros.arrays import FloatArray
from steap_ros.nodes.common.conversions import packed
from steap_ros.nodes.common.node import SteapNode
from steap_ros.nodes.common.robot_state import follow_joints
from steap_ros.nodes.drivers.driver import Driver
from steap_ros.robot.model import Robot

_AHEAD = 0.1  # seconds for which a command holds
_LEASH = 0.25  # The setpoint leads the arm by at most this many seconds at full speed.


class TrajectoryArm(Driver):
    """Each command is a short trajectory that ends at rest, so the arm stops by itself when commands do.

    The controller starts each one from the measured state, which lags. So speeds are summed into a setpoint here.
    """

    def __init__(self, node: SteapNode, robot: Robot) -> None:
        super().__init__(node, robot)
        topic = self.settings.arm_topic or "joint_trajectory_controller/joint_trajectory"
        self.commands = node.create_publisher(JointTrajectory, topic, 1)
        self._setpoint: FloatArray | None = None
        self._velocity, self._sent = np.zeros(len(robot.joint_names)), 0.0
        follow_joints(node, robot, self._measure)

    def is_heard(self) -> bool:
        return self._setpoint is not None and super().is_heard()

    def send(self, velocity: FloatArray) -> None:
        if self._setpoint is None or not (velocity.any() or self._velocity.any()):
            return  # At rest, the controller is free for others.
        now, robot = self.node.now(), self.robot
        self._setpoint = self._setpoint + self._velocity * np.clip(now - self._sent, 0, _AHEAD)
        self._velocity, self._sent = velocity.copy(), now
        braking = max(float((np.abs(velocity) / robot.acceleration[3:]).max()), _AHEAD)
        points = [
            self._point(_AHEAD, self._setpoint + velocity * _AHEAD, velocity),
            self._point(
                _AHEAD + braking,
                self._setpoint + velocity * (_AHEAD + braking / 2),
                np.zeros(len(velocity)),
            ),
        ]
        # No stamp means "on receipt", whatever the two machines' clocks say.
        self.commands.publish(JointTrajectory(joint_names=robot.joint_names, points=points))

    def _point(
        self, seconds: float, positions: FloatArray, velocity: FloatArray
    ) -> JointTrajectoryPoint:
        return JointTrajectoryPoint(
            positions=packed("d", np.clip(positions, self.robot.lower[3:], self.robot.upper[3:])),
            velocities=packed("d", velocity),
            time_from_start=Duration(seconds=seconds).to_msg(),
        )

    def _measure(self, stamp: float, positions: FloatArray) -> None:
        if self._setpoint is None or not self._velocity.any():
            self._setpoint = positions
        elif self.node.now() - stamp < _LEASH:
            lead = self.robot.difference(np.r_[0, 0, 0, self._setpoint], np.r_[0, 0, 0, positions])[
                3:
            ]
            leash = _LEASH * self.robot.speed[3:]
            self._setpoint = positions + np.clip(lead, -leash, leash)
