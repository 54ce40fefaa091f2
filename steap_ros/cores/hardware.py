"""The hardware core: it tracks the planner's trajectory, and alone commands the robot."""

import secrets
from collections.abc import Iterator
from typing import Protocol

from steap_ros.arrays import FloatArray
from steap_ros.control.handover import Handover
from steap_ros.control.supervisor import Supervisor
from steap_ros.cores import wiring
from steap_ros.cores.core import MAX_READING_RATE, Core, Host, Level, Status
from steap_ros.cores.timing import Throttle, Timer
from steap_ros.errors import InputError
from steap_ros.messages.hardware import HardwareState, MotionLimits, TrajectoryCommand
from steap_ros.messages.poses import PoseMeasurement
from steap_ros.messages.readings import RangeReading
from steap_ros.messages.scene import Scene
from steap_ros.robot.model import Robot
from steap_ros.robot.view import View
from steap_ros.settings import Settings

# How many zero commands end a motion. Best-effort drivers may miss some, and most drivers execute
# their last command for ever.
FINAL_ZERO_COMMANDS = 10

_WATCHDOG_PERIOD = 0.05  # seconds
_VIEW_PERIOD = 0.5  # seconds between updates of the view
_EMERGENCY_STOP_KEY = "emergency_stop"  # in the persistent state


class DriverState(Protocol):
    """What the drivers know of the base and the arm."""

    def has_base(self) -> bool:
        """Whether the base would execute commands, or the arm if the base is fixed."""

    def has_arm(self) -> bool:
        """Whether the arm would execute commands."""

    def problem(self) -> str | None:
        """The description of a fault, for which the robot has to brake, or None."""


