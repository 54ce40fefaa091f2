"""From a goal to a named outcome: it holds the estimate and the goal, and runs the goal's state."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from steap_ros.collision.clearance import Clearance
from steap_ros.errors import InputError, Reason, TaskError
from steap_ros.estimation.arrival import require_upright
from steap_ros.estimation.consistency import ConsistencyMonitor
from steap_ros.estimation.estimator import Estimator
from steap_ros.estimation.external_pose import RELOCALIZATION
from steap_ros.geometry import se2
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.mapping.grid import Region
from steap_ros.messages.goal import Goal
from steap_ros.messages.outcome import Outcome, Phase
from steap_ros.messages.poses import PoseMeasurement
from steap_ros.messages.scene import Scene, SceneChange
from steap_ros.navigation.belief import Belief
from steap_ros.navigation.confirmation import confirm_arrival
from steap_ros.navigation.execution import Execution
from steap_ros.navigation.initial_planning import InitialPlanner
from steap_ros.navigation.inputs import ARM_IS_CARRIED, Inputs
from steap_ros.navigation.route import Remainder
from steap_ros.navigation.state_machine import Event, State
from steap_ros.navigation.task import HardwareHold, PostureMemory, Task, blocked_message
from steap_ros.planning.batch import Plan
from steap_ros.planning.executors import Executor
from steap_ros.planning.steap import Steap
from steap_ros.robot.attached_objects import with_attached_objects
from steap_ros.robot.model import Robot
from steap_ros.robot.unplanned.posing import moves_the_arm, with_unplanned_joints
from steap_ros.settings import Settings
from steap_ros.trajectory.timing import GraphSize
from steap_ros.trajectory.trajectory import Trajectory
from steap_ros.zones.annotated_map import NO_ZONES, AnnotatedMap
from steap_ros.zones.zone import Zone, keep_out_zones, name_zones

_MAX_SOLVER_FAILURES = 3  # for one goal
_SCENE_DELAY = 1.0  # seconds that the mapper needs to mask the objects of a new scene
_ITERATIONS_AT_REST = 3


class Navigator:
    """Give it `inputs`, poses, a map and a goal, and call `step` at a steady rate."""

    loop_type = Steap

    def __init__(self, robot: Robot, settings: Settings, executor: Executor) -> None:
        self.robot = robot  # with the objects that the scene has in its hand
        self.scene = Scene()
        self._zones = NO_ZONES
        self.inputs = Inputs(robot, settings)
        self.belief = Belief(robot, self.inputs, settings.planner, settings.localizer.is_external)
        self.task: Task | None = None
        self._unloaded_robot = robot
        self._settings = settings.planner
        self._dry_run = settings.drivers.dry_run
        self._executor = executor
        self._now = -math.inf  # of the last step
        self._scene_changed_at = -math.inf
        self._initial_planner = InitialPlanner(self.inputs, settings, executor)
        self._execution: Execution | None = None  # while the goal's phase is MOVING
        self._consistency: ConsistencyMonitor | None = None  # from setting off until the goal ends
        self._dry_run_plan: Trajectory | None = None
        self._memory = PostureMemory()

    @property
    def estimator(self) -> Estimator | None:
        return self.belief.estimator

    @property
    def zones(self) -> Mapping[str, Zone]:
        return self._zones.zones

    @property
    def plan(self) -> Trajectory | None:
        """What is left to drive of this leg, or else a dry run's plan, in the map frame."""
        if self._execution and self.estimator:
            return self.estimator.graph.plan
        return self._dry_run_plan

    @property
    def progress(self) -> Remainder | None:
        """How much of the goal is left; None without a goal or an estimate."""
        if not (self.task and self.estimator and self.inputs.world):
            return None
        plan = self.plan if self._execution and self._execution.heads_for_target else None
        if plan and self._execution:
            plan = self._execution.speed_rules.slowed(plan)
        clearance = Clearance(self.robot, AnnotatedMap.of(self.inputs.world).with_zones({}))
        speed = self._settings.speed_scale * self.robot.max_speed[:2].max()
        return self.task.route.progress(clearance, self.estimator.configuration, plan, speed)

    @property
    def is_urgent(self) -> bool:
        """Whether to `step` now, without waiting for the next step's time."""
        return bool(self.task and self._execution and self._execution.is_urgent(self.task))

    def go_to(self, goal: Goal, size: GraphSize | None = None) -> Task:
        """Take a goal in place of any other. A robot that is moving goes on without a stop."""
        goal.check(self.robot)
        state = State.WAITING_FOR_INPUTS
        if self.task:
            if self.task.phase is Phase.MOVING:
                state = self.task.state
            self._memory.note_end(self.task, Reason.PREEMPTED)
            self.task.end(Outcome(Reason.PREEMPTED, "a new goal took over"))
        self._initial_planner.reset()
        self._dry_run_plan = None
        self.task = Task(goal, size or GraphSize(), state, self._drop_plans, self._memory.posture)
        return self.task

    def end_goal(self, reason: Reason, message: str) -> None:
        """End the goal, if there is one. From now on `step` says stop."""
        self._drop_plans()
        self._consistency = None
        if self.task:
            self._memory.note_end(self.task, reason)
            self.task.end(Outcome(reason, message))
        self.task = None

    def step(self, now: float) -> Trajectory | None:
        """Update the estimate and the plan.

        Returns the checked segment to drive, in the odometry frame. None means stop.
        """
        if now < self._now:
            self.end_goal(Reason.INCONSISTENT, "the clock jumped back")
            self.reset_estimate(-math.inf)
            self.inputs.driven_until = min(self.inputs.driven_until, now)
        self._now = now
        try:
            segment_map = self._step(now)
        except TaskError as error:
            where = self.task.route.describe_leg() if self.task else ""
            self.end_goal(error.reason, f"{error}{where}")
            return None
        except np.linalg.LinAlgError as error:
            self._recover_from_solver_failure(f"the solver failed: {error}")
            return None
        if segment_map is None or self.estimator is None:
            return None
        self.inputs.driven_until = now + 1 / self._settings.rate
        return segment_map.transformed(se2.inverse(self.estimator.T_map_odom))

    def apply_settings(self, settings: Settings) -> None:
        """Take other values of the live settings. They hold for the present goal too."""
        self._settings = settings.planner
        self.inputs.settings = settings
        self.belief.apply_settings(settings.planner)
        self._initial_planner.apply_settings(settings.planner)

    def set_map(self, world: Map, changed: Sequence[Region] | None = None) -> None:
        """Take a new map, or note where the present one has `changed` in place."""
        self.inputs.snapshots.note_change(changed)
        if changed is None:
            self._initial_planner.note_new_map()
            self._use_map(world)
        elif self._execution and self.inputs.world:
            self._execution.update_map(self.inputs.world, changed)

    def add_pose(self, pose: PoseMeasurement) -> None:
        """Take a pose from the localizer, and check it against the odometry."""
        if not (self.belief.add_pose(pose) and self._consistency):
            return
        if self.belief.is_external:  # Its pose is the odometry with steps, and cannot check that.
            return
        T_odom_base = self.inputs.odometry.at(pose.stamp)
        disagreement = self._consistency.check_pose(pose, T_odom_base, self.inputs.odometry_noise)
        if not disagreement:
            return
        self._consistency = None
        # The estimate may have diverged first, and stopped the robot. That excuses nothing.
        was_moved_at_rest = not (self._execution or disagreement.wheels_went_farther)
        if disagreement.pushed or was_moved_at_rest:
            self._fire(Event.INPUT_MISSING, disagreement.message)
        else:
            self.end_goal(Reason.INCONSISTENT, disagreement.message)

    def reset_estimate(self, now: float) -> None:
        """The robot is not where it was thought to be, so restart the estimate from later poses."""
        if self.task and self.task.phase is not Phase.WAITING:
            self.end_goal(Reason.POSE_RESET, "the robot's pose was set anew while it was under way")
        self._drop_plans()
        self._consistency = None
        self._dry_run_plan = None
        self.belief.reset(now)

    def on_hardware_hold(self, why: str) -> None:
        """The hardware node refuses the plan. Retry after a pause, until `blocked_timeout`."""
        task = self.task
        if not (task and self.estimator and self._execution):
            return
        if task.hardware_hold is None:
            task.hardware_hold = HardwareHold(self._now)
        del task.route.plan_starts[-1:]  # That plan was not at fault.
        task.fire(Event.WAY_BLOCKED, self._now, why)
        self._initial_planner.postpone(self._now)
        timeout = self._settings.blocked_timeout
        if self._now - task.hardware_hold.since > timeout:
            message = blocked_message(timeout, why) + task.route.describe_leg()
            self.end_goal(Reason.BLOCKED, message)

    def change_scene(self, change: SceneChange) -> None:
        """Change the known objects. Raises `InputError`, and changes nothing, if that fails."""
        scene = self._changed_scene(change)
        if scene.attached is not self.scene.attached:
            is_moving = self._execution or (self.estimator and not self.inputs.is_still())
            if is_moving:
                raise InputError("what is in the hand can change only while the robot stands")
        self.set_scene(scene)

    def imagine(self, change: SceneChange) -> tuple[Robot, Map]:
        """The robot and the map as they would be after a change of the known objects."""
        assert self.inputs.world is not None
        scene = self._changed_scene(change)
        robot = self.robot if scene.attached is self.scene.attached else self._robot_holding(scene)
        return robot, self._annotated(self.inputs.world).with_named_objects(scene.objects)

    def set_scene(self, scene: Scene) -> None:
        """Replace the known objects. With other objects in the hand, the goal is planned anew."""
        if scene.attached is not self.scene.attached:
            self.robot = self._robot_holding(scene)
            self._fire(Event.PLAN_INVALID, "")
            self._initial_planner.reset()
            self._memory.posture = {}
            if self.task:
                self.task.route.leg = None
                self.task.route.posture = {}
        self.scene = scene
        self._scene_changed_at = self._now
        if self.inputs.world:
            self._use_map(self.inputs.world)

    def set_zones(self, zones: Mapping[str, Zone]) -> None:
        """Replace the zones. They hold for a search and for a plan that are under way too."""
        has_other_keep_outs = keep_out_zones(zones) != keep_out_zones(self.zones)
        self._zones = replace(self._zones, zones=zones)
        if not self.inputs.world:
            return
        if has_other_keep_outs:
            self._initial_planner.note_new_map()
            self._stop_for_zones(self.inputs.world)
        self._use_map(self.inputs.world)

    def move_unplanned_joints(self, positions: Mapping[str, float]) -> None:
        """Follow a head or a gripper without a stop. Stop for a joint that carries the arm."""
        before = self.robot
        self._unloaded_robot = with_unplanned_joints(self._unloaded_robot, positions)
        self.robot = with_unplanned_joints(before, positions)
        is_arm_moved = moves_the_arm(before, self.robot)
        if is_arm_moved:
            self.inputs.arm_carried_at = self._now
            self._fire(Event.INPUT_MISSING, ARM_IS_CARRIED)
            self._drop_plans()
            self.belief.set_robot(self._unloaded_robot)
        if self.task and (leg := self.task.route.leg):
            reshaped = replace(leg, robot=leg.robot.with_shape_of(self.robot))
            self.task.route.leg = None if is_arm_moved else reshaped

    def _step(self, now: float) -> Trajectory | None:
        task = self.task
        missing = self.inputs.missing_input(now)
        if task:
            task.start_timers(now)
            self._check_inputs(task, missing, now)
        estimator = self.belief.current(now)
        if estimator is None:
            return None
        if task and task.route.leg:
            require_upright(task.route.leg.robot, estimator.configuration)
        if task and self._execution:
            return self._execute(task, self._execution, estimator, now)

        stamp = self.inputs.odometry.latest_stamp
        if estimator.can_advance(stamp):
            try:
                estimator.advance(stamp)
                estimator.graph.optimize(_ITERATIONS_AT_REST)
            except np.linalg.LinAlgError:  # There is no plan in the graph to blame.
                self.belief.drop()
                raise
            if task and not missing:
                self._step_at_rest(task, estimator, now)
            elif not task and self._memory.posture and self.inputs.is_still():
                self._memory.note_rest(estimator.configuration[3:], self._settings.joint_tolerance)
        return None

    def _check_inputs(self, task: Task, missing: str | None, now: float) -> None:
        """Stop for an input that is missing or in doubt, and raise `TaskError` if that lasts."""
        inputs = self.inputs
        if self._consistency and self._execution:
            stamp = inputs.odometry.latest_stamp
            if disagreement := self._consistency.check_step(stamp, inputs.odometry.at(stamp)):
                raise TaskError(Reason.INCONSISTENT, disagreement)
        if jump := self.belief.pending_jump:
            if jump.exceeds(RELOCALIZATION) and task.phase is not Phase.WAITING:
                raise TaskError(Reason.POSE_RESET, f"{jump} while the robot was under way")
            task.fire(Event.INPUT_MISSING, now, str(jump))
        if missing:
            reason = Reason.INPUT_LOST if task.has_moved else Reason.NOT_READY
            self._wait_for_input(task, now, reason, missing)
        if self.estimator and self.estimator.has_diverged:
            task.fire(Event.INPUT_MISSING, now, "the localizer's poses contradicted the estimate")

    def _execute(
        self, task: Task, execution: Execution, estimator: Estimator, now: float
    ) -> Trajectory | None:
        return execution.step(task, self.robot, now)

    def _step_at_rest(self, task: Task, estimator: Estimator, now: float) -> None:
        if not self.inputs.is_still():
            message = "the robot is told to stand still, but it keeps moving"
            self._require_patience(task, now, Reason.NOT_READY, message)
        elif task.state is State.CONFIRMING:
            if outcome := confirm_arrival(task, estimator, self.inputs, self._settings, now):
                self.end_goal(outcome.reason, outcome.message)
        elif now >= min(self._scene_changed_at, task.phase_began) + _SCENE_DELAY:
            self._plan_from_rest(task, estimator, now)

    def _plan_from_rest(self, task: Task, estimator: Estimator, now: float) -> None:
        assert self.inputs.world is not None
        here = estimator.configuration
        previous_leg = task.route.leg
        leg = task.route.update(self.robot, self.inputs.world, here, self._settings)
        if leg is not previous_leg:
            self._initial_planner.reset()
        if not self.inputs.arm_ready and leg.moves_joints(here, self._settings):
            message = (
                "the goal moves joints, but nothing subscribes to the arm's commands, "
                "or its controller is not active"
            )
            self._wait_for_input(task, now, Reason.NOT_READY, message)
        elif plan := self._initial_planner.step(task, leg, estimator, now):
            self._set_off(task, plan, estimator, now)

    def _set_off(self, task: Task, plan: Plan, estimator: Estimator, now: float) -> None:
        if self._dry_run:
            rules = replace(plan.objective.speed_rules(self.inputs.speed_limit), zones=self._zones)
            self._dry_run_plan = rules.slowed(plan.trajectory)
            seconds = self._dry_run_plan.duration
            message = f"a dry run: the plan takes {seconds:.1f} s, and nothing was sent"
            self.end_goal(Reason.PLANNED, message)
            return
        task.count_plan(estimator.configuration)
        if not plan.backs_out:
            task.first_plan = task.first_plan or plan.trajectory
        loop = self.loop_type(estimator, plan)  # If this raises, the goal is still PLANNING.
        task.fire(Event.PLAN_FOUND, now)
        self._consistency = self._consistency or ConsistencyMonitor(self.robot)
        self._execution = Execution(loop, estimator, self.inputs, self._executor, plan.backs_out)

    def _wait_for_input(self, task: Task, now: float, reason: Reason, message: str) -> None:
        task.fire(Event.INPUT_MISSING, now, message)
        self._require_patience(task, now, reason, message)

    def _require_patience(self, task: Task, now: float, reason: Reason, message: str) -> None:
        """Raise `TaskError` once the goal has made no progress for `planner.patience` seconds."""
        if task.progress_checker.stalled_for(now) > self._settings.patience:
            raise TaskError(reason, message)

    def _recover_from_solver_failure(self, message: str) -> None:
        """Stop, and plan again. An estimate that fails without the plan too starts anew."""
        self._fire(Event.PLAN_INVALID, message)
        self._drop_plans()
        if self.estimator and not self.estimator.is_solvable():
            self.belief.drop()
        if self.task:
            self.task.solver_failures += 1
            if self.task.solver_failures > _MAX_SOLVER_FAILURES:
                self.end_goal(Reason.SOLVER_FAILED, message)

    def _stop_for_zones(self, world: Map) -> None:
        """Plan anew from rest if the robot is in a keep-out zone, or is on its way out of one."""
        if not (self._execution and self.estimator):
            return
        clearance = Clearance(self.robot, self._annotated(world))
        here = self.estimator.configuration
        if clearance.to_zones(here)[0] < 0:  # Its cost would drag the estimate along.
            names = self._zones.touched_by(clearance.spheres_in_map(here))
            self._fire(Event.PLAN_INVALID, f"the robot is in {name_zones(names)}")
        elif self._execution.loop.objective.clearance.world.zones.leaving is not None:
            self._fire(Event.PLAN_INVALID, "")

    def _annotated(self, world: Map) -> AnnotatedMap:
        """The map with the known objects and the zones, whose layers are kept while they fit."""
        if self._zones.extent != world.grid:
            self._zones = replace(self._zones, extent=world.grid)
        named = AnnotatedMap.of(world).with_named_objects(self.scene.objects)
        return replace(named, zones=self._zones)

    def _changed_scene(self, change: SceneChange) -> Scene:
        here = self.belief.configuration
        uses_hand = change.attach or change.detach or change.add_to_hand
        link = self.robot.tool if uses_hand else self.robot.description.base.link
        T_map_link = None if here is None else self.robot.T_map_link(link, here)
        return self.scene.with_change(change, T_map_link)

    def _robot_holding(self, scene: Scene) -> Robot:
        here = self.belief.configuration
        posture = self._unloaded_robot.home if here is None else here
        return with_attached_objects(self._unloaded_robot, scene.attached, posture)

    def _use_map(self, world: Map) -> None:
        world = self._annotated(world)
        self.inputs.world = world
        if self.estimator:
            self.estimator.set_map(world)
        if self._execution:
            self._execution.set_map(world)

    def _fire(self, event: Event, why: str) -> None:
        if self.task:
            self.task.fire(event, self._now, why)

    def _drop_plans(self) -> None:
        """Drop the running plan and any search. Every change of phase does this."""
        self._initial_planner.reset()
        if self._execution:
            self._execution.end()
        self._execution = None
