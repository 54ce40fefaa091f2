"""Send one goal, and stay with it. If this program has to leave early, it cancels the goal."""

import signal
import time
from collections.abc import Callable
from typing import Any

from action_msgs.msg import GoalStatus
from rclpy.action import ActionClient
from rclpy.action.client import ClientGoalHandle
from steap_msgs.action import Move

from steap_ros.errors import Reason, TaskError
from steap_ros.nodes.client.session import Session
from steap_ros.process import SHUTDOWN_SIGNALS

_RESULT_PERIOD = 5.0  # seconds without feedback, after which the result is asked for again
_UNCONFIRMED = "the planner did not confirm the cancel; use steap stop"


def run_goal(
    session: Session, action_type: Any, name: str, goal: Any, on_feedback: Callable[[Any], None]
) -> Any:
    """The result of a goal. Raises `TaskError` if the planner is not there, or goes away.

    Ctrl-C, a closed terminal and `kill` all raise `KeyboardInterrupt`, once the goal is canceled.
    """
    client = ActionClient(session.node, action_type, name)
    session.wait_for_server(client.server_is_ready, name)
    follower = _Follower(session, client, on_feedback)
    handlers = {number: signal.signal(number, follower.on_signal) for number in SHUTDOWN_SIGNALS}
    try:
        return follower.run(goal)
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)


class _Follower:
    def __init__(
        self, session: Session, client: ActionClient, on_feedback: Callable[[Any], None]
    ) -> None:
        self._session = session
        self._client = client
        self._on_feedback = on_feedback
        self._is_interrupted = False
        self._last_sign_of_life = time.monotonic()

    def on_signal(self, *_: object) -> None:
        self._is_interrupted = True

    def run(self, goal: Any) -> Any:
        accepted = self._client.send_goal_async(goal, self._take_feedback)
        session = self._session
        session.spin_until(lambda: accepted.done() or self._is_interrupted, session.timeout)
        if not accepted.done():
            if isinstance(goal, Move.Goal):
                self._cancel_any_goal()
            if self._is_interrupted:
                raise KeyboardInterrupt
            raise TaskError(Reason.NOT_READY, "the planner did not answer, so the goal is canceled")
        handle = accepted.result()
        try:
            return self._wait_for_result(handle)
        except BaseException:
            self._cancel(handle)
            raise

    def _wait_for_result(self, handle: ClientGoalHandle) -> Any:
        session = self._session
        results = [handle.get_result_async()]

        def answered() -> list[Any]:
            return [future.result() for future in results if future.done()]

        while not session.spin_until(lambda: answered() or self._is_interrupted, _RESULT_PERIOD):
            silence = time.monotonic() - self._last_sign_of_life
            if not self._client.server_is_ready():
                if silence > session.timeout:
                    raise TaskError(Reason.INPUT_LOST, "the planner is gone")
            elif silence > _RESULT_PERIOD:  # A restarted planner answers that it knows no goal.
                results = [results[0], handle.get_result_async()]
        if not answered():
            raise KeyboardInterrupt
        if answered()[0].status == GoalStatus.STATUS_UNKNOWN:
            raise TaskError(Reason.INPUT_LOST, "the planner was restarted, which ended the goal")
        return answered()[0].result

    def _cancel(self, handle: ClientGoalHandle) -> None:
        if not self._client.server_is_ready():
            if self._is_interrupted:  # It may be only the network that is gone.
                raise TaskError(Reason.NOT_READY, _UNCONFIRMED)
            return
        canceled = handle.cancel_goal_async()
        if not self._session.spin_until(canceled.done, self._session.timeout):
            raise TaskError(Reason.NOT_READY, _UNCONFIRMED)

    def _cancel_any_goal(self) -> None:
        """For a goal that may have arrived, but has no handle to cancel it by."""
        try:
            self._session.trigger("steap/cancel")
        except TaskError:
            raise TaskError(Reason.NOT_READY, _UNCONFIRMED) from None

    def _take_feedback(self, message: Any) -> None:
        self._last_sign_of_life = time.monotonic()
        self._on_feedback(message.feedback)
