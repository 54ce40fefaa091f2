"""A goal as people state it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from steap_ros.arrays import FloatArray
from steap_ros.errors import InputError, Reason, TaskError
from steap_ros.geometry import se3
from steap_ros.robot.inverse_kinematics import InverseKinematics, Upright
from steap_ros.robot.model import Robot

MAX_WAYPOINTS = 1000
PLANNED_TILT = 0.85  # the share of `upright` that plans may use; the rest is for tracking

_FARTHEST = 1e5  # metres
_AXIS = 0.3  # The tool's axes count as points this far along them, in metres.
_UP = np.array([0.0, 0.0, 1.0])


@dataclass(frozen=True, eq=False)
class Goal:
    """Where the robot should go, in the map frame, in metres and radians.

    base: x, y, yaw. Without it and without `tool`, the base stays.
    tool: x, y, z of the robot's tool link, and then qx, qy, qz, qw if its orientation matters. The planner places
        the base and the joints.
    joints: positions by name. The others end where they are, or wherever suits `tool`.
    waypoints: poses of the base that it passes first.
    upright: how far the tool may tilt on the way.
    up: the direction in the tool's frame that `upright` keeps vertical. By default it is the z axis of the
        object in the hand, or else whichever points up when the robot sets off.
    """

    base: ArrayLike | None = None
    tool: ArrayLike | None = None
    joints: Mapping[str, float] = field(default_factory=dict)
    waypoints: Sequence[ArrayLike] = ()
    upright: float | None = None
    up: ArrayLike | None = None

    def check(self, robot: Robot) -> None:
        """Raises `InputError` for what could not be a goal of this robot anywhere."""
        if len(self.waypoints) > MAX_WAYPOINTS:
            raise InputError(
                f"there are {len(self.waypoints)} waypoints; the limit is {MAX_WAYPOINTS}"
            )
        if len(self.waypoints) and robot.is_fixed:
            raise InputError("a fixed base cannot pass waypoints")
        if self.base is not None and self.tool is not None:
            raise InputError("a goal has a base or a tool, not both")
        for name, value, sizes in (
            ("base", self.base, (3,)),
            ("tool", self.tool, (3, 7)),
            ("up", self.up, (3,)),
            *(("waypoint", waypoint, (3,)) for waypoint in self.waypoints),
        ):
            if value is not None:
                numbers(f"the goal's {name}", value, sizes)
        for name, vector in (
            ("up", self.up),
            ("quaternion", None if self.tool is None else np.asarray(self.tool)[3:]),
        ):
            if (
                vector is not None
                and np.size(vector)
                and np.linalg.norm(np.asarray(vector, dtype=float)) < 1e-6
            ):
                raise InputError(f"the goal's {name} is zero")
        if self.upright is None and self.up is not None:
            raise InputError("the goal's up goes with upright, the tilt that is allowed")
        if self.upright is not None and not 0.02 <= self.upright <= math.pi / 2:
            raise InputError(
                f"upright is {self.upright:g}, but should be from 0.02 to 1.57; angles are in radians"
            )
        if self.tool is not None or self.upright is not None:
            robot.T_map_link(robot.tool, robot.home)
        robot.with_joints(robot.home, self.joints)

    def configuration(self, robot: Robot, here: FloatArray) -> FloatArray:
        """(d,) for a goal without a tool, from `here`. Raises `TaskError` if a fixed base should move."""
        result = robot.with_joints(np.clip(here, robot.lower, robot.upper), self.joints)
        if self.base is not None and not robot.is_fixed:
            result[:3] = self.base
        elif (
            self.base is not None
            and np.abs(robot.difference(np.append(self.base, here[3:]), here)).max() > 0.01
        ):
            raise TaskError(
                Reason.UNREACHABLE, "the base is fixed, and is not where the goal wants it"
            )
        return result

    def constrained(self, robot: Robot, here: FloatArray) -> Robot:
        """The robot, bound by `upright` if that is set. Raises `TaskError` if it is tilted too far `here`."""
        if self.upright is None:
            return robot
        axis_tool = self.up_tool(robot, robot.T_map_link(robot.tool, here))
        body, T_body_tool = robot.links[robot.tool]
        x, y, z = (T_body_tool[:3, :3] @ axis_tool).tolist()
        robot = replace(robot, upright=Upright(body, (x, y, z), float(self.upright)))
        ends = {"now": robot.T_map_link(robot.tool, here)}
        if self.tool is None:
            ends["at the goal"] = robot.T_map_link(robot.tool, self.configuration(robot, here))
        elif self._is_pose:
            ends["at the goal"] = self._T_map_tool
        for when, T_map_tool in ends.items():
            if (
                tilt := math.acos(np.clip(T_map_tool[2, :3] @ axis_tool, -1, 1))
            ) > PLANNED_TILT * self.upright:
                message = f"the tool is tilted by {math.degrees(tilt):.0f} deg {when}"
                most = math.degrees(PLANNED_TILT * self.upright)
                raise TaskError(
                    Reason.INVALID_GOAL, f"{message}, and upright lets plans use {most:.1f} deg"
                )
        return robot

    def up_tool(self, robot: Robot, T_map_tool: FloatArray) -> FloatArray:
        """(3,) the unit vector in the tool's frame that `upright` means, for a robot that sets off like this."""
        held = [shape.T_parent_shape[:3, 2] for shape in robot.held.values()]
        axis = np.array(
            self.up if self.up is not None else held[-1] if held else T_map_tool[2, :3], dtype=float
        )
        return axis / np.linalg.norm(axis)

    def reach(self, robot: Robot) -> InverseKinematics:
        """What `tool` asks of the kinematics. A position alone is reached upright, if the robot is bound to that."""
        (body, T_body_tool), T_map_tool = robot.links[robot.tool], self._T_map_tool
        points_tool = np.vstack([np.zeros(3), _AXIS * np.eye(3)])[: 4 if self._is_pose else 1]
        points_body, points_map = (
            se3.apply(T_body_tool, points_tool),
            se3.apply(T_map_tool, points_tool),
        )
        if robot.upright and len(points_tool) == 1:
            points_body = np.vstack(
                [points_body, points_body + _AXIS * np.array(robot.upright.axis_body)]
            )
            points_map = np.vstack([points_map, points_map + _AXIS * _UP])
        return InverseKinematics(robot.tree, body, points_body, points_map)

    def tool_errors(self, T_map_tool: FloatArray) -> tuple[float, float]:
        """Metres and radians from a (4, 4) pose to `tool`."""
        T = np.linalg.inv(self._T_map_tool) @ T_map_tool
        angle = math.acos(np.clip((T[:3, :3].trace() - 1) / 2, -1, 1)) if self._is_pose else 0.0
        return float(np.linalg.norm(T[:3, 3])), angle

    @property
    def place(self) -> FloatArray | None:
        """(2,) roughly where the way ends, if the goal says."""
        target = self.tool if self.base is None else self.base
        return None if target is None else np.asarray(target, dtype=float)[:2]

    @property
    def _is_pose(self) -> bool:
        return np.asarray(self.tool).size > 3

    @property
    def _T_map_tool(self) -> FloatArray:
        values = np.asarray(self.tool, dtype=float)
        return se3.from_quaternion(values[:3], values[3:] if len(values) > 3 else (0, 0, 0, 1))


def numbers(name: str, values: ArrayLike, sizes: Sequence[int]) -> FloatArray:
    """`values` as floats, or else `InputError`."""
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError):
        array = np.empty((0, 0))
    if array.ndim != 1 or len(array) not in sizes:
        raise InputError(
            f"{name} should be {' or '.join(map(str, sizes))} numbers, not {values!r:.60}"
        )
    if not (np.abs(array) <= _FARTHEST).all():
        raise InputError(f"{name} holds a NaN, an infinity, or a number beyond {_FARTHEST:g}")
    return array
