"""Action servers whose goals advance with the planner's steps.

A goal is a generator, which yields to wait for the next step. So all that it does happens right
after a step, and no other request can come between the end of one drive and the start of the next.
"""

from collections.abc import Callable, Generator
from typing import Any, NamedTuple, TypeVar

from rclpy.action import ActionServer, CancelResponse
from rclpy.action.server import ServerGoalHandle
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.task import Future

from steap_ros.cores.planner import PlannerCore
from steap_ros.errors import InputError, Reason, TaskError
from steap_ros.messages.goal import Goal
from steap_ros.messages.outcome import Outcome
from steap_ros.messages.scene import SceneChange
from steap_ros.navigation.queries.goal_frames import NotLocalizedError
from steap_ros.navigation.queries.preview import Preview
from steap_ros.navigation.task import Task
from steap_ros.nodes.common.node import SteapNode

_Value = TypeVar("_Value")
Steps = Generator[None, None, _Value]


class Ending(NamedTuple):
    """How a goal of an action ends."""

    is_success: bool
    result: Any


class Request:
    """One goal of an action, and what it has the planner do."""

    def __init__(self, node: SteapNode, core: PlannerCore, handle: ServerGoalHandle) -> None:
        self.handle = handle
        self.message = handle.request
        self.began = node.now()
        self.task: Task | None = None  # of the latest drive
        self._node = node
        self._core = core
        self._preview: Preview | None = None
        self._cancels_before = core.cancel_count

    @property
    def _is_canceled(self) -> bool:
        return self.handle.is_cancel_requested or self._core.cancel_count != self._cancels_before

    def superseded(self) -> Outcome | None:
        """The outcome if a cancel or another goal has come, even after the last drive had ended."""
        if self._is_canceled:
            return Outcome(Reason.CANCELED, "canceled")
        if self._core.latest_task is not self.task:
            return Outcome(Reason.PREEMPTED, "a new goal took over")
        return None

    def read_to_drive(self, read: Callable[[], _Value]) -> Steps[_Value]:
        """Call `read`, once the robot is localized if its frames need that.

        Meanwhile the planner has a goal to stay, which ends as any goal does. That raises
        `TaskError`, so a robot never sets off after a cancel or a stop that came during the wait.
        So does a cancel that has come since the goal was accepted.
        """
        if self._is_canceled:
            raise TaskError(Reason.CANCELED, "canceled")
        try:
            return read()
        except NotLocalizedError:
            self.task = task = self._core.go_to(Goal())
        while not (task.outcome or self._core.navigator.estimator):
            yield
        if task.outcome:
            raise TaskError(task.outcome.reason, task.outcome.message)
        return read()

    def read_to_plan(self, read: Callable[[], _Value]) -> Steps[_Value]:
        """Call `read`, after a wait of up to `planner.patience` if its frames need the estimate."""
        while True:
            try:
                return read()
            except NotLocalizedError as error:
                if self.handle.is_cancel_requested:
                    raise TaskError(Reason.CANCELED, "canceled") from None
                if abs(self._node.now() - self.began) > self._core.settings.planner.patience:
                    raise TaskError(Reason.NOT_READY, str(error)) from None
            yield

    def drive(
        self, goal: Goal, feedback: Callable[[], Any], change: SceneChange | None = None
    ) -> Steps[Outcome]:
        """Drive to a goal, and publish the `feedback` after each step, unless that is None."""
        self.task = task = self._core.go_to(goal, change)
        yield
        while task.outcome is None:
            if (message := feedback()) is not None:
                self.handle.publish_feedback(message)
            yield
        return task.outcome

    def plan(self, preview: Preview) -> Steps[Outcome]:
        """Plan without moving."""
        self._core.previewer.add(preview)
        self._preview = preview
        while preview.outcome is None:
            yield
        return preview.outcome

    def cancel(self) -> None:
        """End whatever the planner is still doing for this request."""
        if self.task and self.task is self._core.navigator.task:
            # The core's own `cancel` would also end a goal that has just been accepted.
            self._core.navigator.end_goal(Reason.CANCELED, "canceled")
        if self._preview:
            self._core.previewer.end(self._preview, Reason.CANCELED, "canceled")


class _Running(NamedTuple):
    request: Request
    steps: Steps[Ending]
    ending: Future


class SteppedAction:
    """Serves one action. `run` makes the generator of a goal.

    If that raises `InputError` or `TaskError`, `fail` makes the result from the error.
    """

    def __init__(
        self,
        node: SteapNode,
        core: PlannerCore,
        action_type: type,
        name: str,
        run: Callable[[Request], Steps[Ending]],
        fail: Callable[[InputError | TaskError], Any],
    ) -> None:
        self._node = node
        self._core = core
        self._name = name
        self._run = run
        self._fail = fail
        self._accepted: dict[bytes, Request] = {}  # by the goal's id, until rclpy executes it
        self._running: list[_Running] = []
        self._server = ActionServer(
            node,
            action_type,
            name,
            self._execute,
            handle_accepted_callback=self._on_accepted,
            cancel_callback=self._on_cancel,
            callback_group=ReentrantCallbackGroup(),
        )
        core.step_callbacks.append(self._update)

    def _on_accepted(self, handle: ServerGoalHandle) -> None:
        """The request begins here, because other callbacks can run before `_execute`."""
        self._accepted[bytes(handle.goal_id.uuid)] = Request(self._node, self._core, handle)
        handle.execute()

    async def _execute(self, handle: ServerGoalHandle) -> Any:
        request = self._accepted.pop(bytes(handle.goal_id.uuid))
        if handle.is_cancel_requested:
            ending = Ending(False, self._fail(TaskError(Reason.CANCELED, "canceled")))
        else:
            running = _Running(request, self._run(request), Future())
            self._running.append(running)
            self._advance(running)
            ending = await running.ending
        if ending.is_success:
            handle.succeed()
        elif handle.is_cancel_requested:
            handle.canceled()
        else:
            handle.abort()
        return ending.result

    def _update(self) -> None:
        for running in list(self._running):
            self._advance(running)

    def _advance(self, running: _Running) -> None:
        try:
            next(running.steps)
            return
        except StopIteration as stop:
            ending = stop.value
        except (InputError, TaskError) as error:
            ending = Ending(False, self._fail(error))
            if isinstance(error, InputError):
                self._node.report_error(self._name, f"{self._name}: {error}")
        running.request.cancel()
        self._running.remove(running)
        running.ending.set_result(ending)

    def _on_cancel(self, handle: ServerGoalHandle) -> CancelResponse:
        for running in self._running:
            if running.request.handle is handle:
                running.request.cancel()
        return CancelResponse.ACCEPT


def outcome_of(error: InputError | TaskError) -> Outcome:
    """The outcome of a goal that ended with this error."""
    reason = error.reason if isinstance(error, TaskError) else Reason.INVALID_GOAL
    return Outcome(reason, str(error))
