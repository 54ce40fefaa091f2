"""Judges a run from the true state alone. Nothing that it knows reaches the controller."""

import math
from dataclasses import dataclass

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.errors import Reason
from steap_ros.messages.goal import Goal
from steap_ros.messages.outcome import Outcome
from steap_ros.robot.model import Robot
from steap_ros.simulation.physics import Physics
from steap_ros.simulation.scenario import Scenario

_AT_REST = 0.01  # metres or radians a second


@dataclass(frozen=True)
class RefereeVerdict:
    outcome: Outcome
    goal_error_m: float
    goal_error_rad: float
    joint_error_rad: float
    tilt_rad: float | None

    @property
    def success(self) -> bool:
        return self.outcome.reason in (Reason.ARRIVED, Reason.FINISHED)


class Referee:
    """Watches for contact between the robot's and the world's own shapes, and records the true path."""

    def __init__(self, scenario: Scenario, physics: Physics) -> None:
        self._scenario, self._physics = scenario, physics
        self.contact: str | None = None
        self.drove_into_it = False  # If not, the thing came to the robot.
        self.most_tilt: float | None = None  # in radians, on the way to goals with `upright`
        self._rows: list[FloatArray] | None = None
        self._goal, self._start = scenario.stops[0].goal, scenario.start
        self._up_tool: FloatArray | None = None
        self._spilt = False

    @property
    def truth(self) -> FloatArray:
        """(N, 1 + d): the time, then the configuration."""
        return np.array(self._rows)

    @property
    def T_map_base(self) -> FloatArray:
        """(3,) where the robot really is."""
        return self._physics.configuration[:3]

    def expect(self, goal: Goal, robot: Robot) -> None:
        """The `robot`, with what it really holds, now sets off for this goal."""
        self._goal, self._start = goal, self._physics.configuration
        self._up_tool = (
            goal.up_tool(robot, self._physics.T_map_link(robot.tool)) if goal.upright else None
        )

    def watch(self) -> None:
        """Call after every step of the physics."""
        if self._up_tool is not None and self._goal.upright:
            tilt = math.acos(
                np.clip(
                    self._physics.T_map_link(self._scenario.robot.tool)[2, :3] @ self._up_tool,
                    -1,
                    1,
                )
            )
            self.most_tilt, self._spilt = (
                max(self.most_tilt or 0.0, tilt),
                self._spilt or tilt > self._goal.upright,
            )
        if self.contact is None and (contact := self._physics.contact()):
            speed = self._physics.closing_speed()
            self.drove_into_it = speed > _AT_REST
            how = (
                f"moving towards it at {speed:.2f} m/s"
                if self.drove_into_it
                else "not moving towards it"
            )
            self.contact = f"{contact}, {how}"

    def start_recording(self, time: float) -> None:
        self._rows = []
        self.record(time)

    def stop_recording(self) -> None:
        self._rows = None

    def record(self, time: float) -> None:
        if self._rows is not None:
            self._rows.append(np.append(time, self._physics.configuration))

    def rule(self, claim: Outcome, goal: FloatArray | None = None) -> RefereeVerdict:
        """Hold what the controller says against the truth, for a (d,) goal or else the one that is expected."""
        errors = *self._errors(goal), self.most_tilt
        where = f"{100 * errors[0]:.1f} cm and {math.degrees(errors[1]):.1f} deg from the goal"
        if claim.reason is Reason.START_IN_COLLISION:
            return RefereeVerdict(claim, *errors)
        if self.contact:
            return RefereeVerdict(Outcome(Reason.CONTACT, self.contact), *errors)
        if self._spilt and self.most_tilt:
            return RefereeVerdict(
                Outcome(
                    Reason.TILTED, f"the tool tilted by {math.degrees(self.most_tilt):.1f} deg"
                ),
                *errors,
            )
        if claim.reason is Reason.FINISHED:
            return RefereeVerdict(
                Outcome(claim.reason, f"the last interval ended {where}, without contact"), *errors
            )
        if claim.reason is not Reason.ARRIVED:
            return RefereeVerdict(claim, *errors)
        if np.abs(self._physics.velocity).max() > _AT_REST:
            return RefereeVerdict(
                Outcome(
                    Reason.MISSED_GOAL, "the planner claimed arrival while the robot was moving"
                ),
                *errors,
            )
        if max(errors[:3]) > self._scenario.file.tolerance:
            message = (
                f"the planner claimed arrival {where}, with joints off by up to {errors[2]:.3f}"
            )
            return RefereeVerdict(Outcome(Reason.MISSED_GOAL, message), *errors)
        what = "robot" if goal is not None or self._goal.tool is None else "tool"
        return RefereeVerdict(
            Outcome(Reason.ARRIVED, f"the referee saw the {what} stop {where}, without contact"),
            *errors,
        )

    def _errors(self, goal: FloatArray | None) -> tuple[float, float, float]:
        """Of the position and the orientation, of the base or the tool; and the largest of a joint."""
        robot, here, expected = self._scenario.robot, self._physics.configuration, self._goal
        wanted = robot.with_joints(here, expected.joints) if goal is None else goal
        if goal is None:
            wanted[:3] = self._start[:3] if expected.base is None else expected.base
        error = np.abs(robot.difference(wanted, here))
        joints = float(error[3:].max(initial=0.0))
        if goal is None and expected.tool is not None:
            return *expected.tool_errors(self._physics.T_map_link(robot.tool)), joints
        return math.hypot(error[0], error[1]), float(error[2]), joints
