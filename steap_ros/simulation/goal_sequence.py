"""A scenario's goals, and the objects that the robot attaches and detaches between them."""

from typing import NamedTuple

from steap_ros.files import Angle, Schema
from steap_ros.mapping.world import Coordinate, Quaternion
from steap_ros.messages.goal import Goal
from steap_ros.messages.scene import SceneChange

Pose = tuple[Coordinate, Coordinate, Angle]  # x, y and yaw
_Vector = tuple[Coordinate, Coordinate, Coordinate]


class GoalStep(NamedTuple):
    """A goal, and what is attached or detached before the robot sets off for it."""

    goal: Goal
    grasp: SceneChange


def name_failed_goal(message: str, number: int, count: int) -> str:
    """A failure's message, which says which goal it was if there are several. The first is 1."""
    return f"goal {number} of {count}: {message}" if count > 1 else message


class ToolSection(Schema):
    """The `tool` of a goal: a position in the map frame, and perhaps an orientation."""

    position: _Vector
    quat: Quaternion | None = None


class GoalSection(Schema):
    """The `goal` of a scenario file, or one under `then`."""

    base: Pose | None = None
    tool: ToolSection | None = None
    joints: dict[str, float] = {}
    waypoints: list[Pose] = []
    upright: float | None = None
    up: _Vector | None = None
    attach: str = ""
    detach: str = ""
    place: str | None = None
    arm: str | None = None

    def to_stop(self) -> GoalStep:
        """The section in the types that the planner takes."""
        tool = (*self.tool.position, *(self.tool.quat or ())) if self.tool else None
        goal = Goal(
            self.base,
            tool,
            self.joints,
            self.waypoints,
            self.upright,
            self.up,
            self.place,
            self.arm,
        )
        return GoalStep(goal, SceneChange(detach=self.detach, attach=self.attach))
