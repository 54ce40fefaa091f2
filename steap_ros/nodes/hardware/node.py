"""The hardware core behind ROS, with the robot's drivers, the emergency stop's services, and the standby process."""

from typing import Any

from std_srvs.srv import Trigger

from steap_ros.arrays import FloatArray
from steap_ros.control.supervisor import warm_up
from steap_ros.cores import wiring
from steap_ros.cores.hardware import HardwareCore
from steap_ros.nodes.common.core_node import CoreNode
from steap_ros.nodes.common.node import OK, WARN
from steap_ros.nodes.drivers import open_drivers
from steap_ros.nodes.hardware.standby import Standby


class HardwareNode(CoreNode):
    """In lockstep it needs no standby, because time stands while it is down."""

    def __init__(self) -> None:
        self._standby = Standby()
        super().__init__(wiring.HARDWARE, "hardware", "planner", "drivers")
        others = list(self.publishers)
        self._drivers = open_drivers(self, self.robot)
        topics = [publisher.topic_name for publisher in self.publishers if publisher not in others]
        self._is_guarded = False
        self.transport.diversions[wiring.COMMAND] = self._send
        self._hardware = core = HardwareCore(self.robot, self.settings, self.host, self)
        if not self.mail:
            self._standby.guard(self.robot, topics)
        self.create_service(Trigger, "steap/emergency_stop", self._engage)
        self.create_service(Trigger, "steap/release", self._release)
        self.connect(core)
        self._send(
            core.supervisor.tracker.velocity
        )  # Zeros again, since DDS may have connected only now.
        warm_up(self.robot)
        self.start()
        core.command_timer.work()

    def status(self) -> tuple[bytes, str, dict[str, Any]]:
        level, message, values = super().status()
        if level == OK and not self._standby.is_alive():
            return (
                WARN,
                "the standby process is gone: if this node is killed, the robot goes on until its restart",
                {},
            )
        return level, message, values

    def has_base(self) -> bool:
        """At first, only once the standby could reach the robot too. Until then the planner does not set off."""
        if not self._drivers.has_base():
            return False
        self._is_guarded = (
            self._is_guarded
            or self._standby.has_found_all_that(self)
            or not self._standby.is_alive()
        )
        return self._is_guarded

    def has_arm(self) -> bool:
        return self._drivers.has_arm()

    def problem(self) -> str | None:
        return self._drivers.problem()

    def stop(self) -> None:
        super().stop()
        self._drivers.close()

    def _send(self, velocity: FloatArray) -> None:
        self._standby.note(velocity)
        self._drivers.send(velocity)

    def _engage(self, _: Trigger.Request, __: Trigger.Response) -> Trigger.Response:
        self._hardware.engage_emergency_stop()
        return Trigger.Response(success=True, message="engaged until steap/release is called")

    def _release(self, _: Trigger.Request, __: Trigger.Response) -> Trigger.Response:
        if self._hardware.release_emergency_stop():
            return Trigger.Response(
                success=True, message="released; the robot waits for a new goal"
            )
        return Trigger.Response(success=True, message="the emergency stop was not engaged")
