"""The viewer's client of the action `steap/move` and of the service `steap/cancel`."""

from functools import partial
from typing import Any

from geometry_msgs.msg import PoseStamped
from rclpy.action import ActionClient
from rclpy.task import Future
from std_srvs.srv import Trigger
from steap_msgs.action import Move

from steap_ros.arrays import FloatArray
from steap_ros.nodes.common import conversions
from steap_ros.nodes.common.node import SteapNode
from steap_ros.nodes.viewer.panel import StatusLines, format_pose

_NO_PLANNER = "not sent, since no planner is there"


class GoalClient:
    """Sends and cancels goals. A request that cannot be sent now is never sent later.

    `status_lines` tells how the last goal and the last cancel went. Each goal gets a new
    dictionary, and callbacks keep the one that they began with, so late answers do not show.
    """

    def __init__(self, node: SteapNode) -> None:
        self._node = node
        self._move_client = ActionClient(node, Move, "steap/move")
        self._cancel_client = node.create_client(Trigger, "steap/cancel")
        self._goals_sent = 0
        self._goals_canceled = 0  # The user wants all goals up to this number canceled.
        self.status_lines: StatusLines = {}

    def send(self, T_map_base: FloatArray) -> None:
        """Send the base to a (3,) pose: x, y and yaw."""
        title = f"Goal {format_pose(T_map_base)}"
        if not self._move_client.server_is_ready():
            self.status_lines = {title: _NO_PLANNER}
            return
        self.status_lines = lines = {title: "sent"}
        header = conversions.write_header(self._node.now(), self._node.settings.frames.map)
        goal = Move.Goal(base=PoseStamped(header=header, pose=conversions.write_pose(T_map_base)))
        self._goals_sent += 1
        future = self._move_client.send_goal_async(goal, partial(self._on_feedback, lines, title))
        future.add_done_callback(partial(self._on_goal_response, lines, title, self._goals_sent))

    def cancel(self) -> None:
        """Cancel the planner's goal, whoever sent it."""
        self._goals_canceled = self._goals_sent
        if not self._cancel_client.service_is_ready():
            self.status_lines["Cancel"] = _NO_PLANNER
            return
        self.status_lines["Cancel"] = "sent"
        future = self._cancel_client.call_async(Trigger.Request())
        future.add_done_callback(partial(self._on_cancel_response, self.status_lines))

    def _on_goal_response(
        self, lines: StatusLines, title: str, goal_number: int, future: Future
    ) -> None:
        goal_handle = future.result()
        if not goal_handle.accepted:
            lines[title] = "refused"
            return
        if goal_number <= self._goals_canceled:  # The cancel may have overtaken the goal.
            goal_handle.cancel_goal_async()
        goal_handle.get_result_async().add_done_callback(partial(self._on_result, lines, title))

    def _on_feedback(self, lines: StatusLines, title: str, message: Any) -> None:
        feedback = message.feedback
        detail = feedback.waiting_for or f"{feedback.distance_left:.1f} m to go"
        lines[title] = f"{feedback.phase}: {detail}"

    def _on_result(self, lines: StatusLines, title: str, future: Future) -> None:
        result = future.result().result
        if result.message == result.reason:
            lines[title] = result.reason
        else:
            lines[title] = f"{result.reason}: {result.message}"

    def _on_cancel_response(self, lines: StatusLines, future: Future) -> None:
        lines["Cancel"] = future.result().message
