"""The planner's own actions, `steap/move` and `steap/plan`, and its services."""

from functools import partial

from std_srvs.srv import Trigger
from steap_msgs.action import Move, Plan
from steap_msgs.msg import Trajectory
from steap_msgs.srv import ChangeScene

from steap_ros.cores.planner import PlannerCore
from steap_ros.errors import InputError, Reason, TaskError
from steap_ros.messages.goal import Goal
from steap_ros.messages.scene import SceneChange
from steap_ros.navigation.queries.preview import Preview
from steap_ros.nodes.common.conversions import write_trajectory
from steap_ros.nodes.common.goal_conversions import read_goal, read_scene_change
from steap_ros.nodes.common.node import TRANSIENT_LOCAL_QOS, SteapNode
from steap_ros.nodes.planner.stepped_action import Ending, Request, SteppedAction, Steps, outcome_of


class MoveActionServer:
    """Passes requests on to the planner core.

    The newest valid goal preempts any other. An invalid goal is aborted, and changes nothing.
    """

    def __init__(self, node: SteapNode, core: PlannerCore) -> None:
        self._node = node
        self._core = core
        self._goals_ended = 0
        self._latest_task = core.latest_task
        self._previews = node.create_publisher(Trajectory, "steap/preview", TRANSIENT_LOCAL_QOS)
        node.create_service(ChangeScene, "steap/change_scene", self._on_change_scene)
        node.create_service(Trigger, "steap/cancel", self._on_cancel_service)
        SteppedAction(node, core, Move, "steap/move", self._move, partial(_failure, Move))
        SteppedAction(node, core, Plan, "steap/plan", self._plan, partial(_failure, Plan))

    def update(self) -> None:
        """Announce a goal that has started or ended. Call this after each step."""
        if self._latest_task is not self._core.latest_task:
            self._latest_task = self._core.latest_task
            self._show(None)
        if self._goals_ended != self._core.goals_ended:
            self._goals_ended = self._core.goals_ended
            self._node.publish_diagnostics()

    def _move(self, request: Request) -> Steps[Ending]:
        goal, change = yield from request.read_to_drive(partial(self._read, request.message))
        outcome = yield from request.drive(goal, self._feedback, change)
        result = Move.Result(reason=outcome.reason.value, message=outcome.message)
        return Ending(outcome.reason is Reason.ARRIVED, result)

    def _plan(self, request: Request) -> Steps[Ending]:
        goal, change = yield from request.read_to_plan(partial(self._read, request.message))
        preview = Preview(goal, change)
        outcome = yield from request.plan(preview)
        trajectory = self._show(preview)
        result = Plan.Result(
            success=preview.trajectory is not None,
            reason=outcome.reason.value,
            message=outcome.message,
            trajectory=trajectory,
        )
        return Ending(result.success, result)

    def _show(self, preview: Preview | None) -> Trajectory:
        """Publish a preview's trajectory. An empty one takes the last plan off the display."""
        now = self._node.now()
        found = preview.trajectory.retimed(now) if preview and preview.trajectory else None
        joint_names = self._core.robot.joint_names
        trajectory = write_trajectory(now, self._node.settings.frames.map, joint_names, found)
        self._previews.publish(trajectory)
        return trajectory

    def _read(self, message: Move.Goal | Plan.Goal) -> tuple[Goal, SceneChange]:
        goal = read_goal(self._node, self._core.navigator.robot, message)
        return goal, read_scene_change(self._node, self._core.robot, message.scene)

    def _feedback(self) -> Move.Feedback:
        progress = self._core.progress()
        assert progress is not None
        fields = vars(progress) | {"phase": progress.phase.value}
        return Move.Feedback(**{name: value for name, value in fields.items() if value is not None})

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


def _failure(action_type: type[Move | Plan], error: InputError | TaskError) -> object:
    outcome = outcome_of(error)
    return action_type.Result(reason=outcome.reason.value, message=outcome.message)
