"""The hardware node."""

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
    """Hosts the `HardwareCore`, and adds the drivers, the emergency stop's services and a standby.

    The node is also its core's `DriverState`. In lockstep there is no standby, because time
    stands still while the node is down.
    """

    def __init__(self) -> None:
        super().__init__(wiring.HARDWARE, "hardware", "planner", "drivers")
        self._standby = Standby()
        if not (self.mailbox or self.settings.drivers.dry_run):
            self._standby.take_command(self)
        own_publishers = list(self.publishers)
        self._drivers = open_drivers(self, self.robot)
        driver_topics = [
            publisher.topic_name for publisher in self.publishers if publisher not in own_publishers
        ]
        self._is_standby_settled = False  # whether it has reached the robot, or has died
        self.transport.redirects[wiring.COMMAND] = self._send_command
        self._hardware = core = HardwareCore(self.robot, self.settings, self.host, self)
        core.supervisor.guard.sensors.expected_topics = [
            self.resolve_topic_name(topic.ours)
            for topic in self.settings.drivers.range_topics
            if topic.is_expected
        ]
        if not self.mailbox:
            self._standby.start(self.robot, driver_topics)
        self.create_service(Trigger, "steap/emergency_stop", self._on_emergency_stop)
        self.create_service(Trigger, "steap/release", self._on_release)
        self.connect(core)
        # Send zeros again, because DDS may have connected only now.
        self._send_command(core.supervisor.tracker.velocity)
        warm_up(self.robot)
        self.start()
        core.command_timer.callback()

    def status(self) -> tuple[bytes, str, dict[str, Any]]:
        level, message, values = super().status()
        if level == OK and self._standby.has_died():
            warning = (
                "the standby process is gone: "
                "if this node is killed, the robot goes on until its restart"
            )
            return WARN, warning, {}
        return level, message, values

    def has_base(self) -> bool:
        """Whether the base would execute commands.

        This becomes true only once the standby could reach the robot too, so that the planner
        does not start a motion that the standby could not stop.
        """
        if not self._drivers.has_base():
            return False
        if not self._is_standby_settled:
            standby = self._standby
            self._is_standby_settled = standby.is_ready(self) or standby.has_died()
        return self._is_standby_settled

    def has_arm(self) -> bool:
        return self._drivers.has_arm()

    def problem(self) -> str | None:
        return self._drivers.problem()

    def stop(self) -> None:
        super().stop()
        self._drivers.close()
        self._standby.dismiss()

    def _send_command(self, velocity: FloatArray) -> None:
        self._standby.record_command(velocity)
        self._drivers.send(velocity)

    def _on_emergency_stop(self, _: Trigger.Request, __: Trigger.Response) -> Trigger.Response:
        self._hardware.engage_emergency_stop()
        return Trigger.Response(success=True, message="engaged until steap/release is called")

    def _on_release(self, _: Trigger.Request, __: Trigger.Response) -> Trigger.Response:
        if self._hardware.release_emergency_stop():
            message = "released; the robot waits for a new goal"
        else:
            message = "the emergency stop was not engaged"
        return Trigger.Response(success=True, message=message)
