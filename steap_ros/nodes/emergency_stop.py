"""The latched emergency stop: `steap/emergency_stop`, as a topic and as a service, and the service `steap/release`."""

import contextlib

from std_msgs.msg import Bool
from std_srvs.srv import Trigger

from steap_ros.control.supervisor import Supervisor
from steap_ros.nodes.base import SteapNode
from steap_ros.nodes.keepsakes import keepsake


class EmergencyStop:
    """While it is engaged a file says so, which a node that the same launcher restarts finds."""

    def __init__(self, node: SteapNode, supervisor: Supervisor) -> None:
        self._node, self._supervisor, self._latch = node, supervisor, keepsake("emergency_stops", node.get_namespace())
        if self._latch.exists():
            self._engage()
        node.listen(Bool, "steap/emergency_stop", self._hear_button, 10)
        node.create_service(Trigger, "steap/emergency_stop", self._stop)
        node.create_service(Trigger, "steap/release", self._release)

    def _engage(self) -> None:
        self._supervisor.emergency_stop()
        try:
            self._latch.parent.mkdir(parents=True, exist_ok=True)
            self._latch.touch()
        except OSError as error:
            self._node.complain("latch", f"the emergency stop would not outlast a restart: {error}")

    def _hear_button(self, pressed: Bool) -> None:
        if pressed.data:
            self._engage()

    def _stop(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._engage()
        return Trigger.Response(success=True, message="engaged until steap/release is called")

    def _release(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        if not self._supervisor.is_engaged:
            return Trigger.Response(success=True, message="the emergency stop was not engaged")
        self._supervisor.release()
        with contextlib.suppress(OSError):
            self._latch.unlink()
        self._node.get_logger().info("the emergency stop is released")
        return Trigger.Response(success=True, message="released; the robot waits for a new goal")
