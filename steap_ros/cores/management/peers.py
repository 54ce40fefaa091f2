"""The planner's watch on the lifecycle of all four cores."""

from steap_ros.errors import Reason
from steap_ros.messages.node_state import NodeState
from steap_ros.navigation.navigator import Navigator

# A goal that is sent just after an activation can overtake the news of it. It waits this long.
_NEWS_DELAY = 0.2  # seconds


class Peers:
    """Ends the goal when a core is deactivated, and lets none begin until all are active.

    A core that has not been heard of counts as active. What it fails to send stops the robot.
    """

    def __init__(self, navigator: Navigator) -> None:
        self._navigator = navigator
        self._states: dict[str, NodeState] = {}

    def receive(self, state: NodeState) -> None:
        """Take a core's state. The goal ends even if that core is already active again."""
        previous = self._states.get(state.node, state)
        self._states[state.node] = state
        inactive = (one.describe() for one in self._states.values() if not one.is_active)
        self._navigator.inputs.inactive_nodes = ", and ".join(inactive)
        has_left = previous.is_active and not state.is_active
        if has_left or state.deactivations > previous.deactivations:
            self._navigator.end_goal(Reason.INACTIVE, f"the {state.node} node was deactivated")

    def update(self, now: float) -> None:
        """End a goal that was sent while a core is not active. Call this before each step."""
        task = self._navigator.task
        problem = self._navigator.inputs.inactive_nodes
        if task and problem and abs(now - task.phase_began) >= _NEWS_DELAY:
            self._navigator.end_goal(Reason.INACTIVE, problem)
