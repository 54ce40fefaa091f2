"""ros2_control's mecanum_drive_controller."""

from rcl_interfaces.msg import ParameterType
from rcl_interfaces.srv import GetParameters
from rclpy.task import Future

from steap_ros.nodes.common.node import SteapNode
from steap_ros.nodes.drivers.base_twist import TwistBase
from steap_ros.robot.model import Robot

_LONGEST_TIMEOUT = 1.0  # seconds


class MecanumBase(TwistBase):
    """Asks the controller for its `reference_timeout`: at the default of 0, a command lasts for one control cycle."""

    usual_topic, always_stamped = "mecanum_drive_controller/reference", True

    def __init__(self, node: SteapNode, robot: Robot) -> None:
        super().__init__(node, robot)
        self._timeout: float | None = None
        self._answer = Future()
        controller = self.commands.topic_name.rpartition("/")[0]
        self._client = node.create_client(GetParameters, f"{controller}/get_parameters")
        node.create_timer(0.5, self._ask, clock=node.wall_clock)

    def problem(self) -> str | None:
        shortest = 2 / self.node.settings.hardware.rate
        if self._timeout is None or shortest <= self._timeout <= _LONGEST_TIMEOUT:
            return None
        wanted = f"from {shortest:g} to {_LONGEST_TIMEOUT:g} s"
        return f"the mecanum controller's reference_timeout is {self._timeout:g}, and should be {wanted}"

    def _ask(self) -> None:
        self._client.remove_pending_request(self._answer)
        if self._client.service_is_ready():
            self._answer = self._client.call_async(
                GetParameters.Request(names=["reference_timeout"])
            )
            self._answer.add_done_callback(self._note)

    def _note(self, answer: Future) -> None:
        for value in answer.result().values:
            self._timeout = (
                value.double_value if value.type == ParameterType.PARAMETER_DOUBLE else None
            )
