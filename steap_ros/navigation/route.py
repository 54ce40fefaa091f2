"""A goal's waypoints: which configuration to head for next, and how much of the way is left."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.collision.clearance import Clearance
from steap_ros.errors import Reason, TaskError
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.messages.goal import Goal
from steap_ros.navigation.waypoints import count_passed, farthest_in_line
from steap_ros.planning import batch
from steap_ros.planning.backing_out import plan_backing_out
from steap_ros.planning.constraints.constraint_set import ConstraintSet
from steap_ros.robot.model import Robot
from steap_ros.settings import PlannerSettings
from steap_ros.trajectory.timing import MIN_PLAN_DURATION, GraphSize
from steap_ros.trajectory.trajectory import Trajectory
from steap_ros.zones.zone import NO_SPEED_LIMIT, SpeedLimit

_MAX_REPORTED_CLEARANCE = 0.5  # metres
_CORNER_SHARE = 0.6  # of the waypoints' tolerance, by which a leg may cut a corner
_EXTENSION_TIME = 2 * MIN_PLAN_DURATION  # seconds at full speed before the end of a leg
_SAMPLES_PER_STEP = 5
_SAMPLES_PER_TOLERANCE = 4
_MAX_SAMPLES = 2000

# A (d,) configuration, or a goal for the tool, for which the planner chooses the configuration.
Target = FloatArray | Goal


@dataclass(frozen=True, eq=False)
class Leg:
    """The part of a route up to a waypoint, or up to the goal."""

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
class Remainder:
    """What is left of a route, and the robot's clearance, in metres and seconds."""

    distance_left: float
    time_left: float
    clearance: float


