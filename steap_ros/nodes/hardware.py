"""Tracks the planner's trajectory, and is the only node that commands the robot."""

import math
import secrets
import time
from typing import Any

from geometry_msgs.msg import PoseWithCovarianceStamped
from steap_msgs.msg import HardwareState, Trajectory

from steap_ros.compiled import Array
from steap_ros.control.supervisor import Supervisor, warm_up
from steap_ros.errors import InputError
from steap_ros.nodes.base import ERROR, OK, WARN, SteapNode, sensor_qos
from steap_ros.nodes.drivers import open_drivers
from steap_ros.nodes.emergency_stop import EmergencyStop
from steap_ros.nodes.messages import read_trajectory
from steap_ros.nodes.range_sensors import RangeSensors
from steap_ros.nodes.robot_state import declare_robot, follow_joints, follow_odometry
from steap_ros.nodes.scenes import follow_scene
from steap_ros.nodes.standby import LAST_ZEROS, Standby

_WATCH_PERIOD = 0.05  # seconds
_MOST_READINGS, _COLUMNS = 15.0, 160  # a second from each sensor; of a depth image


class HardwareNode(SteapNode):
    def __init__(self) -> None:
        self._standby = Standby()
        super().__init__("hardware", "hardware", "planner", "drivers")
        self._robot = robot = declare_robot(self)
        self._drivers, self._supervisor = open_drivers(self, robot), Supervisor(robot, self.settings)
        self._send(self._supervisor.tracker.velocity)  # An earlier node may have left the robot moving.
        self._standby.guard(robot)
        self._run, self._answer_is_due = secrets.randbits(64), False
        self._last_reading: dict[str, float] = {}
        self._state = self.create_publisher(HardwareState, "steap/hardware_state", 1)
        EmergencyStop(self, self._supervisor)
        self.listen(Trajectory, "steap/trajectory", self._follow, sensor_qos(1), needed=True)
        self.listen(PoseWithCovarianceStamped, "steap/pose", self._note_pose, sensor_qos(5))
        follow_scene(self, robot, lambda _, holding: self._supervisor.set_robot(holding))
        follow_odometry(self, robot, self._supervisor.add_odometry)
        follow_joints(self, robot, self._supervisor.add_joints)
        if self.settings.hardware.stop_zone:
            RangeSensors(self, self._supervisor.add_reading, self._wanted, queue=1, columns=_COLUMNS)
        self._send(self._supervisor.tracker.velocity)  # Again, since DDS may have connected only now.
        warm_up(robot)
        self._command()
        self.create_timer(1 / self.settings.hardware.rate, self._command)
        self.create_timer(_WATCH_PERIOD, self._watch_clock, clock=self.wall_clock)

    def status(self) -> tuple[bytes, str, dict[str, Any]]:
        hold, moving = self._supervisor.hold, self._supervisor.tracker.velocity.any()
        if hold:
            text = f"{'stopping' if moving else 'stopped'}: {hold.message}"
            return ERROR if hold.kind in ("emergency_stop", "driver") else WARN, text, {"hold": hold.kind}
        if not self._standby.is_alive():
            return WARN, "the standby process is gone: if this node is killed, the robot goes on until its restart", {}
        return (
            OK,
            "a dry run: nothing is sent" if self.settings.drivers.dry_run else "driving" if moving else "standing",
            {},
        )

    def stop(self) -> None:
        """Brake along the path, then send zeros. On wall time, because a simulated clock may be gone."""
        period, zeros = 1 / self.settings.hardware.rate, 0
        while zeros < LAST_ZEROS:
            self._send(velocity := self._supervisor.brake(period))
            zeros += not velocity.any()
            time.sleep(period)
        self._drivers.close()

    def _follow(self, message: Trajectory) -> None:
        self._answer_is_due = True  # DDS can take seconds to connect two nodes. The planner waits for this answer.
        try:
            trajectory = read_trajectory(message, self.settings.frames.odom, self._robot.joint_names)
        except InputError:
            self._supervisor.refuse("a trajectory could not be read")
            raise
        self._supervisor.follow(trajectory, self.now())

    def _note_pose(self, message: PoseWithCovarianceStamped) -> None:
        self.require_map_frame(message.header)
        self._supervisor.add_pose(self.stamp_of(message.header))

    def _wanted(self, topic: str, stamp: float) -> bool:
        if abs(stamp - self._last_reading.get(topic, -math.inf)) < 0.9 / _MOST_READINGS:
            return False
        self._last_reading[topic] = stamp
        return True

    def _watch_clock(self) -> None:
        """A ROS clock that stops would otherwise leave the last command in force."""
        settings, tracker = self.settings.hardware, self._supervisor.tracker
        if time.monotonic() - self._last_command > settings.timeout + 1 / settings.rate:
            if tracker.velocity.any():
                self.complain("clock", "stopping: the ROS clock does not advance")
            self._send(self._supervisor.brake(_WATCH_PERIOD))

    def _command(self) -> None:
        supervisor, drivers = self._supervisor, self._drivers
        before, supervisor.driver_problem, self._last_command = supervisor.hold, drivers.problem(), time.monotonic()
        self._send(supervisor.command(self.now()))
        kind, message = supervisor.hold or ("", "")
        changed = kind != (before.kind if before else "")
        if changed and kind:
            self.get_logger().warning(f"stopping: {message}")
        if changed or self._answer_is_due:
            self._answer_is_due = False
            state = HardwareState(run=self._run, emergency_stops=supervisor.emergency_stops, hold=kind, message=message)
            state.has_base, state.has_arm = drivers.has_base(), drivers.has_arm()
            self._state.publish(state)

    def _send(self, velocity: Array) -> None:
        self._standby.note(velocity)
        self._drivers.send(velocity)
