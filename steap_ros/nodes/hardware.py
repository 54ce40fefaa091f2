"""Tracks the planner's trajectory, and is the only node that commands the robot."""

import time
from typing import Any

from std_msgs.msg import Bool
from steap_msgs.msg import Trajectory

from steap_ros.control.tracker import Tracker
from steap_ros.errors import InputError
from steap_ros.files import choices
from steap_ros.nodes.base import OK, WARN, SteapNode, sensor_qos
from steap_ros.nodes.drivers import DRIVERS
from steap_ros.nodes.messages import read_trajectory
from steap_ros.nodes.robot_state import declare_robot, follow_joints, follow_odometry

_WATCH_PERIOD = 0.05  # seconds
_LAST_ZEROS = 10  # Best-effort drivers may miss some, and most keep their last command for ever.


class HardwareNode(SteapNode):
    def __init__(self) -> None:
        super().__init__("hardware", "hardware", "planner")
        self._robot = declare_robot(self)
        name = self.parameter("drivers", "generic", f"How commands reach the robot: {', '.join(DRIVERS)}")
        if name not in DRIVERS:
            raise InputError(f"unknown drivers '{name}'; {choices(name, DRIVERS)}")
        self._tracker = Tracker(self._robot, self.settings)
        self._tracker.warm_up()
        self._driver = DRIVERS[name](self, self._robot)
        self._ready = self.create_publisher(Bool, "steap/hardware_ready", 1)
        self.listen(Trajectory, "steap/trajectory", self._follow, sensor_qos(1))
        follow_odometry(self, self._tracker.add_odometry)
        follow_joints(self, self._robot, self._tracker.add_joints)
        self.create_timer(1 / self.settings.hardware.rate, self._command)
        self._last_command = time.monotonic()
        self.create_timer(_WATCH_PERIOD, self._watch_clock, clock=self.wall_clock)

    def status(self) -> tuple[bytes, str, dict[str, Any]]:
        if self._tracker.problem:
            return WARN, f"stopping: {self._tracker.problem}", {}
        return OK, "driving" if self._tracker.velocity.any() else "standing", {}

    def stop(self) -> None:
        """Brake within the limits, then send zeros. On wall time, because a simulated clock may be gone."""
        period, zeros = 1 / self.settings.hardware.rate, 0
        while zeros < _LAST_ZEROS:
            time.sleep(period)
            self._driver.send(self._tracker.brake(period))
            zeros += not self._tracker.velocity.any()

    def _follow(self, message: Trajectory) -> None:
        # DDS can take seconds to connect two nodes. The planner starts only once this answer comes.
        if self._driver.has_base():
            self._ready.publish(Bool(data=self._driver.has_arm()))
        try:
            self._tracker.follow(read_trajectory(message, self.settings.frames.odom, self._robot.joint_names))
        except InputError:
            self._tracker.follow(None)
            raise

    def _watch_clock(self) -> None:
        """A ROS clock that stops would otherwise leave the last command in force."""
        if time.monotonic() - self._last_command > self.settings.hardware.timeout + 1 / self.settings.hardware.rate:
            if self._tracker.velocity.any():
                self.complain("clock", "stopping: the ROS clock does not advance")
            self._driver.send(self._tracker.brake(_WATCH_PERIOD))

    def _command(self) -> None:
        before, self._last_command = self._tracker.problem, time.monotonic()
        self._driver.send(self._tracker.command(self.now()))
        if self._tracker.problem and not before:
            self.get_logger().warning(f"stopping: {self._tracker.problem}")
