"""The driver for a base under ros2_control's mecanum_drive_controller."""

from rcl_interfaces.msg import ParameterType
from rcl_interfaces.srv import GetParameters
from rclpy.task import Future

from steap_ros.nodes.common.node import SteapNode
from steap_ros.nodes.drivers.base_twist import TwistBase
from steap_ros.robot.model import Robot

_MAX_REFERENCE_TIMEOUT = 1.0  # s
_POLL_PERIOD = 0.5  # s


class MecanumBase(TwistBase):
    """Sends stamped twists, and reports a problem if the controller's timeout does not suit them.

    At the default `reference_timeout` of 0, a command lasts for only one control cycle.
    """

    default_topic = "mecanum_drive_controller/reference"
    always_stamped = True

    def __init__(self, node: SteapNode, robot: Robot) -> None:
        super().__init__(node, robot)
        self._reference_timeout: float | None = None  # s, or None if it is not known
        self._pending_request = Future()
        controller = self.commands.topic_name.rpartition("/")[0]
        self._client = node.create_client(GetParameters, f"{controller}/get_parameters")
        node.create_timer(_POLL_PERIOD, self._request_timeout, clock=node.wall_clock)

    def problem(self) -> str | None:
        timeout = self._reference_timeout
        min_timeout = 2 / self.node.settings.hardware.rate  # two command periods
        if timeout is None or min_timeout <= timeout <= _MAX_REFERENCE_TIMEOUT:
            return super().problem()
        return (
            f"the mecanum controller's reference_timeout is {timeout:g}, "
            f"and should be from {min_timeout:g} to {_MAX_REFERENCE_TIMEOUT:g} s"
        )

    def _request_timeout(self) -> None:
        self._client.remove_pending_request(self._pending_request)
        if self._client.service_is_ready():
            request = GetParameters.Request(names=["reference_timeout"])
            self._pending_request = self._client.call_async(request)
            self._pending_request.add_done_callback(self._on_response)

    def _on_response(self, future: Future) -> None:
        for value in future.result().values:
            is_double = value.type == ParameterType.PARAMETER_DOUBLE
            self._reference_timeout = value.double_value if is_double else None