class HardwareCore(Core):
    """Runs the `supervisor` at the control rate, and publishes its commands.

    A command is a (d,) velocity: the base's twist, followed by the joint velocities.
    While it is not active it brakes, sends zeros until the robot stands, and then sends nothing.
    """

    name = wiring.HARDWARE

    def __init__(self, robot: Robot, settings: Settings, host: Host, drivers: DriverState) -> None:
        super().__init__(robot, settings, host)
        self.supervisor = Supervisor(self.model, self.settings)
        self._handover = Handover(self.supervisor.tracker, FINAL_ZERO_COMMANDS)
        self._on_transition(was_active=False)
        # Send zeros at once, because the core before a restart may have left the robot moving.
        self._publish_command(self.supervisor.tracker.velocity)
        self._drivers = drivers
        self._reading_throttle = Throttle(
            MAX_READING_RATE if settings.hardware.stop_zone else 1 / _VIEW_PERIOD
        )
        self._view_throttle = Throttle(1 / _VIEW_PERIOD)
        self._view: View | None = None
        self._run_id = secrets.randbits(64)  # The planner ends its goal when this changes.
        self._is_reply_due = False
        self._last_command_time = host.clock.steady()
        if robot.description.sensors and not robot.is_fixed:
            self.supervisor.guard.sensors.is_required = True
        if host.store.load(_EMERGENCY_STOP_KEY) is not None:
            self.engage_emergency_stop()
        self.command_timer = Timer(1 / settings.hardware.rate, self._control_step)
        watchdog_timer = Timer(_WATCHDOG_PERIOD, self._clock_watchdog, is_steady=True)
        self.timers += [self.command_timer, watchdog_timer]

    def engage_emergency_stop(self) -> None:
        """Brake, and stay stopped until `release_emergency_stop`, even across restarts."""
        self.supervisor.emergency_stop()
        self.host.store.save(_EMERGENCY_STOP_KEY, b"")

    def release_emergency_stop(self) -> bool:
        """Release the emergency stop, and return whether it was engaged."""
        if not self.supervisor.is_emergency_stopped:
            return False
        self.supervisor.release_emergency_stop()
        self.host.store.delete(_EMERGENCY_STOP_KEY)
        self.host.log.write(Level.OK, "the emergency stop is released")
        return True

    def status(self) -> Status:
        if self.is_active:
            return self._status()
        inactive = super().status()
        if self.supervisor.is_emergency_stopped:
            message = f"{inactive.message}, and the emergency stop is engaged"
            return Status(Level.ERROR, message, {"hold": "emergency_stop"})
        return inactive

    def _status(self) -> Status:
        is_moving = self.supervisor.tracker.velocity.any()
        sensors = self.supervisor.guard.sensors.summary(self.host.clock.now())
        if hold := self.supervisor.hold:
            level = Level.ERROR if hold.kind in ("emergency_stop", "driver") else Level.WARN
            motion = "stopping" if is_moving else "stopped"
            return Status(level, f"{motion}: {hold.message}", {"hold": hold.kind} | sensors)
        if self.settings.drivers.dry_run:
            return Status(Level.OK, "a dry run: nothing is sent", sensors)
        return Status(Level.OK, "driving" if is_moving else "standing", sensors)

    def shutdown_steps(self) -> Iterator[float]:
        """Brake along the path, and then send zeros.

        This reads no clock, because a simulated one may already have stopped.
        """
        period = 1 / self.settings.hardware.rate
        zeros_sent = 0
        while zeros_sent < FINAL_ZERO_COMMANDS:
            velocity = self.supervisor.brake(period)
            self._publish_command(velocity)
            if not velocity.any():
                zeros_sent += 1
            yield period

    def on_trajectory(self, command: TrajectoryCommand) -> None:
        # DDS can take seconds to connect two nodes, so the planner waits for a reply.
        self._is_reply_due = True
        if command.decode_error:
            self.supervisor.reject_trajectory("a trajectory could not be read")
            raise InputError(command.decode_error)
        self.supervisor.follow(command.trajectory, self.host.clock.now())

    def on_pose(self, pose: PoseMeasurement) -> None:
        self.supervisor.add_pose_stamp(pose.stamp)

    def on_scene(self, scene: Scene) -> None:
        if self.model.set_attached_objects(scene.attached):
            self._on_shape_changed()

    def on_reading(self, reading: RangeReading) -> None:
        if self._reading_throttle.admits(reading.sensor, reading.stamp):
            self.supervisor.add_reading(reading)
            if self._view_throttle.admits(reading.sensor, reading.stamp):
                self._view = self.supervisor.guard.governor.view

    def on_emergency_stop(self, is_pressed: bool) -> None:
        if is_pressed:
            self.engage_emergency_stop()

    def _on_transition(self, was_active: bool) -> None:
        if self.is_active:
            self.supervisor.activate()
            return
        self.supervisor.deactivate(self.managed.own.describe())
        if was_active:
            # So the goal ends even if the planner never hears of this on the other topic.
            self._run_id = secrets.randbits(64)

    def _apply_settings(self) -> None:
        self.supervisor.apply_settings(self.settings)

    def _on_shape_changed(self) -> None:
        self.supervisor.guard.update_shape()

    def _add_odometry(self, stamp: float, T_odom_base: FloatArray) -> None:
        self.supervisor.add_odometry(stamp, T_odom_base)

    def _add_joints(self, stamp: float, positions: FloatArray) -> None:
        self.supervisor.add_joints(stamp, positions)

    def _control_step(self) -> None:
        supervisor = self.supervisor
        previous_hold_kind = supervisor.hold.kind if supervisor.hold else ""
        self._last_command_time = self.host.clock.steady()
        supervisor.driver_problem = self._drivers.problem()
        now = self.host.clock.now()
        velocity = supervisor.command(now)
        self._handover.update(now, not (self.is_active or supervisor.is_emergency_stopped))
        self._publish_command(velocity)

        hold_kind, hold_message = supervisor.hold or ("", "")
        has_hold_changed = hold_kind != previous_hold_kind
        # The sensors start after this node, and that is not worth a warning.
        is_starting = (
            hold_kind == "sensor" and supervisor.guard.sensors.is_waiting_for_first_readings
        )
        if hold_kind and has_hold_changed and self.is_active and not is_starting:
            self.host.log.write(Level.WARN, f"stopping: {hold_message}")
        if has_hold_changed or self._is_reply_due:
            self._is_reply_due = False
            self._publish_state(hold_kind, hold_message)

    def _clock_watchdog(self) -> None:
        """Brake if the ROS clock stops, which would otherwise leave the last command in force."""
        settings = self.settings.hardware
        command_age = self.host.clock.steady() - self._last_command_time
        if command_age > settings.timeout + 1 / settings.rate:
            if self.supervisor.tracker.velocity.any():
                self.host.log.report_error("clock", "stopping: the ROS clock does not advance")
            self._publish_command(self.supervisor.brake(_WATCHDOG_PERIOD))

    def _publish_command(self, velocity: FloatArray) -> None:
        is_silent = self._handover.is_complete and not self.supervisor.is_emergency_stopped
        if not is_silent:
            self.host.transport.publish(wiring.COMMAND, velocity.copy())

    def _publish_state(self, hold_kind: str, hold_message: str) -> None:
        state = HardwareState(
            run=self._run_id,
            emergency_stops=self.supervisor.emergency_stop_count,
            has_base=self._drivers.has_base(),
            has_arm=self._drivers.has_arm(),
            hold=hold_kind,
            message=hold_message,
        )
        response_time = self.supervisor.tracker.base_response.response_time
        limits = MotionLimits(self.supervisor.guard.governor.pace, response_time, self._view)
        self.host.transport.publish(wiring.MOTION_LIMITS, limits)
        self.host.transport.publish(wiring.HARDWARE_STATE, state)
