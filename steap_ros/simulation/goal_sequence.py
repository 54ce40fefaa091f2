"""A scenario's goals, one after another, and what the planner is to be told on the way."""

from typing import NamedTuple

from steap_ros.files import Angle, Model
from steap_ros.mapping.world import Coordinate, Quaternion
from steap_ros.messages.goal import Goal
from steap_ros.messages.scene import SceneChange

Pose = tuple[Coordinate, Coordinate, Angle]
_Vector = tuple[Coordinate, Coordinate, Coordinate]


class Stop(NamedTuple):
    """A goal, and what changes hands before the robot sets off for it."""

    goal: Goal
    grasp: SceneChange


class ToolSection(Model):
    position: _Vector
    quat: Quaternion | None = None


class GoalSection(Model):
    """The `goal` of a scenario file, or one under `then`."""

    base: Pose | None = None
    tool: ToolSection | None = None
    joints: dict[str, float] = {}
    waypoints: list[Pose] = []
    upright: float | None = None
    up: _Vector | None = None
    attach: str = ""
    detach: str = ""

    @property
    def stop(self) -> Stop:
        tool = (*self.tool.position, *(self.tool.quat or ())) if self.tool else None
        goal = Goal(self.base, tool, self.joints, self.waypoints, self.upright, self.up)
        return Stop(goal, SceneChange(detach=self.detach, attach=self.attach))
