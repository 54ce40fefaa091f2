"""Scores a run from the true state alone. Nothing that the referee knows reaches the controller."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.errors import Reason
from steap_ros.messages.goal import Goal
from steap_ros.messages.outcome import Outcome
from steap_ros.robot.model import Robot
from steap_ros.simulation.goal_sequence import name_failed_goal
from steap_ros.simulation.physics import Physics
from steap_ros.simulation.scenario import Scenario

_REST_SPEED = 0.01  # m/s or rad/s; anything slower is at rest


@dataclass(frozen=True)
class RefereeVerdict:
    """How a run really ended, and how far the base or the tool then was from its goal."""

    outcome: Outcome
    goal_error_m: float
    goal_error_rad: float
    joint_error_rad: float  # the largest of any joint
    tilt_rad: float | None  # the tool's largest, if a goal asked to keep it upright

    @property
    def success(self) -> bool:
        return self.outcome.reason in (Reason.ARRIVED, Reason.FINISHED)


class _GoalErrors(NamedTuple):
    position: float  # metres, of the base or the tool
    orientation: float  # radians, of the same
    joints: float  # the largest of any joint


class Referee:
    """Watches for contact between the exact shapes, and records the robot's true path.

    `mount_errors` holds each sensor's link, and the sensor's true (4, 4) pose in that link's frame.
    """

    def __init__(
        self,
        scenario: Scenario,
        physics: Physics,
        mount_errors: Sequence[tuple[str, FloatArray]] = (),
    ) -> None:
        self._mount_errors = mount_errors
        self._scenario = scenario
        self._physics = physics
        self.contact: str | None = None  # a description of the first contact
        self.robot_caused_contact = False  # If not, the obstacle came to the robot.
        self._goal = scenario.goal_steps[0].goal
        self._goals_begun = 0
        self._start = scenario.start
        self._rows: list[FloatArray] | None = None
        # On the way to a goal with `upright`: the axis of the tool that has to point up.
        self._up_tool: FloatArray | None = None
        self._max_tilt: float | None = None  # radians
        self._has_exceeded_tilt = False

    @property
    def truth(self) -> FloatArray:
        """The recorded (N, 1 + dof) rows of a time and the true configuration."""
        return np.array(self._rows)

    @property
    def configuration(self) -> FloatArray:
        """The true (dof,) configuration."""
        return self._physics.configuration

    @property
    def T_map_base(self) -> FloatArray:
        """The base's true (3,) pose."""
        return self._physics.configuration[:3]

    def set_goal(self, goal: Goal, robot: Robot) -> None:
        """Note that the `robot`, with what it really holds, now sets off for this goal."""
        self._goal = goal
        self._goals_begun += 1
        self._start = self._physics.configuration
        self._up_tool = None
        if goal.upright:
            self._up_tool = goal.up_tool(robot, self._physics.T_map_link(robot.tool))

    def check(self) -> None:
        """Look for contact and for a tilted tool. Call it after every step of the physics."""
        if self._up_tool is not None and self._goal.upright:
            T_map_tool = self._physics.T_map_link(self._scenario.robot.tool)
            tilt = math.acos(np.clip(T_map_tool[2, :3] @ self._up_tool, -1, 1))
            self._max_tilt = max(self._max_tilt or 0.0, tilt)
            if tilt > self._goal.upright:
                self._has_exceeded_tilt = True
        if self.contact is None and (contact := self._physics.contact()):
            speed = self._physics.closing_speed()
            self.robot_caused_contact = speed > _REST_SPEED
            if self.robot_caused_contact:
                self.contact = f"{contact}, moving towards it at {speed:.2f} m/s"
            else:
                self.contact = f"{contact}, not moving towards it"

    def start_recording(self, time: float) -> None:
        """Begin `truth` anew, with the present configuration."""
        self._rows = []
        self.record(time)

    def stop_recording(self) -> None:
        """Discard `truth`, and add no more to it."""
        self._rows = None

    def record(self, time: float) -> None:
        """Add the present configuration to `truth`, if that is being recorded."""
        if self._rows is not None:
            self._rows.append(np.append(time, self._physics.configuration))

    def evaluate(self, claim: Outcome, goal: FloatArray | None = None) -> RefereeVerdict:
        """Check the outcome that the planner claims against the truth.

        The goal is the (dof,) configuration `goal`, or else the one from `set_goal`.
        """
        errors = self._goal_errors(goal)
        is_tool_goal = goal is None and self._goal.tool is not None
        outcome = self._true_outcome(claim, errors, is_tool_goal)
        if outcome.reason not in (Reason.ARRIVED, Reason.FINISHED):
            number, count = max(self._goals_begun, 1), len(self._scenario.goal_steps)
            outcome = Outcome(outcome.reason, name_failed_goal(outcome.message, number, count))
        return RefereeVerdict(outcome, *errors, self._max_tilt)

    def _true_outcome(self, claim: Outcome, errors: _GoalErrors, is_tool_goal: bool) -> Outcome:
        robot = self._scenario.robot
        subject = "tool" if is_tool_goal else "robot"
        degrees = math.degrees(errors.orientation)
        where = f"{100 * errors.position:.1f} cm and {degrees:.1f} deg from the goal"
        if claim.reason is Reason.START_IN_COLLISION:
            return claim
        if self.contact:
            return Outcome(Reason.CONTACT, self.contact)
        if self._has_exceeded_tilt and self._max_tilt:
            message = f"the tool tilted by {math.degrees(self._max_tilt):.1f} deg"
            return Outcome(Reason.TILTED, message)
        if claim.reason is Reason.FINISHED:
            return Outcome(Reason.FINISHED, f"the last interval ended {where}, without contact")
        if claim.reason is not Reason.ARRIVED:
            return claim
        if np.abs(self._physics.velocity).max() > _REST_SPEED:
            message = "the planner claimed arrival while the robot was moving"
            return Outcome(Reason.MISSED_GOAL, message)
        unobservable = self._unobservable_errors(
            robot.tool if is_tool_goal else robot.description.base.link
        )
        if max(np.subtract(errors, unobservable)) > self._scenario.file.tolerance:
            message = (
                f"the planner claimed arrival {where}, with joints off by up to {errors.joints:.3f}"
            )
            return Outcome(Reason.MISSED_GOAL, message)
        message = f"the referee saw the {subject} stop {where}, without contact"
        return Outcome(Reason.ARRIVED, message)

    def _unobservable_errors(self, link: str) -> _GoalErrors:
        """How far off a link is placed by a perfect estimate, because a sensor's mount is off.

        An estimate is planar, so only the error in position along the floor and in yaw counts.
        """
        position = yaw = 0.0
        if not self._scenario.robot.is_fixed:  # A fixed base does not localize.
            link_map = self._physics.T_map_link(link)[:, 3]
            for frame, T_nominal_sensor in self._mount_errors:
                T_map_nominal = self._physics.T_map_link(frame)
                shift = T_map_nominal @ T_nominal_sensor @ np.linalg.inv(T_map_nominal)
                angle = math.atan2(shift[1, 0] - shift[0, 1], shift[0, 0] + shift[1, 1])
                sensor_map = T_map_nominal[:, 3]
                lever_x, lever_y = (link_map - sensor_map)[:2]
                offset = (shift @ sensor_map - sensor_map)[:2] + angle * np.array(
                    [-lever_y, lever_x]
                )
                position = max(position, float(np.linalg.norm(offset)))
                yaw = max(yaw, abs(angle))
        return _GoalErrors(position, yaw, 0.0)

    def _goal_errors(self, goal: FloatArray | None) -> _GoalErrors:
        robot = self._scenario.robot
        actual = self._physics.configuration
        if goal is None:
            target = robot.with_joints(actual, self._goal.joints)
            target[:3] = self._start[:3] if self._goal.base is None else self._goal.base
        else:
            target = goal
        error = np.abs(robot.difference(target, actual))
        joint_error = float(error[3:].max(initial=0.0))
        if goal is None and self._goal.tool is not None:
            position, orientation = self._goal.tool_errors(self._physics.T_map_link(robot.tool))
            return _GoalErrors(position, orientation, joint_error)
        return _GoalErrors(math.hypot(error[0], error[1]), float(error[2]), joint_error)
