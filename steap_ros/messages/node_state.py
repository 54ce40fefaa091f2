"""What a managed node tells the others about itself."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum


class LifecycleState(str, Enum):
    """The primary states of a ROS 2 lifecycle node, with their labels."""

    UNCONFIGURED = "unconfigured"
    INACTIVE = "inactive"
    ACTIVE = "active"
    FINALIZED = "finalized"


@dataclass(frozen=True)
class NodeState:
    """It mirrors steap_msgs/NodeState."""

    node: str
    state: LifecycleState
    deactivations: int = 0  # how often it has left the active state since it started
    # Its own settings that have been set since the launch, by their dotted names.
    changes: Mapping[str, float] = field(default_factory=dict)

    @property
    def is_active(self) -> bool:
        return self.state is LifecycleState.ACTIVE

    def describe(self) -> str:
        """The state in words, such as "the mapper node is inactive"."""
        return f"the {self.node} node is {self.state.value}"
