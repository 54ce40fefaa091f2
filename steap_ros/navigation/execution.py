"""The states EXECUTING and REPLANNING: one motion from rest to rest."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from steap_ros.collision.clearance import Clearance
from steap_ros.collision.validation import Fault
from steap_ros.errors import Reason, TaskError
from steap_ros.estimation.arrival import has_settled
from steap_ros.estimation.estimator import Estimator
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.mapping.grid import Region
from steap_ros.messages.goal import Goal
from steap_ros.navigation.inputs import Inputs
from steap_ros.navigation.pace import SlipPacer, stray_sigma
from steap_ros.navigation.replanning import MIN_REPLANNING_HORIZON, Replanner
from steap_ros.navigation.route import Leg
from steap_ros.navigation.state_machine import Event, State
from steap_ros.navigation.task import Task
from steap_ros.navigation.yielding import GIVING_WAY, must_yield
from steap_ros.planning import batch
from steap_ros.planning.executors import Executor
from steap_ros.planning.steap import Steap
from steap_ros.robot.model import Robot
from steap_ros.settings import PlannerSettings
from steap_ros.trajectory.trajectory import Trajectory
from steap_ros.zones.pacing import SpeedPacer, SpeedRules, limited_approach

_STUCK_AFTER = 4.0  # seconds without progress
_MIN_PROGRESS = 0.1  # seconds
_SLOW_PACE = 0.25  # Below this pace for a speed limit, progress is given more time in proportion.
_MIN_SHORTENING = 0.1  # metres
_NEAR_HORIZON = 3.5  # seconds. With no way round, the robot drives up to this near an obstacle.
_MAX_TIME_ON_OLD_PLAN = 0.7  # seconds, while the plan to a new target is searched for
# Seconds. For the tool's tighter tolerance, the base may have to move though it is near enough.
_MIN_TOOL_MOTION = 2.0
_PRECISE_APPROACH_TIME = 2.0  # seconds. A final approach that takes longer has missed the goal.
_HOLD_FORGOTTEN_AFTER = 0.5  # metres
_SIGMA_STEP = 0.02  # metres. When slip has added this much to the sigma, the way is checked again.
_NARROW_SHARE = 0.85  # A way with less of the wanted clearance, or of that at its ends, is narrow.


class Execution:
    """Runs the STEAP loop, and replans when the goal or the world changes.

    It lasts until the robot has to stop, even if one goal preempts another meanwhile.
    """

    def __init__(
        self, loop: Steap, estimator: Estimator, inputs: Inputs, executor: Executor, backs_out: bool
    ) -> None:
        self._backs_out = backs_out
        self.loop = loop
        self._estimator = estimator
        self._inputs = inputs
        self._replanner = Replanner(loop, estimator, inputs.snapshots, executor)
        self._pacer = SlipPacer()
        self._speed_pacer = SpeedPacer()
        self._last_step = math.inf
        self._checked_sigma = loop.objective.position_sigma  # for which the way is wide enough
        self._map_changed = True  # since the last step. It may have, while the plan was made.
        self._map_blocks_plan = False  # since the last step
        self._wants_search = False  # because the plan was made for other settings
        self._redirected_at: float | None = None  # until there is a plan to the new target
        self._shortest_way = math.inf  # metres that any plan to the present target has had left
        self._approaching_since = math.inf  # when the final approach first began

    @property
    def heads_for_target(self) -> bool:
        """Whether the plan leads to the present leg's target, and not to another one."""
        return self._redirected_at is None and not self._backs_out

    @property
    def speed_rules(self) -> SpeedRules:
        """What slows the plan: zones, the speed limit, and a speed scale that has been lowered."""
        planned = self.loop.objective.speed_rules(self._inputs.speed_limit)
        speed_scale = self._settings.speed_scale
        max_pace = min(speed_scale / planned.speed_scale, 1.0)
        return replace(planned, speed_scale=speed_scale, max_pace=max_pace)

    @property
    def _settings(self) -> PlannerSettings:
        return self._inputs.settings.planner

    @property
    def _pace(self) -> float:
        """The share of its speed at which the plan is driven. The hardware node may lower it."""
        return self._own_pace * self._inputs.limits.pace

    @property
    def _own_pace(self) -> float:
        return min(self._pacer.pace, self._speed_pacer.pace)

    def is_urgent(self, task: Task) -> bool:
        """Whether to step early: a search has ended, or the map has just blocked the plan."""
        if task.state is State.REPLANNING:
            return self._replanner.has_result
        return self._map_blocks_plan

    def set_map(self, world: Map) -> None:
        """Go on with another map. The unknown space that the robot stands in is free on it too."""
        robot = self.loop.objective.robot
        here = self._estimator.configuration
        # A thing next to the robot looks like unknown space, and must stay.
        if not self._inputs.sightings.any_standing_within(batch.padded_body(robot, world, here)):
            world = batch.clear_footprint(robot, world, here)
        self.loop.objective = self.loop.objective.with_map(world)
        self.loop.set_plan(self.loop.plan)
        self._note_map_change()

    def update_map(self, world: Map, changed: Sequence[Region]) -> None:
        """The map has changed in place, in these regions."""
        planned_on = self.loop.objective.clearance.world
        if planned_on is not world:  # It is a copy; see `batch.clear_footprint`.
            for region in changed:
                planned_on.obstacle_values[region.slices] = world.obstacle_values[region.slices]
        self.loop.objective.constraints.obstacles.note_change(changed)
        if self.loop.renew_changed_costs():
            self._note_map_change()

    def step(self, task: Task, robot: Robot, now: float) -> Trajectory | None:
        """The next segment to drive, in the map frame. None after an event that stops the robot."""
        assert self._inputs.world is not None
        here = self._estimator.configuration
        task.has_moved = True
        self._follow_shape(robot)
        self._follow_settings()
        if hold := task.hardware_hold:
            if hold.position_map is None:
                hold.position_map = here[:2].copy()
            if math.dist(hold.position_map, here[:2]) > _HOLD_FORGOTTEN_AFTER:
                task.hardware_hold = None

        sigma = stray_sigma(self._estimator, self._inputs, now)
        previous_leg = task.route.leg
        waypoint_count = len(task.route.waypoints)
        plan = self.loop.plan if self.heads_for_target else None
        leg = task.route.update(robot, self._inputs.world, here, self._settings, plan)
        if len(task.route.waypoints) < waypoint_count:
            task.progress_checker.last_progress = now
        if leg is not previous_leg:
            if not self._can_redirect_to(leg):
                task.fire(Event.PLAN_INVALID, now, "")
                return None
            self._replanner.start(leg.target, sigma)
            task.fire(Event.SEARCH_STARTED, now)
            if self._redirected_at is None:
                self._redirected_at = now

        if self._backs_out:
            interruption = Fault("") if self.loop.is_in_final_approach and self._is_out() else None
        else:
            interruption = self._check_room(sigma) or self._replan(task, now, sigma)
        result = interruption or self._step_loop(task, robot, sigma)
        if isinstance(result, Fault):
            task.fire(Event.PLAN_INVALID, now, result.message)
            return None
        result = self._paced(result, now)
        driven = self.loop.plan.retimed(self.loop.plan.times[0], 1 / self._pace)
        if must_yield(driven, self.loop.objective.robot, self._inputs.sightings, now):
            task.fire(Event.WAY_BLOCKED, now, GIVING_WAY)
            return None
        if too_slow := self._check_speed(task, result):
            task.fire(Event.PLAN_INVALID, now, too_slow)
            return None
        self._check_progress(task, now)
        if self._has_settled_at_goal(task, leg, now):
            task.fire(Event.SETTLED_AT_GOAL, now)
            return None
        return result

    def end(self) -> None:
        """Take the plan off the graph, and drop any search."""
        self._estimator.graph.drop_plan()
        self._replanner.cancel()

    def _follow_shape(self, robot: Robot) -> None:
        """Plan and check with the unplanned joints where they are in `robot`."""
        objective = self.loop.objective
        if objective.robot.links is not robot.links:
            constraints = objective.constraints.with_robot(objective.robot.with_shape_of(robot))
            self.loop.objective = replace(objective, constraints=constraints)
            self.loop.set_plan(self.loop.plan)
            self._note_map_change()

    def _follow_settings(self) -> None:
        """Plan with the present settings, and search anew for a wider margin or a higher speed.

        The plan is never timed for a lower speed than before. It is driven at a lower pace.
        """
        planned_for = self.loop.objective.settings
        speed_scale = max(self._settings.speed_scale, planned_for.speed_scale)
        settings = self._settings.model_copy(update={"speed_scale": speed_scale})
        if settings == planned_for:
            return
        self.loop.objective = replace(self.loop.objective, settings=settings)
        is_faster = speed_scale > planned_for.speed_scale
        if is_faster or settings.margin != planned_for.margin:
            self.loop.set_plan(self.loop.plan)
        self._wants_search |= is_faster or settings.margin > planned_for.margin

    def _note_map_change(self) -> None:
        self._map_changed = True
        self._map_blocks_plan = self._is_blocked_nearby()

    def _is_blocked_nearby(self) -> bool:
        return self.loop.objective.constraints.is_blocked(self.loop.plan.head(_NEAR_HORIZON))

    def _can_redirect_to(self, leg: Leg) -> bool:
        """Whether the robot that the loop plans for can drive a new leg without a stop."""
        planned_for = self.loop.objective.robot
        if self._backs_out:
            return False
        if planned_for.has_frozen_joints:
            return not leg.moves_joints(self._estimator.configuration, self._settings)
        return planned_for.upright == leg.robot.upright

    def _is_out(self) -> bool:
        """Whether a robot that backs out has half the clearance that its plan ends with."""
        objective = self.loop.objective
        robot = replace(objective.robot, shrinkage=None)
        world = objective.clearance.world
        ends = np.array([self._estimator.configuration, objective.goal])
        here, at_end = Clearance(robot, world).to_obstacles(ends)
        if world.zones.leaving is not None and self._inputs.world:
            to_zones, to_zones_at_end = Clearance(robot, self._inputs.world).to_zones(ends)
            if to_zones_at_end > 0 and to_zones < to_zones_at_end / 2:
                return False
        return bool(here >= at_end / 2)

    def _check_room(self, stray_sigma: float) -> Fault | None:
        """Stop for a new plan if the way is narrow, and was chosen for wheels that slip less."""
        if stray_sigma < self._checked_sigma + _SIGMA_STEP:
            return None
        self._checked_sigma = stray_sigma
        objective = replace(self.loop.objective, position_sigma=stray_sigma)
        path = self.loop.plan.configurations
        gaps = objective.clearance.to_obstacles(path, objective.wanted_clearance)
        if gaps.min() < _NARROW_SHARE * min(gaps[0], gaps[-1]):
            return Fault("the wheels slip, so a wider way is searched for")
        return None

    def _replan(self, task: Task, now: float, stray_sigma: float) -> Fault | None:
        """Start a search if one is needed, and take up one that has ended. A fault means stop."""
        replanner = self._replanner
        is_stuck = task.progress_checker.stalled_for(now) > _STUCK_AFTER
        map_changed = self._map_changed
        self._map_changed = False
        self._map_blocks_plan = False

        is_unfit = is_stuck or self._wants_search or self.loop.is_too_hasty_for(stray_sigma)
        if task.state is State.EXECUTING and replanner.poll_need(now, is_unfit, map_changed):
            self._wants_search = False
            replanner.start(self.loop.objective.tool_goal or self.loop.objective.goal, stray_sigma)
            task.fire(Event.SEARCH_STARTED, now)
        if task.state is State.REPLANNING and replanner.has_result:
            task.fire(Event.SEARCH_ENDED, now)
            if replanner.finish(now, is_stuck):
                self._redirected_at = None
                task.count_plan(self._estimator.configuration)
                task.progress_checker.min_remaining = math.inf
                if map_changed:
                    task.progress_checker.last_progress = now
                return None

        if self._redirected_at is not None:
            is_late = now - self._redirected_at > _MAX_TIME_ON_OLD_PLAN
            if is_late or task.state is not State.REPLANNING:
                return Fault("")
        if replanner.failure and (is_stuck or self._is_blocked_nearby()):
            return Fault(replanner.failure)
        return None

    def _step_loop(self, task: Task, robot: Robot, stray_sigma: float) -> Trajectory | Fault:
        """While a search runs, the robot coasts on its last plan for as long as that is safe."""
        self._follow_shape(robot)  # A search that has just ended had the shape of its start.
        loop = self.loop
        began = time.perf_counter()
        last_plan = loop.plan
        stamp = self._inputs.odometry.latest_stamp
        if self._estimator.can_advance(stamp):
            result = loop.step(stamp, self._pace, stray_sigma)
            task.step_ms.append(1000 * (time.perf_counter() - began))
        else:  # No measurement is new, but the map may be.
            result = loop.fault() or loop.checked_segment
        may_coast = task.state is State.REPLANNING and last_plan.duration > MIN_REPLANNING_HORIZON
        return loop.coast(last_plan) if isinstance(result, Fault) and may_coast else result

    def _paced(self, segment: Trajectory, now: float) -> Trajectory:
        """The segment, as slow as the slip of the wheels and the speed limits demand."""
        if not self._estimator.robot.is_fixed:
            self._pacer.update(
                self.loop.plan,
                self.loop.objective.clearance,
                self._estimator.odometry_model.slip.assumed,
                now - self._inputs.newest_pose_stamp,
                self._inputs.limits.response_time,
            )
        rules = self.speed_rules
        self._speed_pacer.update(self.loop.plan, rules, self._inputs.limits.response_time)
        if rules and not segment.velocities.any():  # It is the final approach.
            here = self._estimator.configuration
            return limited_approach(segment, here, rules, self._inputs.max_tracking_gain)
        return segment.retimed(segment.times[0], 1 / self._own_pace)

    def _check_speed(self, task: Task, segment: Trajectory) -> str | None:
        """Why to stop and plan more slowly, if the base does not keep up."""
        odometry = self._inputs.odometry
        pace = 0.0 if self._inputs.is_held else self._inputs.limits.pace
        twist = pace * segment.velocities[0, :3]
        limits = self._estimator.robot.max_speed[:3]
        stamp = odometry.latest_stamp
        return task.speed_monitor.add_step(stamp, odometry.at(stamp), twist, limits)

    def _check_progress(self, task: Task, now: float) -> None:
        """Progress shows in the time left, and at the shortest horizon in the distance left.

        Slip can keep adding to the time, so a way that is shorter than ever before counts too.
        """
        error = np.abs(self.loop.objective.goal - self._estimator.configuration)
        distance = float(error @ self._estimator.robot.lipschitz_bounds)
        remaining = self.loop.plan.duration + 2 * min(distance, 1.0)
        progress = task.progress_checker
        excused = max(now - self._last_step, 0) * max(1 - self._speed_pacer.pace / _SLOW_PACE, 0)
        progress.last_progress = min(progress.last_progress + excused, now)
        self._last_step = now
        if remaining < progress.min_remaining - _MIN_PROGRESS:
            if math.isfinite(progress.min_remaining):  # A new plan is not progress in itself.
                progress.last_progress = now
            progress.min_remaining = remaining
        if not self.heads_for_target:
            self._shortest_way = math.inf
        elif (way := self.loop.plan.length) < self._shortest_way - _MIN_SHORTENING:
            if math.isfinite(self._shortest_way):
                progress.last_progress = now
            self._shortest_way = way
        patience = self._settings.patience
        if progress.stalled_for(now) > patience:
            raise TaskError(
                Reason.STALLED, f"the robot got no nearer to the goal in {patience:g} s"
            )

    def _has_settled_at_goal(self, task: Task, leg: Leg, now: float) -> bool:
        if task.route.waypoints or not self.heads_for_target:
            self._approaching_since = math.inf
            return False
        if isinstance(leg.target, Goal) and now < task.phase_began + _MIN_TOOL_MOTION:
            return False
        if not self.loop.is_in_final_approach:
            return False
        self._approaching_since = min(self._approaching_since, now)
        task.has_missed |= now - self._approaching_since > _PRECISE_APPROACH_TIME
        here = self._estimator.configuration
        velocity = self._inputs.velocity()
        target = self.loop.target
        return has_settled(leg.robot, here, target, velocity, self._settings, task.has_missed)
