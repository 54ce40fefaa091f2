"""From a goal to a named result: when to plan, drive, wait, and say that the robot is there."""

import math
from collections.abc import Sequence

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.collision.clearance import Clearance
from steap_ros.collision.validation import Fault
from steap_ros.errors import InputError, Reason, TaskError
from steap_ros.estimation.arrival import ArrivalVerdict, has_settled, judge_arrival, require_upright
from steap_ros.estimation.consistency import Consistency
from steap_ros.estimation.estimator import Estimator
from steap_ros.geometry import se2
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.mapping.grid import Region
from steap_ros.messages.goal import Goal
from steap_ros.messages.outcome import Outcome, Phase
from steap_ros.messages.poses import PoseMeasurement
from steap_ros.messages.scene import Scene, SceneChange
from steap_ros.navigation import route
from steap_ros.navigation.belief import Belief
from steap_ros.navigation.execution import Execution
from steap_ros.navigation.initial_planning import InitialPlanner
from steap_ros.navigation.inputs import Inputs
from steap_ros.navigation.task import Task
from steap_ros.planning.executors import Executor
from steap_ros.planning.steap import Steap
from steap_ros.robot.attached_objects import with_attached_objects
from steap_ros.robot.model import Robot
from steap_ros.settings import Settings
from steap_ros.trajectory.timing import GraphSize
from steap_ros.trajectory.trajectory import Trajectory

_MAX_SOLVER_FAILURES = 3  # for one goal
_MAPPER_NEEDS = 1.0  # seconds, to leave its cells to the objects of a new scene
_MIN_TRY = 2.0  # seconds
_SAME_PLACE = 0.5  # metres


