"""The planner's two ways to take a goal: the topic `goal_pose` and the action `steap/move`."""

import numpy as np
from geometry_msgs.msg import PoseStamped
from rclpy.action import ActionServer, CancelResponse
from rclpy.action.server import ServerGoalHandle
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.task import Future
from std_srvs.srv import Trigger
from steap_msgs.action import Move

from steap_ros.errors import InputError, Reason
from steap_ros.nodes.base import SteapNode
from steap_ros.nodes.messages import read_pose, to_seconds
from steap_ros.nodes.repeats import Repeats
from steap_ros.nodes.scenes import SceneKeeper
from steap_ros.nodes.task_messages import read_goal
from steap_ros.planning.navigator import Navigator
from steap_ros.planning.task import Outcome, Phase, Task


class Goals:
    """The newest valid goal wins. An invalid one is reported, and changes nothing."""

    def __init__(self, node: SteapNode, navigator: Navigator) -> None:
        self._node, self._navigator, self._scenes = node, navigator, SceneKeeper(node, navigator)
        self.latest: Task | None = None
        self._open: list[tuple[Task, ServerGoalHandle | None, Future]] = []
        self._repeats, self._setback = Repeats(), ""
        node.listen(PoseStamped, "goal_pose", self._from_topic, 5)
        node.create_service(Trigger, "steap/cancel", self._cancel_any)
        self._server = ActionServer(
            node,
            Move,
            "steap/move",
            self._from_action,
            cancel_callback=self._cancel,
            callback_group=ReentrantCallbackGroup(),
        )

    def report(self) -> None:
        """Send feedback, and announce the goals that have ended."""
        setback = self._navigator.task.setback if self._navigator.task else ""
        if setback and setback != self._setback:
            self._node.get_logger().warning(f"stopped, to try again: {setback}", throttle_duration_sec=2.0)
        self._setback = setback
        for task, handle, done in self._open:
            if task.outcome:
                text = f"{task.outcome.reason.value}: {task.outcome.message}"
                if task.outcome.reason in (Reason.ARRIVED, Reason.CANCELED, Reason.PREEMPTED, Reason.PLANNED):
                    self._node.get_logger().info(text)
                else:
                    self._node.get_logger().error(text)
                self._node.publish_diagnostics()
                done.set_result(task.outcome)
            elif handle:
                progress = self._navigator.progress
                feedback = Move.Feedback(phase=task.phase.value, **(vars(progress) if progress else {}))
                feedback.waypoints_left = len(task.waypoints)
                if task.phase is Phase.WAITING:
                    feedback.waiting_for = self._navigator.inputs.missing(self._node.now()) or task.setback
                handle.publish_feedback(feedback)
        self._open = [entry for entry in self._open if not entry[2].done()]

    def _start(self, message: Move.Goal, handle: ServerGoalHandle | None) -> Future:
        goal = read_goal(self._node, self._navigator.robot, message)
        goal.check(self._navigator.robot)
        self._scenes.change(message.scene)
        self.latest = self._navigator.go_to(goal)
        parts = {"base": goal.base, "tool": goal.tool, "joints": list(goal.joints.values()) or None}
        text = "; ".join(
            f"{name} {np.array(values).round(2).tolist()}" for name, values in parts.items() if values is not None
        )
        self._node.get_logger().info(f"new goal: {text or 'stay'}")
        self._open.append((self.latest, handle, Future()))
        return self._open[-1][2]

    def _from_topic(self, message: PoseStamped) -> None:
        # A repeat must not restart a goal that failed, unless it only came too early.
        self._node.require_map_frame(message.header)
        pose, last = read_pose(message.pose), self.latest
        under_way = (
            last and not last.outcome and not last.request.joints and np.array_equal(np.array(last.request.base), pose)
        )
        too_early = last and last.outcome and last.outcome.reason is Reason.NOT_READY
        is_repeat = self._repeats.is_repeat(pose, to_seconds(message.header.stamp))
        if (not is_repeat or too_early) and not under_way:
            self._start(Move.Goal(base=message), None)

    async def _from_action(self, handle: ServerGoalHandle) -> Move.Result:
        try:
            if handle.is_cancel_requested:
                outcome = Outcome(Reason.CANCELED, "canceled")
            else:
                outcome = await self._start(handle.request, handle)
        except InputError as error:
            outcome = Outcome(Reason.INVALID_GOAL, str(error))
            self._node.complain("steap/move", f"steap/move: {error}")
        if outcome.reason is Reason.ARRIVED:
            handle.succeed()
        elif handle.is_cancel_requested:
            handle.canceled()
        else:
            handle.abort()
        return Move.Result(reason=outcome.reason.value, message=outcome.message)

    def _cancel_any(self, _: Trigger.Request, __: Trigger.Response) -> Trigger.Response:
        had_goal = self._navigator.task is not None
        self._navigator.end(Reason.CANCELED, "canceled")
        return Trigger.Response(success=True, message="canceled" if had_goal else "the planner has no goal")

    def _cancel(self, handle: ServerGoalHandle) -> CancelResponse:
        if any(task is self._navigator.task and owner is handle for task, owner, _ in self._open):
            self._navigator.end(Reason.CANCELED, "canceled")
        return CancelResponse.ACCEPT
