"""The latched emergency stop: `steap/emergency_stop`, as a topic and as a service, and the service `steap/release`."""

from std_msgs.msg import Bool
from std_srvs.srv import Trigger

from steap_ros.control.supervisor import Supervisor
from steap_ros.nodes.base import SteapNode
from steap_ros.nodes.keepsakes import forget, keep, recall

_LATCH = "emergency_stop"


class EmergencyStop:
    """While it is engaged a file says so, which a node that the same launcher restarts finds."""

    def __init__(self, node: SteapNode, supervisor: Supervisor) -> None:
        self._node, self._supervisor = node, supervisor
        if recall(node, _LATCH) is not None:
            self._engage()
        node.listen(Bool, "steap/emergency_stop", self._hear_button, 10)
        node.create_service(Trigger, "steap/emergency_stop", self._stop)
        node.create_service(Trigger, "steap/release", self._release)

    def _engage(self) -> None:
        self._supervisor.emergency_stop()
        keep(self._node, _LATCH, b"")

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
        forget(self._node, _LATCH)
        self._node.get_logger().info("the emergency stop is released")
        return Trigger.Response(success=True, message="released; the robot waits for a new goal")
