"""The hardware core behind ROS, with the robot's drivers, the emergency stop's services, and the standby process."""

from typing import Any

from std_srvs.srv import Trigger

from steap_ros.compiled import Array
from steap_ros.control.supervisor import warm_up
from steap_ros.cores import wiring
from steap_ros.cores.hardware import HardwareCore
from steap_ros.nodes.base import OK, WARN
from steap_ros.nodes.core_node import CoreNode
from steap_ros.nodes.drivers import open_drivers
from steap_ros.nodes.standby import Standby


class HardwareNode(CoreNode):
    """In lockstep it needs no standby, because time stands while it is down."""

    def __init__(self) -> None:
        self._standby = Standby()
        super().__init__(wiring.HARDWARE, "hardware", "planner", "drivers")
        self._drivers = open_drivers(self, self.robot)
        self.outlet.diversions[wiring.COMMAND] = self._send
        self._hardware = core = HardwareCore(self.robot, self.settings, self.host, self._drivers)
        if not self.mail:
            self._standby.guard(self.robot)
        self.create_service(Trigger, "steap/emergency_stop", self._engage)
        self.create_service(Trigger, "steap/release", self._release)
        self.connect(core)
        self._send(core.supervisor.tracker.velocity)  # Zeros again, since DDS may have connected only now.
        warm_up(self.robot)
        self.start()
        core.command_timer.work()

    def status(self) -> tuple[bytes, str, dict[str, Any]]:
        level, message, values = super().status()
        if level == OK and not self._standby.is_alive():
            return WARN, "the standby process is gone: if this node is killed, the robot goes on until its restart", {}
        return level, message, values

    def stop(self) -> None:
        super().stop()
        self._drivers.close()

    def _send(self, velocity: Array) -> None:
        self._standby.note(velocity)
        self._drivers.send(velocity)

    def _engage(self, _: Trigger.Request, __: Trigger.Response) -> Trigger.Response:
        self._hardware.engage_emergency_stop()
        return Trigger.Response(success=True, message="engaged until steap/release is called")

    def _release(self, _: Trigger.Request, __: Trigger.Response) -> Trigger.Response:
        if self._hardware.release_emergency_stop():
            return Trigger.Response(success=True, message="released; the robot waits for a new goal")
        return Trigger.Response(success=True, message="the emergency stop was not engaged")
