"""The planner's action `steap/move`, and its services `steap/cancel` and `steap/change_scene`."""

from typing import NamedTuple

from rclpy.action import ActionServer, CancelResponse
from rclpy.action.server import ServerGoalHandle
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.task import Future
from std_srvs.srv import Trigger
from steap_msgs.action import Move
from steap_msgs.srv import ChangeScene

from steap_ros.cores.planner import PlannerCore
from steap_ros.errors import InputError, Reason
from steap_ros.messages.outcome import Outcome, Phase
from steap_ros.navigation.task import Task
from steap_ros.nodes.common.goal_conversions import read_goal, read_scene_change
from steap_ros.nodes.common.node import SteapNode


class _ActiveGoal(NamedTuple):
    """A goal of the action whose result has yet to be sent."""

    task: Task
    handle: ServerGoalHandle
    outcome: Future


class MoveActionServer:
    """Passes requests on to the planner core.

    The newest valid goal preempts any other. An invalid goal is aborted, and changes nothing.
    """

    def __init__(self, node: SteapNode, core: PlannerCore) -> None:
        self._node = node
        self._core = core
        self._active_goals: list[_ActiveGoal] = []
        self._goals_ended = 0
        node.create_service(ChangeScene, "steap/change_scene", self._on_change_scene)
        node.create_service(Trigger, "steap/cancel", self._on_cancel_service)
        self._server = ActionServer(
            node,
            Move,
            "steap/move",
            self._execute,
            cancel_callback=self._on_cancel_goal,
            callback_group=ReentrantCallbackGroup(),
        )

    def update(self) -> None:
        """Publish feedback, and finish the goals that have ended. Call this after each step."""
        if self._goals_ended != self._core.goals_ended:
            self._goals_ended = self._core.goals_ended
            self._node.publish_diagnostics()
        for task, handle, outcome in self._active_goals:
            if task.outcome:
                outcome.set_result(task.outcome)
            else:
                handle.publish_feedback(self._feedback(task))
        self._active_goals = [goal for goal in self._active_goals if not goal.outcome.done()]

    def _feedback(self, task: Task) -> Move.Feedback:
        navigator = self._core.navigator
        progress = navigator.progress
        feedback = Move.Feedback(phase=task.phase.value, **(vars(progress) if progress else {}))
        feedback.waypoints_left = len(task.route.waypoints)
        if task.phase is Phase.WAITING:
            feedback.waiting_for = (
                navigator.inputs.missing_input(self._node.now()) or task.stop_reason
            )
        return feedback

    def _start_goal(self, handle: ServerGoalHandle) -> Future:
        """Start a goal, and return the future of its `Outcome`."""
        goal = read_goal(self._node, self._core.navigator.robot, handle.request)
        change = read_scene_change(self._node, self._core.robot, handle.request.scene)
        active_goal = _ActiveGoal(self._core.go_to(goal, change), handle, Future())
        self._active_goals.append(active_goal)
        return active_goal.outcome

    async def _execute(self, handle: ServerGoalHandle) -> Move.Result:
        try:
            if handle.is_cancel_requested:
                outcome = Outcome(Reason.CANCELED, "canceled")
            else:
                outcome = await self._start_goal(handle)
        except InputError as error:
            outcome = Outcome(Reason.INVALID_GOAL, str(error))
            self._node.report_error("steap/move", f"steap/move: {error}")
        if outcome.reason is Reason.ARRIVED:
            handle.succeed()
        elif handle.is_cancel_requested:
            handle.canceled()
        else:
            handle.abort()
        return Move.Result(reason=outcome.reason.value, message=outcome.message)

    def _on_cancel_goal(self, handle: ServerGoalHandle) -> CancelResponse:
        current_task = self._core.navigator.task
        if any(goal.task is current_task and goal.handle is handle for goal in self._active_goals):
            self._core.cancel()
        return CancelResponse.ACCEPT

    def _on_cancel_service(self, _: Trigger.Request, __: Trigger.Response) -> Trigger.Response:
        had_goal = self._core.cancel()
        message = "canceled" if had_goal else "the planner has no goal"
        return Trigger.Response(success=True, message=message)

    def _on_change_scene(
        self, request: ChangeScene.Request, _: ChangeScene.Response
    ) -> ChangeScene.Response:
        try:
            self._core.change_scene(read_scene_change(self._node, self._core.robot, request.change))
        except InputError as error:
            return ChangeScene.Response(success=False, message=str(error))
        scene = self._core.navigator.scene
        known = ", ".join(scene.objects) or "none"
        held = ", ".join(scene.attached) or "none"
        return ChangeScene.Response(success=True, message=f"known: {known}; in the hand: {held}")
