"""Tracks the planner's trajectory, and is the only core that commands the robot."""

import secrets
from collections.abc import Iterator
from typing import Protocol

from steap_ros.arrays import FloatArray
from steap_ros.control.supervisor import Supervisor
from steap_ros.cores import wiring
from steap_ros.cores.core import Core, Host, Level, Status
from steap_ros.cores.scene_sync import RobotWithAttachments
from steap_ros.cores.timing import Throttle, Timer
from steap_ros.errors import InputError
from steap_ros.messages.hardware import HardwareState, TrajectoryCommand
from steap_ros.messages.poses import PoseMeasurement
from steap_ros.messages.readings import RangeReading
from steap_ros.messages.scene import Scene
from steap_ros.robot.model import Robot
from steap_ros.settings import Settings

LAST_ZEROS = 10  # Best-effort drivers may miss some, and most keep their last command for ever.
_WATCH_PERIOD = 0.05  # seconds
_MAX_READINGS = 15.0  # a second, from each sensor
_COLUMNS = 160  # of a depth image
_LATCH = "emergency_stop"


class DriverState(Protocol):
    """What the drivers know of the base and the arm."""

    def has_base(self) -> bool:
        """Whether the base would obey, or the arm if the base is fixed."""

    def has_arm(self) -> bool: ...

    def problem(self) -> str | None:
        """A fault, which means brake."""


class HardwareCore(Core):
    """Its commands are (d,) velocities: the base's twist, and then the joints' speeds."""

    name = wiring.HARDWARE

    def __init__(self, robot: Robot, settings: Settings, host: Host, drivers: DriverState) -> None:
        super().__init__(robot, settings, host)
        self.supervisor = Supervisor(robot, settings)
        self._send(
            self.supervisor.tracker.velocity
        )  # An earlier core may have left the robot moving.
        self._drivers = drivers
        self._loaded_robot = RobotWithAttachments(robot)
        self._readings = Throttle(_MAX_READINGS)
        self._run = secrets.randbits(64)
        self._answer_is_due = False
        self._last_command = host.clock.steady()
        if not settings.hardware.stop_zone:
            self._ignore(*wiring.READINGS)
        if host.store.recall(_LATCH) is not None:
            self.engage_emergency_stop()
        self.command_timer = Timer(1 / settings.hardware.rate, self._command)
        self.timers += [self.command_timer, Timer(_WATCH_PERIOD, self._watch_clock, is_steady=True)]

    def engage_emergency_stop(self) -> None:
        """Brake, and stay until `release_emergency_stop`, also through restarts."""
        self.supervisor.emergency_stop()
        self.host.store.keep(_LATCH, b"")

    def release_emergency_stop(self) -> bool:
        """Returns whether it was engaged."""
        if not self.supervisor.is_engaged:
            return False
        self.supervisor.release()
        self.host.store.forget(_LATCH)
        self.host.log.write(Level.OK, "the emergency stop is released")
        return True

    def status(self) -> Status:
        is_moving = self.supervisor.tracker.velocity.any()
        if hold := self.supervisor.hold:
            level = Level.ERROR if hold.kind in ("emergency_stop", "driver") else Level.WARN
            return Status(
                level,
                f"{'stopping' if is_moving else 'stopped'}: {hold.message}",
                {"hold": hold.kind},
            )
        if self.settings.drivers.dry_run:
            return Status(Level.OK, "a dry run: nothing is sent")
        return Status(Level.OK, "driving" if is_moving else "standing")

    def shut_down_steps(self) -> Iterator[float]:
        """Brake along the path, and then send zeros. It needs no clock, because a simulated one may be gone."""
        period = 1 / self.settings.hardware.rate
        zeros = 0
        while zeros < LAST_ZEROS:
            self._send(velocity := self.supervisor.brake(period))
            zeros += not velocity.any()
            yield period

    def on_trajectory(self, order: TrajectoryCommand) -> None:
        self._answer_is_due = (
            True  # DDS can take seconds to connect two nodes. The planner waits for this answer.
        )
        if order.defect:
            self.supervisor.refuse("a trajectory could not be read")
            raise InputError(order.defect)
        self.supervisor.follow(order.trajectory, self.host.clock.now())

    def on_pose(self, pose: PoseMeasurement) -> None:
        self.supervisor.add_pose(pose.stamp)

    def on_scene(self, scene: Scene) -> None:
        self.supervisor.set_robot(self._loaded_robot.within(scene))

    def on_reading(self, reading: RangeReading) -> None:
        if self._readings.admits(reading.sensor, reading.stamp):
            self.supervisor.add_reading(reading.stamp, reading.frame, reading.rays(_COLUMNS))

    def on_emergency_stop(self, is_pressed: bool) -> None:
        if is_pressed:
            self.engage_emergency_stop()

    def _add_odometry(self, stamp: float, T_odom_base: FloatArray) -> None:
        self.supervisor.add_odometry(stamp, T_odom_base)

    def _add_joints(self, stamp: float, positions: FloatArray) -> None:
        self.supervisor.add_joints(stamp, positions)

    def _command(self) -> None:
        supervisor, drivers = self.supervisor, self._drivers
        kind_before = supervisor.hold.kind if supervisor.hold else ""
        self._last_command = self.host.clock.steady()
        supervisor.driver_problem = drivers.problem()
        self._send(supervisor.command(self.host.clock.now()))
        kind, message = supervisor.hold or ("", "")
        if kind and kind != kind_before:
            self.host.log.write(Level.WARN, f"stopping: {message}")
        if kind != kind_before or self._answer_is_due:
            self._answer_is_due = False
            stops = supervisor.emergency_stops
            state = HardwareState(
                self._run, stops, drivers.has_base(), drivers.has_arm(), kind, message
            )
            self.host.transport.publish(wiring.HARDWARE_STATE, state)

    def _watch_clock(self) -> None:
        """A clock that stops would otherwise leave the last command in force."""
        settings = self.settings.hardware
        if self.host.clock.steady() - self._last_command > settings.timeout + 1 / settings.rate:
            if self.supervisor.tracker.velocity.any():
                self.host.log.log_dropped("clock", "stopping: the ROS clock does not advance")
            self._send(self.supervisor.brake(_WATCH_PERIOD))

    def _send(self, velocity: FloatArray) -> None:
        self.host.transport.publish(wiring.COMMAND, velocity.copy())
