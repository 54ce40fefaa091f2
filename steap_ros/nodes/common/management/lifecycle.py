"""The lifecycle of rclpy, for a node whose core does the work of each transition."""

from collections.abc import Callable
from typing import Any

from lifecycle_msgs.msg import State
from lifecycle_msgs.srv import ChangeState
from rclpy.lifecycle import LifecycleNodeMixin, TransitionCallbackReturn

from steap_ros.messages.node_state import LifecycleState


class Lifecycle(LifecycleNodeMixin):
    """A mixin for a `Node`. Call `manage_lifecycle` once, when there is a core."""

    def __init__(self) -> None:
        super().__init__()
        self._on_transition: Callable[[LifecycleState], None] = lambda state: None
        self._change_state = self._service_change_state.callback
        self._service_change_state.callback = self._on_change_state

    @property
    def lifecycle_state(self) -> State:
        """The node's present state, with its id and its label."""
        state_id, label = self._state_machine.current_state
        return State(id=state_id, label=label)

    def manage_lifecycle(
        self, state: LifecycleState, on_transition: Callable[[LifecycleState], None]
    ) -> None:
        """Go to the core's `state`, and from then on tell `on_transition` each new one."""
        if state is not LifecycleState.UNCONFIGURED:
            self.trigger_configure()
        if state is LifecycleState.ACTIVE:
            self.trigger_activate()
        self._on_transition = on_transition

    def on_configure(self, _: Any) -> TransitionCallbackReturn:
        return self._enter(LifecycleState.INACTIVE)

    def on_activate(self, _: Any) -> TransitionCallbackReturn:
        return self._enter(LifecycleState.ACTIVE)

    def on_deactivate(self, _: Any) -> TransitionCallbackReturn:
        return self._enter(LifecycleState.INACTIVE)

    def on_cleanup(self, _: Any) -> TransitionCallbackReturn:
        return self._enter(LifecycleState.UNCONFIGURED)

    def on_shutdown(self, _: Any) -> TransitionCallbackReturn:
        return self._enter(LifecycleState.FINALIZED)

    def on_error(self, _: Any) -> TransitionCallbackReturn:
        """rclpy calls this if a transition raises, and then counts the node as unconfigured."""
        self.get_logger().error("a lifecycle transition failed, so the node is unconfigured")
        return self._enter(LifecycleState.UNCONFIGURED)

    def _enter(self, state: LifecycleState) -> TransitionCallbackReturn:
        self._on_transition(state)
        return TransitionCallbackReturn.SUCCESS

    def _on_change_state(
        self, request: ChangeState.Request, response: ChangeState.Response
    ) -> ChangeState.Response:
        """Refuse a transition that the state does not have. Some versions of rclpy would raise."""
        labels = {number: label for number, label, *_ in self._state_machine.available_transitions}
        wanted = request.transition
        if wanted.label in labels.values() if wanted.label else wanted.id in labels:
            return self._change_state(request, response)
        self.get_logger().warning(
            f"the state {self.lifecycle_state.label} has no transition "
            f"{wanted.label or wanted.id!r}; it has {', '.join(labels.values()) or 'none'}"
        )
        return ChangeState.Response(success=False)
