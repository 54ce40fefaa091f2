"""A goal's waypoints: which configuration to head for next, and how much of the way is left."""

import math
from dataclasses import dataclass

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.collision.clearance import Clearance
from steap_ros.errors import Reason, TaskError
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.messages.goal import Goal
from steap_ros.planning import batch
from steap_ros.planning.constraints.constraint_set import ConstraintSet
from steap_ros.robot.model import Robot
from steap_ros.settings import PlannerSettings
from steap_ros.trajectory.timing import GraphSize
from steap_ros.trajectory.trajectory import Trajectory

_MAX_REPORTED_CLEARANCE = 0.5  # metres

# A (d,) configuration, or a goal for the tool, for which the planner chooses the configuration.
Target = FloatArray | Goal


@dataclass(frozen=True, eq=False)
class Leg:
    """The part of a route up to the next waypoint, or up to the goal."""

    robot: Robot  # with the goal's `upright`
    target: Target  # where this leg ends
    final_target: Target  # where the route ends

    def moves_joints(self, here: FloatArray, settings: PlannerSettings) -> bool:
        """Whether this leg or the goal needs the arm to move from a (d,) configuration."""
        if isinstance(self.final_target, Goal):
            return True
        targets = np.array([self.target, self.final_target])
        joint_changes = np.abs(self.robot.difference(targets, here)[:, 3:])
        return bool(joint_changes.max(initial=0) >= settings.joint_tolerance / 4)


@dataclass(frozen=True)
class Progress:
    """The action's feedback, in metres and seconds."""

    distance_left: float
    time_left: float
    clearance: float


class Route:
    """The waypoints that are still to be passed, and the leg that the robot is on."""

    def __init__(self, request: Goal) -> None:
        self.waypoints = [np.array(pose, dtype=float) for pose in request.waypoints]
        self.leg: Leg | None = None  # None until the robot knows where it is
        self.plan_starts: list[FloatArray] = []  # (2,) each, for the plans of this leg
        self._request = request

    def update(self, robot: Robot, world: Map, here: FloatArray, settings: PlannerSettings) -> Leg:
        """The leg for a robot at a (d,) configuration. It is the same object until it changes.

        The first call raises `TaskError` if the goal or any waypoint is in a wall.
        """
        if self.leg:
            robot, final_target = self.leg.robot, self.leg.final_target
        else:
            robot, final_target = self._resolve(robot, world, here)
        tolerance = settings.waypoint_tolerance
        while self.waypoints and math.dist(self.waypoints[0][:2], here[:2]) < tolerance:
            del self.waypoints[0]
            self.plan_starts.clear()
            self.leg = None
        if self.leg is None:
            target = final_target
            if self.waypoints:
                target = _at_waypoint(self.waypoints[0], robot, world, here, final_target)
            self.leg = Leg(robot, target, final_target)
        return self.leg

    def progress(
        self, clearance: Clearance, here: FloatArray, plan: Trajectory | None, speed: float
    ) -> Progress:
        """Beyond the end of the plan, the way is taken to be straight and driven at `speed` m/s."""
        corners = [here if plan is None else plan.configurations[-1], *self.waypoints]
        if self._request.position_map is not None and (plan is None or self.waypoints):
            corners.append(self._request.position_map)
        steps = np.diff([corner[:2] for corner in corners], axis=0)
        unplanned = float(np.linalg.norm(steps, axis=1).sum())
        return Progress(
            distance_left=unplanned + (plan.length if plan else 0.0),
            time_left=unplanned / speed + (plan.duration if plan else 0.0),
            clearance=float(clearance.to_obstacles(here, _MAX_REPORTED_CLEARANCE)[0]),
        )

    def _resolve(self, robot: Robot, world: Map, here: FloatArray) -> tuple[Robot, Target]:
        """The robot under the goal's constraint, and the final target."""
        request = self._request
        constrained = request.constrain_robot(robot, here)
        final_target = request if request.tool is not None else request.configuration(robot, here)
        targets: dict[str, Target] = {
            f"waypoint {number}": _at_waypoint(pose, constrained, world, here, final_target)
            for number, pose in enumerate(self.waypoints, start=1)
        }
        targets["the goal"] = final_target
        for name, target in targets.items():
            if isinstance(target, Goal):
                continue
            if collision := Clearance(robot, world, [target]).describe_static(target):
                raise TaskError(Reason.GOAL_IN_COLLISION, f"{name} is in collision: {collision}")
        return constrained, final_target


def plan_route(
    robot: Robot,
    world: Map,
    here: FloatArray,
    goal: Goal,
    settings: PlannerSettings,
    size: GraphSize,
) -> list[batch.Plan]:
    """Plans from rest to rest: to each waypoint, and to the goal. Raises `TaskError`."""
    batch.check_endpoints(robot, world, here)
    route = Route(goal)
    if route.waypoints:
        size = GraphSize()  # A given size is meant for a single plan.
    plans: list[batch.Plan] = []
    while not plans or route.waypoints:
        leg = route.update(robot, world, here, settings)
        plans.append(batch.plan(leg.robot, world, here, leg.target, settings, size))
        here = plans[-1].trajectory.configurations[-1]
    return plans


def _at_waypoint(
    T_map_base: FloatArray, robot: Robot, world: Map, here: FloatArray, final_target: Target
) -> FloatArray:
    """(d,) with the first posture that is free there: the goal's, the present one, or home."""
    clearance = Clearance(robot, world)
    home = ConstraintSet(clearance).project_sample(robot.home)
    postures = final_target, np.clip(here, robot.lower, robot.upper), home
    options = np.array(
        [np.append(T_map_base, one[3:]) for one in postures if isinstance(one, np.ndarray)]
    )
    return options[(clearance.to_nearest(options) >= 0).argmax()]
