"""A goal as people state it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from steap_ros.arrays import FloatArray
from steap_ros.errors import InputError, Reason, TaskError
from steap_ros.geometry import se3
from steap_ros.robot.inverse_kinematics import InverseKinematics, UprightAxis
from steap_ros.robot.model import Robot

MAX_WAYPOINTS = 1000
PLANNED_TILT = 0.85  # the share of `upright` that plans may use. The rest is left to tracking.

_MAX_MAGNITUDE = 1e5  # of any number that a user gives
_MIN_UPRIGHT = 0.02  # radians
_FIXED_BASE_TOLERANCE = 0.01  # metres or radians
_AXIS_LENGTH = 0.3  # metres. For inverse kinematics, an axis is a point this far along it.
_UP = np.array([0.0, 0.0, 1.0])


@dataclass(frozen=True, eq=False)
class Goal:
    """Where the robot should go, in the map frame, in metres and radians.

    base: x, y and yaw. Without it and without `tool`, the base stays where it is.
    tool: x, y and z of the robot's tool link, and then qx, qy, qz, qw if its orientation matters.
        The planner places the base and the joints.
    joints: positions by name. The other joints end where they are, or wherever suits `tool`.
    waypoints: poses that the base passes first.
    upright: how far the tool may tilt on the way.
    up: the direction in the tool's frame that `upright` keeps vertical. By default it is the
        z axis of the object in the hand, or else whatever points up when the robot sets off.
    place: the name of a place in the site file, instead of `base`.
    arm: the name of an arm pose in the robot file. `joints` override its positions.
    """

    base: ArrayLike | None = None
    tool: ArrayLike | None = None
    joints: Mapping[str, float] = field(default_factory=dict)
    waypoints: Sequence[ArrayLike] = ()
    upright: float | None = None
    up: ArrayLike | None = None
    place: str | None = None
    arm: str | None = None

    def check(self, robot: Robot) -> None:
        """Raise `InputError` for what could not be a goal of this robot on any map."""
        if self.place is not None or self.arm is not None:
            raise InputError("the goal's place and arm pose have not been looked up")
        count = len(self.waypoints)
        if count > MAX_WAYPOINTS:
            raise InputError(f"there are {count} waypoints; the limit is {MAX_WAYPOINTS}")
        if count and robot.is_fixed:
            raise InputError("a fixed base cannot pass waypoints")
        if self.base is not None and self.tool is not None:
            raise InputError("a goal has a base or a tool, not both")
        self._check_numbers()
        if self.upright is None and self.up is not None:
            raise InputError("the goal's up goes with upright, the tilt that is allowed")
        if self.upright is not None and not _MIN_UPRIGHT <= self.upright <= math.pi / 2:
            raise InputError(
                f"upright is {self.upright:g}, but should be from {_MIN_UPRIGHT} to 1.57; "
                "angles are in radians"
            )
        # These raise for a robot without a tool, and for unknown joints or bad positions.
        if self.tool is not None or self.upright is not None:
            robot.T_map_link(robot.tool, robot.home)
        robot.with_joints(robot.home, self.joints)

    def configuration(self, robot: Robot, here: FloatArray) -> FloatArray:
        """The (d,) end of a goal without a tool. Raises `TaskError` if a fixed base should move."""
        result = robot.with_joints(np.clip(here, robot.lower, robot.upper), self.joints)
        if self.base is None:
            return result
        if not robot.is_fixed:
            result[:3] = self.base
            return result
        offset = robot.difference(np.append(self.base, here[3:]), here)
        if np.abs(offset).max() > _FIXED_BASE_TOLERANCE:
            message = "the base is fixed, and is not where the goal wants it"
            raise TaskError(Reason.UNREACHABLE, message)
        return result

    def constrain_robot(self, robot: Robot, here: FloatArray) -> Robot:
        """The robot with this goal's `upright`, if it has one.

        Raises `TaskError` if the tool is tilted too far `here` or at the goal.
        """
        if self.upright is None:
            return robot
        tool_poses = {"now": robot.T_map_link(robot.tool, here)}
        if self.tool is None:
            end = self.configuration(robot, here)
            tool_poses["at the goal"] = robot.T_map_link(robot.tool, end)
        elif self._has_orientation:
            tool_poses["at the goal"] = self._T_map_tool
        axis_tool = self.up_tool(robot, tool_poses["now"])
        max_tilt = PLANNED_TILT * self.upright
        for when, T_map_tool in tool_poses.items():
            tilt = math.acos(np.clip(T_map_tool[2, :3] @ axis_tool, -1, 1))
            if tilt > max_tilt:
                raise TaskError(
                    Reason.INVALID_GOAL,
                    f"the tool is tilted by {math.degrees(tilt):.0f} deg {when}, "
                    f"and upright lets plans use {math.degrees(max_tilt):.1f} deg",
                )
        body, T_body_tool = robot.links[robot.tool]
        x, y, z = (T_body_tool[:3, :3] @ axis_tool).tolist()
        return replace(robot, upright=UprightAxis(body, (x, y, z), float(self.upright)))

    def up_tool(self, robot: Robot, T_map_tool: FloatArray) -> FloatArray:
        """(3,) the unit vector in the tool's frame that stays up, from this first pose on."""
        if self.up is not None:
            axis = np.array(self.up, dtype=float)
        elif robot.attached_objects:
            axis = np.array(list(robot.attached_objects.values())[-1].T_parent_shape[:3, 2])
        else:
            axis = np.array(T_map_tool[2, :3])
        return axis / np.linalg.norm(axis)

    def inverse_kinematics(self, robot: Robot) -> InverseKinematics:
        """The problem that `tool` poses. With `upright`, a position is reached upright."""
        body, T_body_tool = robot.links[robot.tool]
        points_tool = np.zeros((1, 3))
        if self._has_orientation:
            points_tool = np.vstack([points_tool, _AXIS_LENGTH * np.eye(3)])
        points_body = se3.apply(T_body_tool, points_tool)
        points_map = se3.apply(self._T_map_tool, points_tool)
        if robot.upright and not self._has_orientation:
            axis_body = np.array(robot.upright.axis_body)
            points_body = np.vstack([points_body, points_body + _AXIS_LENGTH * axis_body])
            points_map = np.vstack([points_map, points_map + _AXIS_LENGTH * _UP])
        return InverseKinematics(robot.tree, body, points_body, points_map)

    def tool_errors(self, T_map_tool: FloatArray) -> tuple[float, float]:
        """The metres and the radians from a (4, 4) pose to `tool`."""
        T_goal_tool = np.linalg.inv(self._T_map_tool) @ T_map_tool
        distance = float(np.linalg.norm(T_goal_tool[:3, 3]))
        if not self._has_orientation:
            return distance, 0.0
        return distance, math.acos(np.clip((T_goal_tool[:3, :3].trace() - 1) / 2, -1, 1))

    @property
    def position_map(self) -> FloatArray | None:
        """(2,) roughly where the way ends; None for a goal of the joints alone."""
        target = self.tool if self.base is None else self.base
        return None if target is None else np.asarray(target, dtype=float)[:2]

    @property
    def _has_orientation(self) -> bool:
        return np.asarray(self.tool).size > 3

    @property
    def _T_map_tool(self) -> FloatArray:
        values = np.asarray(self.tool, dtype=float)
        quaternion = values[3:] if self._has_orientation else (0, 0, 0, 1)
        return se3.from_quaternion(values[:3], quaternion)

    def _check_numbers(self) -> None:
        fields = [("base", self.base, (3,)), ("tool", self.tool, (3, 7)), ("up", self.up, (3,))]
        fields += [("waypoint", waypoint, (3,)) for waypoint in self.waypoints]
        for name, values, sizes in fields:
            if values is not None:
                checked_vector(f"the goal's {name}", values, sizes)
        quaternion = np.asarray(self.tool)[3:] if self._has_orientation else None
        for name, vector in (("up", self.up), ("quaternion", quaternion)):
            if vector is not None and np.linalg.norm(np.asarray(vector, dtype=float)) < 1e-6:
                raise InputError(f"the goal's {name} is zero")


def checked_vector(name: str, values: ArrayLike, sizes: Sequence[int]) -> FloatArray:
    """A user's `values` as a vector of floats with one of the `sizes`. Raises `InputError`."""
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError):
        array = np.empty((0, 0))
    if array.ndim != 1 or len(array) not in sizes:
        wanted = " or ".join(map(str, sizes))
        raise InputError(f"{name} should be {wanted} numbers, not {values!r:.60}")
    if not (np.abs(array) <= _MAX_MAGNITUDE).all():
        raise InputError(f"{name} holds a NaN, an infinity, or a number beyond {_MAX_MAGNITUDE:g}")
    return array