class Route:
    """The waypoints that are still to be passed, and the leg that the robot is on.

    Joints that the goal does not name end where they are, or at their `posture` if that is free.
    """

    def __init__(
        self,
        request: Goal,
        stops_at_waypoints: bool = False,
        posture: Mapping[str, float] | None = None,
    ) -> None:
        self.posture = dict(posture or {})  # Once there is a leg, it is where those joints end.
        self.waypoints = [np.array(pose, dtype=float) for pose in request.waypoints]
        self.leg: Leg | None = None  # None until the robot knows where it is
        self.plan_starts: list[FloatArray] = []  # (2,) each, for the plans since the last waypoint
        self._request = request
        self._stops_at_waypoints = stops_at_waypoints
        self._end = 0  # the index of the waypoint at which the leg ends, or their number
        self._may_extend = True  # False while the leg ends at a waypoint that a plan had missed
        self._last_position: FloatArray | None = None  # (2,) while the robot follows a plan

    def update(
        self,
        robot: Robot,
        world: Map,
        here: FloatArray,
        settings: PlannerSettings,
        plan: Trajectory | None = None,
    ) -> Leg:
        """The leg for a robot at a (d,) configuration. It is the same object until it changes.

        A leg takes in all the waypoints that lie along its straight way, and it is extended before
        the robot has to slow down for its end. If the `plan` that the robot follows to that end
        misses a waypoint, the leg ends there instead.
        The first call raises `TaskError` if the goal or any waypoint is in a wall.
        """
        if self.leg:
            robot, final_target = self.leg.robot, self.leg.final_target
        else:
            robot, final_target = self._resolve(robot, world, here)
        tolerance = settings.waypoint_tolerance
        self._drop_passed(here[:2], tolerance, is_driving=plan is not None)
        if self.leg is None:
            self._may_extend = not self._stops_at_waypoints
            end = self._farthest_end(here, final_target, tolerance) if self._may_extend else 0
        elif plan is None:  # The search for this leg must get the time to end.
            end = self._end
        elif (missed := self._first_missed(plan, tolerance)) is not None:
            self._may_extend = False
            end = missed
        else:
            end = self._extended_end(self.leg, here, settings)
        if self.leg is None or end != self._end:
            self._end = end
            target = final_target
            if end < len(self.waypoints):
                target = _at_waypoint(self.waypoints[end], robot, world, here, final_target)
            self.leg = Leg(robot, target, final_target)
        return self.leg

    def progress(
        self, clearance: Clearance, here: FloatArray, plan: Trajectory | None, speed: float
    ) -> Remainder:
        """Beyond the end of the plan, the way is taken to be straight and driven at `speed` m/s."""
        beyond = self.waypoints if plan is None else self.waypoints[self._end :]
        corners = [here if plan is None else plan.configurations[-1], *beyond]
        if self._request.position_map is not None and (plan is None or beyond):
            corners.append(self._request.position_map)
        steps = np.diff([corner[:2] for corner in corners], axis=0)
        unplanned = float(np.linalg.norm(steps, axis=1).sum())
        return Remainder(
            distance_left=unplanned + (plan.length if plan else 0.0),
            time_left=unplanned / speed + (plan.duration if plan else 0.0),
            clearance=float(clearance.to_obstacles(here, _MAX_REPORTED_CLEARANCE)[0]),
        )

    def describe_leg(self) -> str:
        """The end of a failure's message, which says where among the waypoints it happened."""
        total = len(self._request.waypoints)
        if not (total and self.leg):
            return ""
        passed = total - len(self.waypoints)
        is_last = self._end >= len(self.waypoints)
        target = "the goal" if is_last else f"waypoint {passed + self._end + 1}"
        return f" (on the way to {target}, with {passed} of {total} waypoints passed)"

    def _drop_passed(self, position: FloatArray, tolerance: float, is_driving: bool) -> None:
        """Drop the waypoints that the robot has passed since the last update."""
        before = self._last_position if is_driving else None
        self._last_position = position.copy()
        if not self.waypoints:
            return
        path = np.linspace(position if before is None else before, position, _SAMPLES_PER_STEP)
        if count := count_passed(path, np.array(self.waypoints)[:, :2], tolerance):
            del self.waypoints[:count]
            self.plan_starts.clear()
            self._end -= count
            if self._end < 0:
                self.leg = None

    def _farthest_end(self, here: FloatArray, final_target: Target, tolerance: float) -> int:
        if not self.waypoints:
            return 0
        goal = [] if isinstance(final_target, Goal) else [final_target[:3]]
        poses = np.array([*self.waypoints, *goal])
        return farthest_in_line(here[:2], poses, _CORNER_SHARE * tolerance)

    def _extended_end(self, leg: Leg, here: FloatArray, settings: PlannerSettings) -> int:
        """A later end, if the present one is near and the gain is worth a search."""
        if not self._may_extend or self._end >= len(self.waypoints):
            return self._end
        end_map = self.waypoints[self._end][:2]
        speed = settings.speed_scale * leg.robot.max_speed[:2].max()
        if math.dist(here[:2], end_map) > speed * _EXTENSION_TIME:
            return self._end
        tolerance = settings.waypoint_tolerance
        end = self._farthest_end(here, leg.final_target, tolerance)
        is_goal = end == len(self.waypoints)
        is_worthwhile = is_goal or math.dist(self.waypoints[end][:2], end_map) > tolerance / 2
        return end if end > self._end and is_worthwhile else self._end

    def _first_missed(self, plan: Trajectory, tolerance: float) -> int | None:
        """The index of the first waypoint before the leg's end that the plan does not pass."""
        if not self._end:
            return None
        count = 2 + math.ceil(_SAMPLES_PER_TOLERANCE * plan.length / tolerance)
        path = plan.at(np.linspace(plan.times[0], plan.times[-1], min(count, _MAX_SAMPLES)))[:, :2]
        passed = count_passed(path, np.array(self.waypoints[: self._end])[:, :2], tolerance)
        return passed if passed < self._end else None

    def _resolve(self, robot: Robot, world: Map, here: FloatArray) -> tuple[Robot, Target]:
        """The robot under the goal's constraint, and the final target."""
        request = self._request
        constrained = request.constrain_robot(robot, here)
        final_target: Target = request
        if request.tool is None:
            final_target = self._end_configuration(robot, world, here)
        first_number = len(request.waypoints) - len(self.waypoints) + 1
        targets: dict[str, Target] = {
            f"waypoint {number}": _at_waypoint(pose, constrained, world, here, final_target)
            for number, pose in enumerate(self.waypoints, start=first_number)
        }
        targets["the goal"] = final_target
        for name, target in targets.items():
            if isinstance(target, Goal):
                continue
            if collision := Clearance(robot, world, [target]).describe_static(target):
                raise TaskError(Reason.GOAL_IN_COLLISION, f"{name} is in collision: {collision}")
        ends = () if isinstance(final_target, Goal) else final_target[3:].tolist()
        named = {robot.resolve_mimic(name).joint for name in request.joints}
        self.posture = {
            name: position
            for name, position in zip(robot.joint_names, ends, strict=False)
            if name not in named
        }
        return constrained, final_target

    def _end_configuration(self, robot: Robot, world: Map, here: FloatArray) -> FloatArray:
        """(d,) for a goal without a tool. Only a drive that may tilt the tool takes the posture."""
        request = self._request
        if self.posture and request.base is not None and request.upright is None:
            end = request.configuration(robot, robot.with_joints(here, self.posture))
            if not Clearance(robot, world, [end]).describe(end):
                return end
        return request.configuration(robot, here)


def plan_route(
    robot: Robot,
    world: Map,
    here: FloatArray,
    goal: Goal,
    settings: PlannerSettings,
    size: GraphSize,
    speed_limit: SpeedLimit = NO_SPEED_LIMIT,
) -> list[batch.Plan]:
    """Plans from rest to rest: to each waypoint, and to the goal. Raises `TaskError`.

    They are timed to keep to the map's speed zones, and to the `speed_limit`.
    """
    way_out = plan_backing_out(goal.constrain_robot(robot, here), world, here, settings)
    route = Route(goal, stops_at_waypoints=True)
    if way_out:
        route.update(robot, world, here, settings)  # What the goal leaves out stays as it is here.
        here = way_out.trajectory.configurations[-1]
    batch.check_endpoints(robot, world, here)
    if route.waypoints:
        size = GraphSize()  # A given size is meant for a single plan.
    plans: list[batch.Plan] = []
    while not plans or route.waypoints:
        leg = route.update(robot, world, here, settings)
        try:
            plans.append(batch.plan(leg.robot, world, here, leg.target, settings, size))
        except TaskError as error:
            raise TaskError(error.reason, f"{error}{route.describe_leg()}") from None
        here = plans[-1].trajectory.configurations[-1]
    return [
        replace(one, trajectory=one.objective.speed_rules(speed_limit).slowed(one.trajectory))
        for one in ([way_out, *plans] if way_out else plans)
    ]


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