class Navigator:
    """Feed it `inputs`, poses and a map; give it a goal; call `step` at a steady rate."""

    loop_type = Steap

    def __init__(self, robot: Robot, settings: Settings, executor: Executor) -> None:
        self.robot, self._settings, self._executor = robot, settings.planner, executor
        self._bare, self.scene = robot, Scene()  # `robot` has what the scene says is in its hand.
        self.inputs = Inputs(robot, settings)
        self.belief = Belief(robot, self.inputs, settings.planner)
        self.task: Task | None = None
        self._now = self._scene_changed = -math.inf
        self._departure = InitialPlanner(self.inputs, settings.planner, executor)
        self._drive: Execution | None = None
        self._dry_run = settings.drivers.dry_run
        self._shown: Trajectory | None = None
        self._consistency: Consistency | None = (
            None  # from when the robot sets off until the goal ends
        )

    @property
    def estimator(self) -> Estimator | None:
        return self.belief.estimator

    @property
    def plan(self) -> Trajectory | None:
        """All that is left to drive to the next waypoint or the goal, in the map frame; or a dry run's plan."""
        return self.estimator.graph.plan if self._drive and self.estimator else self._shown

    @property
    def progress(self) -> route.Progress | None:
        if not (self.task and self.estimator and self.inputs.world):
            return None
        plan, speed = (
            self.plan if self._drive and self._drive.is_on_course else None,
            self.robot.speed[:2].max(),
        )
        clearance, here = Clearance(self.robot, self.inputs.world), self.estimator.configuration
        return route.progress(self.task, clearance, here, plan, self._settings.speed_scale * speed)

    @property
    def is_urgent(self) -> bool:
        """Whether to `step` now, without waiting for the next one's time."""
        return bool(self._drive and self._drive.is_urgent)

    def set_map(self, world: Map, changed: Sequence[Region] | None = None) -> None:
        """Take a new map, or note where the present one has `changed` in place."""
        if changed is None:
            self._departure.cancel()
            self._take_map(world)
        elif self._drive and self.inputs.world:
            self._drive.set_map(self.inputs.world, changed)

    def add_pose(self, pose: PoseMeasurement) -> None:
        if not self.belief.add_pose(pose):
            return
        if self._consistency and (
            wrong := self._consistency.add_pose(pose, self.inputs.odometry.at(pose.stamp))
        ):
            self._consistency = None
            if wrong.pushed or not self._drive:
                self._stop(wrong.message)
            else:
                self.end(Reason.INCONSISTENT, wrong.message)

    def forget_pose(self, now: float) -> None:
        """The robot is not where it was thought to be: start the estimate again from later poses."""
        if self.task and self.task.phase is not Phase.WAITING:
            self.end(Reason.POSE_RESET, "the robot's pose was set anew while it was under way")
        self._halt()
        self._consistency = self._shown = None
        self.belief.reset(now)

    def go_to(self, goal: Goal, size: GraphSize | None = None) -> Task:
        """Take a goal in place of any other."""
        goal.check(self.robot)
        if self.task:
            self.task.outcome = Outcome(Reason.PREEMPTED, "a new goal took over")
        self._departure.cancel()
        waypoints = [np.array(pose, dtype=float) for pose in goal.waypoints]
        self._shown = None
        self.task = Task(
            goal, size or GraphSize(), waypoints, Phase.MOVING if self._drive else Phase.WAITING
        )
        return self.task

    def change_scene(self, change: SceneChange) -> None:
        """Raises `InputError`, and changes nothing, if it cannot be done."""
        here = self.belief.configuration
        uses_hand = change.attach or change.detach or change.add_to_hand
        tool = self.robot.tool if uses_hand else self.robot.description.base.link
        scene = self.scene.changed(
            change, None if here is None else self.robot.T_map_link(tool, here)
        )
        if scene.held is not self.scene.held and (
            self._drive or (here is not None and not self.inputs.is_still())
        ):
            raise InputError("what is in the hand can change only while the robot stands")
        self.set_scene(scene)

    def set_scene(self, scene: Scene) -> None:
        if scene.held is not self.scene.held:
            here = self.belief.configuration
            self.robot = with_attached_objects(
                self._bare, scene.held, self._bare.home if here is None else here
            )
            self._stop("")
            self._departure.cancel()
            if self.task:
                self.task.robot = self.task.goal = None
        self.scene, self._scene_changed = scene, self._now
        if self.inputs.world:
            self._take_map(self.inputs.world)

    def end(self, reason: Reason, message: str) -> None:
        """End the task, if there is one. From now on `step` says stop."""
        self._halt()
        self._consistency = None
        if self.task:
            self.task.outcome, self.task = Outcome(reason, message), None

    def hold(self, why: str) -> None:
        """The hardware node refuses the plan. Try again in a second, and for as long as one would wait for a way."""
        task, estimator = self.task, self.estimator
        if not (task and estimator and self._drive):
            return
        task.refused = task.refused or (self._now, estimator.configuration[:2].copy())
        del task.planned_at[-1:]
        self._stop(why)
        self._departure.postpone(self._now)
        if self._now - task.refused[0] > (most := self._settings.blocked_timeout):
            self.end(Reason.BLOCKED, f"the way did not open in {most:g} s: {why}")

    def step(self, now: float) -> Trajectory | None:
        """Update the estimate and the plan. Returns the stretch to drive, in the odometry frame; None is stop."""
        if now < self._now:
            self.end(Reason.INCONSISTENT, "the clock jumped back")
            self.forget_pose(-math.inf)
        self._now = now
        try:
            checked_segment = self._step(now)
        except TaskError as error:
            self.end(error.reason, str(error))
        except np.linalg.LinAlgError as error:
            self._rebuild(f"the solver failed: {error}")
        else:
            if checked_segment and self.estimator:
                return checked_segment.moved(se2.inverse(self.estimator.T_map_odom))
        return None

    def _step(self, now: float) -> Trajectory | None:
        task, inputs, missing = self.task, self.inputs, self.inputs.missing(now)
        if task and math.isnan(task.since):
            task.since = task.entered = now
        if self._consistency and (plan := self.plan):
            commanded = plan.velocities[0] * (not inputs.is_held)
            if wrong := self._consistency.add_step(
                inputs.odometry.newest, inputs.reading(), commanded
            ):
                raise TaskError(Reason.INCONSISTENT, wrong)
        if task and missing:
            self._stop(missing)
            if now - task.since > self._settings.patience:
                raise TaskError(Reason.INPUT_LOST if task.has_moved else Reason.NOT_READY, missing)
        if self.estimator and self.estimator.contradicted:
            self._stop("the localizer's poses contradicted the estimate")
        estimator, stamp = self.belief.current(now), inputs.odometry.newest
        if estimator is None:
            return None
        if task and task.robot:
            require_upright(task.robot, estimator.configuration)
        if task and self._drive:
            return self._move(task, self._drive, estimator, now)
        if not estimator.can_advance(stamp):
            return None
        estimator.advance(stamp)
        estimator.graph.optimize(3)
        if task and not missing:
            if inputs.is_still():
                (self._confirm if task.phase is Phase.CONFIRMING else self._depart)(
                    task, estimator, now
                )
            elif now - task.since > self._settings.patience:
                raise TaskError(
                    Reason.NOT_READY, "the robot is told to stand still, but it keeps moving"
                )
        return None

    def _take_map(self, world: Map) -> None:
        self.inputs.world = world = world.knowing(self.scene.objects.values())
        if self.estimator:
            self.estimator.set_map(world)
        if self._drive:
            self._drive.set_map(world, None)

    def _depart(self, task: Task, estimator: Estimator, now: float) -> None:
        here = estimator.configuration
        if now < min(self._scene_changed, task.entered) + _MAPPER_NEEDS:
            return
        if self._choose_goal(task, here):
            self._departure.cancel()
        robot = task.pace.limited(task.robot or self.robot)
        if not self.inputs.arm_ready and route.moves_joints(task, self.robot, here, self._settings):
            if now - task.since > self._settings.patience:
                raise TaskError(
                    Reason.NOT_READY,
                    "the goal moves joints, but nothing subscribes to the arm's commands",
                )
            return
        plan = self._departure.poll(
            task, robot if self.inputs.arm_ready else robot.rigid(here), estimator, now
        )
        if plan and self._dry_run:
            self._shown = plan.trajectory
            self.end(
                Reason.PLANNED,
                f"a dry run: the plan takes {self._shown.duration:.1f} s, and nothing was sent",
            )
        elif plan:
            task.count_plan(here)
            task.first_plan = task.first_plan or plan.trajectory
            self._enter(task, Phase.MOVING, task.setback)
            self._consistency = self._consistency or Consistency(self.robot)
            self._drive = Execution(
                self.loop_type(estimator, plan), estimator, self.inputs, self._executor
            )

    def _move(
        self, task: Task, drive: Execution, estimator: Estimator, now: float
    ) -> Trajectory | None:
        planned_for, here = drive.loop.objective.clearance.robot, estimator.configuration
        task.has_moved = True
        if task.refused and math.dist(task.refused[1], here[:2]) > _SAME_PLACE:
            task.refused = None
        if self._choose_goal(task, here) and task.goal is not None and task.robot:
            is_rigid = planned_for.spheres is not self.robot.spheres
            needs_arm = is_rigid and route.moves_joints(task, self.robot, here, self._settings)
            if needs_arm or (not is_rigid and planned_for.upright != task.robot.upright):
                self._stop("")
                return None
            drive.redirect(task.goal, now)
        result = drive.step(task, now)
        if isinstance(result, Fault):
            self._stop(result.message)
            return None
        # For a tool's tighter tolerance, the base may have to move though it is near enough by its own.
        too_soon = isinstance(task.goal, Goal) and now < task.entered + _MIN_TRY
        closing = drive.is_on_course and not (task.waypoints or too_soon) and drive.loop.is_closing
        velocity, here = self.inputs.velocity(), estimator.configuration
        if closing and has_settled(self.robot, here, drive.loop.target, velocity, self._settings):
            self._enter(task, Phase.CONFIRMING, task.setback)
            return None
        return result

    def _confirm(self, task: Task, estimator: Estimator, now: float) -> None:
        assert task.goal is not None
        poses = [pose for pose in self.inputs.poses if pose.stamp > task.entered]
        verdict, message = judge_arrival(estimator, poses, task.goal, self._settings)
        if verdict is ArrivalVerdict.THERE:
            self.end(Reason.ARRIVED, message)
        elif verdict is ArrivalVerdict.ELSEWHERE:
            self._stop(message)
        elif (
            verdict is ArrivalVerdict.UNSURE and estimator.position_sigma < 0.985 * task.least_left
        ):
            task.least_left, task.since = estimator.position_sigma, now
        elif now - task.since > self._settings.patience:
            raise TaskError(Reason.UNCONFIRMED, message)

    def _choose_goal(self, task: Task, here: FloatArray) -> bool:
        assert self.inputs.world is not None
        return route.choose_goal(task, self.robot, self.inputs.world, here, self._settings)

    def _rebuild(self, failure: str) -> None:
        """Stop, and make a new graph from the next poses."""
        self._stop(failure)
        self._halt()
        self.belief.drop()
        if self.task:
            self.task.solver_failures += 1
            if self.task.solver_failures > _MAX_SOLVER_FAILURES:
                self.end(Reason.SOLVER_FAILED, failure)

    def _stop(self, setback: str) -> None:
        """Stop, to plan again from rest."""
        if self.task and self.task.phase is not Phase.WAITING:
            self._enter(self.task, Phase.WAITING, setback)

    def _enter(self, task: Task, phase: Phase, setback: str) -> None:
        self._halt()
        task.enter(phase, self._now, setback)

    def _halt(self) -> None:
        self._departure.cancel()
        if self._drive:
            self._drive.end()
        self._drive = None
