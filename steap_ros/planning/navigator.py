"""From a goal to a named result: when to plan, drive, wait, and say that the robot is there."""

import math
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np

from steap_ros.compiled import Array
from steap_ros.errors import InputError, Reason, TaskError
from steap_ros.geometry import se2
from steap_ros.localization.localizer import PoseMeasurement
from steap_ros.mapping.field import Map
from steap_ros.planning import batch
from steap_ros.planning.arrival import Verdict, has_settled, judge_arrival
from steap_ros.planning.clearance import Clearance
from steap_ros.planning.consistency import Consistency
from steap_ros.planning.estimator import Estimator
from steap_ros.planning.inputs import Inputs
from steap_ros.planning.second_search import SecondSearch
from steap_ros.planning.steap import Steap
from steap_ros.planning.task import Outcome, Phase, Task
from steap_ros.planning.validation import Fault
from steap_ros.robot.model import Robot
from steap_ros.settings import Settings
from steap_ros.trajectory.timing import GraphSize
from steap_ros.trajectory.trajectory import Trajectory

_STUCK_AFTER = 4.0  # seconds without progress
_MOST_PLANS = 12  # for one goal


@dataclass(frozen=True)
class Drive:
    """One spell of motion, from one plan."""

    loop: Steap
    second_search: SecondSearch
    consistency: Consistency


