"""A goal as it is typed on the command line, and its message."""

import math
from dataclasses import dataclass
from typing import Any

from geometry_msgs.msg import Point, Pose, PoseStamped, Quaternion
from std_msgs.msg import Header
from steap_msgs.action import Move, Plan
from steap_msgs.srv import LookUp

from steap_ros.errors import InputError
from steap_ros.nodes.client.session import Session


@dataclass(frozen=True)
class GoalRequest:
    """At most one of `base`, `tool` and `place` is set."""

    base: list[float] | None  # x, y, and a yaw that is zero if it is left out
    tool: list[float] | None  # x, y, z, and perhaps qx, qy, qz, qw
    joints: dict[str, float]  # They override those of `arm`.
    frame: str  # of `base` or `tool`; the map frame if it is empty
    place: str
    arm: str
    upright: float  # radians, or zero for no limit
    is_plan_only: bool

    def action(self) -> tuple[Any, str]:
        """The type and the name of the action."""
        return (Plan, "steap/plan") if self.is_plan_only else (Move, "steap/move")

    def message(self, session: Session) -> Any:
        """The action's goal. Names are looked up on the planner, which may raise `InputError`."""
        message = self.action()[0].Goal(target=Move.Goal.JOINTS, upright=self.upright)
        joints = self.joints
        if self.place or self.arm:
            named = session.call(
                LookUp, "steap/look_up", LookUp.Request(place=self.place, arm=self.arm)
            )
            if not named.success:
                raise InputError(named.message)
            joints = dict(zip(named.joint_names, named.joint_positions, strict=True)) | joints
            if self.place:
                message.target, message.base = Move.Goal.BASE, named.base
        if self.base:
            x, y, yaw = [*self.base, 0.0][:3]
            message.target = Move.Goal.BASE
            message.base = self._pose([x, y, 0.0, 0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2)])
            # A stamp tells the map's origin from a base that was left out.
            message.base.header.stamp.nanosec = 0 if self.frame else 1
        if self.tool:
            has_orientation = len(self.tool) > 3
            message.target = Move.Goal.TOOL_POSE if has_orientation else Move.Goal.TOOL_POSITION
            message.tool = self._pose([*self.tool, 0.0, 0.0, 0.0, 1.0][:7])
        message.joint_names = list(joints)
        message.joint_positions = list(joints.values())
        return message

    def _pose(self, values: list[float]) -> PoseStamped:
        x, y, z, qx, qy, qz, qw = values
        pose = Pose(position=Point(x=x, y=y, z=z), orientation=Quaternion(x=qx, y=qy, z=qz, w=qw))
        return PoseStamped(header=Header(frame_id=self.frame), pose=pose)
