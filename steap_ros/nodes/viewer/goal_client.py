"""The viewer as a client of `steap/move`."""

from functools import partial
from typing import Any

from geometry_msgs.msg import PoseStamped
from rclpy.action import ActionClient
from std_srvs.srv import Trigger
from steap_msgs.action import Move

from steap_ros.arrays import FloatArray
from steap_ros.nodes.common import conversions
from steap_ros.nodes.common.node import SteapNode
from steap_ros.nodes.viewer.panel import pose_text


class ViewerGoals:
    """`lines` tells how the last goal and the last cancel went. Nothing is kept to be sent later."""

    def __init__(self, node: SteapNode) -> None:
        self._node, self._client = node, ActionClient(node, Move, "steap/move")
        self._canceller = node.create_client(Trigger, "steap/cancel")
        self._sent = self._canceled = (
            0  # how many goals, and how many of them the user wants canceled
        )
        self.lines: dict[str, str] = {}

    def send(self, T_map_base: FloatArray) -> None:
        title = f"Goal {pose_text(T_map_base)}"
        self.lines = {
            title: "sent"
            if self._client.server_is_ready()
            else "not sent, since no planner is there"
        }
        if self.lines[title] == "sent":
            head = conversions.header(self._node.now(), self._node.settings.frames.map)
            goal = Move.Goal(base=PoseStamped(header=head, pose=conversions.write_pose(T_map_base)))
            self._sent += 1
            answer = self._client.send_goal_async(
                goal, partial(self._note_progress, self.lines, title)
            )
            answer.add_done_callback(partial(self._note_answer, self.lines, title, self._sent))

    def cancel(self) -> None:
        """The planner's goal, whoever sent it."""
        self._canceled = self._sent
        self.lines["Cancel"] = (
            "sent" if self._canceller.service_is_ready() else "not sent, since no planner is there"
        )
        if self.lines["Cancel"] == "sent":
            self._canceller.call_async(Trigger.Request()).add_done_callback(
                partial(self._note_cancel, self.lines)
            )

    def _note_answer(self, lines: dict[str, str], title: str, number: int, answer: Any) -> None:
        if not (handle := answer.result()).accepted:
            lines[title] = "refused"
            return
        if number <= self._canceled:  # The cancel may have overtaken it.
            handle.cancel_goal_async()
        handle.get_result_async().add_done_callback(partial(self._note_result, lines, title))

    def _note_progress(self, lines: dict[str, str], title: str, message: Any) -> None:
        feedback = message.feedback
        lines[title] = (
            f"{feedback.phase}: {feedback.waiting_for or f'{feedback.distance_left:.1f} m to go'}"
        )

    def _note_result(self, lines: dict[str, str], title: str, answer: Any) -> None:
        result = answer.result().result
        lines[title] = ": ".join(dict.fromkeys([result.reason, result.message]))

    def _note_cancel(self, lines: dict[str, str], answer: Any) -> None:
        lines["Cancel"] = answer.result().message