class Navigator:
    """Feed it `inputs.odometry`, `inputs.joints`, poses and a map; give it a goal; call `step` at a steady rate."""

    loop_type = Steap

    def __init__(self, robot: Robot, settings: Settings, background: Executor | None = None) -> None:
        self.robot, self._settings, self._background = robot, settings.planner, background
        self.inputs = Inputs(robot, settings)
        self.estimator: Estimator | None = None
        self.task: Task | None = None
        self.on_forget: Callable[[Array, Array], None] = lambda times, states: None
        self._poses_after = -math.inf
        self._ready: batch.Plan | None = None
        self._drive: Drive | None = None

    @property
    def plan(self) -> Trajectory | None:
        """All that is left to drive, in the map frame."""
        return self.estimator.graph.plan if self._drive and self.estimator else None

    def set_map(self, world: Map) -> None:
        self.inputs.world, self._ready = world, None
        if self.estimator:
            self.estimator.set_map(world)
            if self._drive:
                loop = self._drive.loop
                loop.objective = replace(loop.objective, clearance=Clearance(loop.objective.clearance.robot, world))
                loop.schedule(self.estimator.graph.plan)

    def add_pose(self, pose: PoseMeasurement) -> None:
        if pose.stamp <= self._poses_after:
            return
        self.inputs.poses.append(pose)
        if self.estimator:
            self.estimator.add_pose(pose)
        if self._drive and (wrong := self._drive.consistency.add_pose(pose, self.inputs.odometry.at(pose.stamp))):
            self.end(Reason.INCONSISTENT, wrong)

    def forget_pose(self, now: float) -> None:
        """The robot is not where it was thought to be: start the estimate again from later poses."""
        if self.task and self.task.phase is not Phase.WAITING:
            self.end(Reason.POSE_RESET, "the robot's pose was set anew while it was under way")
        self.estimator, self._ready, self._poses_after = None, None, now
        self.inputs.poses.clear()

    def go_to(self, T_map_base: Array, joints: Mapping[str, float], size: GraphSize | None = None) -> Task:
        """Take a goal in place of any other. Joints left out end where they are."""
        if not np.isfinite(T_map_base).all():
            raise InputError(f"the goal's pose {T_map_base.tolist()} holds a NaN or an infinity")
        self.robot.with_joints(self.robot.home, joints)
        self.end(Reason.PREEMPTED, "a new goal took over")
        self.task = Task(T_map_base, joints, size or GraphSize())
        return self.task

    def end(self, reason: Reason, message: str) -> None:
        """End the task, if there is one. From now on `step` says stop."""
        self._halt()
        if self.task:
            self.task.outcome, self.task = Outcome(reason, message), None

    def step(self, now: float) -> Trajectory | None:
        """Update the estimate and the plan. Returns the stretch to drive, in the odometry frame; None is stop."""
        try:
            stretch = self._step(now)
        except TaskError as error:
            self.end(error.reason, str(error))
        except np.linalg.LinAlgError as error:
            self.end(Reason.SOLVER_FAILED, f"the solver failed: {error}")
            self.estimator = None
        else:
            if stretch and self.estimator:
                return stretch.moved(se2.inverse(self.estimator.T_map_odom))
        return None

    def _step(self, now: float) -> Trajectory | None:
        task, inputs, missing = self.task, self.inputs, self.inputs.missing(now)
        if task and math.isnan(task.since):
            task.since = now
        if self._drive and (plan := self.plan):
            wrong = self._drive.consistency.add_step(inputs.odometry.newest, inputs.reading(), plan.velocities[0])
            if wrong:
                raise TaskError(Reason.INCONSISTENT, wrong)
        if task and missing:
            if task.phase is not Phase.WAITING:
                self._enter(task, Phase.WAITING, now, missing)
            if now - task.since > self._settings.patience:
                raise TaskError(Reason.INPUT_LOST if task.plans else Reason.NOT_READY, missing)
        if self.estimator and self.estimator.contradicted:
            if task and task.phase is not Phase.WAITING:
                self._enter(task, Phase.WAITING, now, "the localizer's poses contradicted the estimate")
            self.on_forget(self.estimator.graph.times, self.estimator.graph.states)
            self.estimator = None
        if self.estimator is None:
            if inputs.world is None or inputs.unmeasured(now):
                return None
            first = inputs.poses[-1]
            self.estimator = Estimator(self.robot, inputs.world, self._settings, inputs.odometry, inputs.joints, first)
            self.estimator.on_forget = self.on_forget
        estimator, stamp = self.estimator, inputs.odometry.newest
        if stamp < estimator.stamp + 0.02:  # No measurement is new, but the map may be.
            return self._drive.loop.stretch if self._drive and not self._drive.loop.check() else None
        if task and self._drive:
            return self._move(task, self._drive, estimator, now)

        estimator.advance(stamp)
        estimator.graph.optimize(3)
        if task and not missing:
            if inputs.is_still():
                self._at_rest(task, estimator, now)
            elif now - task.since > self._settings.patience:
                raise TaskError(Reason.NOT_READY, "the robot is told to stand still, but it keeps moving")
        return None

    def _at_rest(self, task: Task, estimator: Estimator, now: float) -> None:
        here = estimator.configuration
        if task.goal is None:
            task.goal = self.robot.with_joints(np.clip(here, self.robot.lower, self.robot.upper), task.joints)
            task.goal[:3] = task.T_map_base
        if task.phase is Phase.CONFIRMING:
            poses = [pose for pose in self.inputs.poses if pose.stamp > task.entered]
            verdict, message = judge_arrival(estimator, poses, task.goal, self._settings)
            if verdict is Verdict.THERE:
                self.end(Reason.ARRIVED, message)
            elif verdict is Verdict.ELSEWHERE:
                self._enter(task, Phase.WAITING, now, message)
            elif verdict is Verdict.UNSURE and estimator.position_sigma < 0.985 * task.least_left:
                task.least_left, task.since = estimator.position_sigma, now
            elif now - task.since > self._settings.patience:
                raise TaskError(Reason.UNCONFIRMED, message)
        elif self._ready and np.abs(self._ready.trajectory.configurations[0] - here).max() < 0.1:
            # Planning took time, so the plan starts a step later, from fresh measurements.
            loop = self.loop_type(estimator, self._ready)
            self._enter(task, Phase.MOVING, now, task.setback)
            self._drive = Drive(loop, SecondSearch(loop, estimator, self._background), Consistency(self.robot))
        elif self.inputs.arm_ready:
            self._make_plan(task, self.robot, estimator)
        elif np.abs(self.robot.difference(task.goal, here)[3:]).max(initial=0) < self._settings.joint_tolerance / 4:
            self._make_plan(task, self.robot.rigid(here), estimator)
        elif now - task.since > self._settings.patience:
            raise TaskError(Reason.NOT_READY, "the goal moves joints, but nothing subscribes to the arm's commands")

    def _make_plan(self, task: Task, robot: Robot, estimator: Estimator) -> None:
        self._count_plan(task)
        world, size, began = self.inputs.world, GraphSize() if task.plans else task.size, time.perf_counter()
        assert world is not None and task.goal is not None
        try:
            plan = batch.plan(
                robot, world, estimator.configuration, task.goal, self._settings, size, estimator.position_sigma
            )
        finally:
            task.plan_ms.append(1000 * (time.perf_counter() - began))
        task.plans.append(plan)
        self._ready, task.since = plan, math.nan

    def _move(self, task: Task, drive: Drive, estimator: Estimator, now: float) -> Trajectory | None:
        loop, stamp = drive.loop, self.inputs.odometry.newest
        if drive.second_search.update(now, no_progress=now - task.since > _STUCK_AFTER):
            self._count_plan(task)
            task.least_left = math.inf
        began = time.perf_counter()
        result = loop.step(stamp)
        task.step_ms.append(1000 * (time.perf_counter() - began))
        if isinstance(result, Fault):
            self._enter(task, Phase.WAITING, now, result.message)
            return None
        error = loop.objective.goal - estimator.configuration
        if loop.is_closing and has_settled(error, self.inputs.velocity(), self._settings):
            self._enter(task, Phase.CONFIRMING, now, task.setback)
            return None
        # The time left tells of progress until the horizon is at its shortest, and the distance after that.
        left = estimator.graph.plan.duration + 2 * min(float(np.abs(error) @ self.robot.levers), 1.0)
        if left < task.least_left - 0.1:
            # A new plan is a new yardstick, but it is not progress.
            task.since, task.least_left = task.since if math.isinf(task.least_left) else now, left
        if now - task.since > self._settings.patience:
            raise TaskError(Reason.STALLED, f"the robot got no nearer to the goal in {self._settings.patience:g} s")
        return result

    def _count_plan(self, task: Task) -> None:
        task.attempts += 1
        if task.attempts > _MOST_PLANS:
            raise TaskError(Reason.STALLED, f"gave up after {_MOST_PLANS} plans: {task.setback or 'none got there'}")

    def _enter(self, task: Task, phase: Phase, now: float, setback: str) -> None:
        self._halt()
        task.phase, task.entered, task.since, task.least_left, task.setback = phase, now, now, math.inf, setback

    def _halt(self) -> None:
        if self._drive and self.estimator:
            self.estimator.graph.drop_plan()
            self._drive.second_search.cancel()
        self._drive = self._ready = None
