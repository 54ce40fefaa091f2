"""From a goal to a named result: when to plan, drive, wait, and say that the robot is there."""

import math
import time
from collections import deque
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from steap_ros.compiled import Array
from steap_ros.errors import InputError, Reason, TaskError
from steap_ros.geometry import se2
from steap_ros.geometry.history import History
from steap_ros.localization.localizer import PoseMeasurement
from steap_ros.mapping.field import Map
from steap_ros.planning import batch
from steap_ros.planning.arrival import Verdict, judge_arrival, should_stop
from steap_ros.planning.clearance import Clearance
from steap_ros.planning.estimator import Estimator
from steap_ros.planning.second_search import SecondSearch
from steap_ros.planning.steap import Steap
from steap_ros.planning.task import Outcome, Phase, Task
from steap_ros.planning.validation import Fault
from steap_ros.robot.model import Robot
from steap_ros.settings import Settings
from steap_ros.trajectory.timing import GraphSize
from steap_ros.trajectory.trajectory import Trajectory

_STILL_FOR = 0.3  # seconds
_STILL_WITHIN = 0.006  # metres or radians
_STUCK_AFTER = 4.0  # seconds without progress
_MOST_PLANS = 12  # for one goal


class Navigator:
    """Feed it `odometry`, `joints`, poses and a map; give it a goal; and call `step` at a steady rate."""

    loop_type = Steap

    def __init__(self, robot: Robot, settings: Settings, background: Executor | None = None) -> None:
        self._background = background
        self._second_search: SecondSearch | None = None
        self.robot, self._settings, self._timeout = robot, settings.planner, settings.hardware.timeout
        self.odometry, self.joints = History(robot.angular[:3]), History(robot.angular[3:])
        self.estimator: Estimator | None = None
        self.task: Task | None = None
        self.on_forget: Callable[[Array, Array], None] = lambda times, states: None
        self._world: Map | None = None
        self._poses: deque[PoseMeasurement] = deque(maxlen=30)
        self._poses_after = -math.inf
        self._loop: Steap | None = None
        self._ready: batch.Plan | None = None

    @property
    def plan(self) -> Trajectory | None:
        """All that is left to drive, in the map frame."""
        return self.estimator.graph.plan if self._loop and self.estimator else None

    def set_map(self, world: Map) -> None:
        self._world, self._ready = world, None
        if self.estimator:
            self.estimator.set_map(world)
            if self._loop:
                self._loop.objective = replace(self._loop.objective, clearance=Clearance(self.robot, world))
                self._loop.schedule(self.estimator.graph.plan)

    def add_pose(self, pose: PoseMeasurement) -> None:
        if pose.stamp > self._poses_after:
            self._poses.append(pose)
            if self.estimator:
                self.estimator.add_pose(pose)

    def forget_pose(self, now: float) -> None:
        """The robot is not where it was thought to be: start the estimate again from later poses."""
        if self.task and self.task.phase is not Phase.WAITING:
            self.end(Reason.POSE_RESET, "the robot's pose was set anew while it was under way")
        self.estimator, self._ready, self._poses_after = None, None, now
        self._poses.clear()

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

    def missing(self, now: float) -> str | None:
        """The input without which the robot may not move, in words."""
        if self._world is None:
            return "no map has arrived"
        if abs(now - self.odometry.newest) > self._timeout:
            return _silence("odometry", now, self.odometry.newest)
        if self.robot.dof > 3 and abs(now - self.joints.newest) > self._timeout:
            return _silence(f"joint state with all of {', '.join(self.robot.joint_names)}", now, self.joints.newest)
        newest = max((pose.stamp for pose in self._poses), default=-math.inf)
        return (
            _silence("pose from the localizer", now, newest)
            if abs(now - newest) > self._settings.pose_timeout
            else None
        )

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
        task, missing, stamp = self.task, self.missing(now), self.odometry.newest
        if task and math.isnan(task.since):
            task.since = now
        if task and missing:
            if task.phase is not Phase.WAITING:
                self._enter(task, Phase.WAITING, now, missing)
            if now - task.since > self._settings.patience:
                raise TaskError(Reason.INPUT_LOST if task.plans else Reason.NOT_READY, missing)
        if self.estimator and self.estimator.contradicted:
            if task:
                self._enter(task, Phase.WAITING, now, "the localizer's poses contradicted the odometry")
            self.on_forget(self.estimator.graph.times, self.estimator.graph.states)
            self.estimator = None
        if self.estimator is None:
            if missing or self._world is None:
                return None
            self.estimator = Estimator(
                self.robot, self._world, self._settings, self.odometry, self.joints, self._poses[-1]
            )
            self.estimator.on_forget = self.on_forget
        estimator = self.estimator
        if stamp < estimator.stamp + 0.02:  # Nothing new was measured, so what was checked still holds.
            return self._loop.stretch if self._loop else None
        if task and self._loop:
            return self._drive(task, self._loop, estimator, now)

        estimator.advance(stamp)
        estimator.graph.optimize(3)
        if task and not missing:
            if self._is_still():
                self._at_rest(task, estimator, now)
            elif now - task.since > self._settings.patience:
                raise TaskError(Reason.NOT_READY, "the robot is told to stand still, but it keeps moving")
        return None

    def _at_rest(self, task: Task, estimator: Estimator, now: float) -> None:
        assert self._world is not None
        if task.goal is None:
            here = np.clip(estimator.configuration, self.robot.lower, self.robot.upper)
            task.goal = self.robot.with_joints(here, task.joints)
            task.goal[:3] = task.T_map_base
        if task.phase is Phase.CONFIRMING:
            poses = [pose for pose in self._poses if pose.stamp > task.since]
            verdict, message = judge_arrival(estimator, poses, task.goal, self._settings)
            if verdict is Verdict.THERE:
                self.end(Reason.ARRIVED, message)
            elif verdict is Verdict.ELSEWHERE:
                self._enter(task, Phase.WAITING, now, message)
            elif now - task.since > self._settings.patience:
                raise TaskError(Reason.UNCONFIRMED, message)
        elif self._ready and np.abs(self._ready.trajectory.configurations[0] - estimator.configuration).max() < 0.1:
            # Planning took time, so the plan starts a step later, from fresh measurements.
            loop = self.loop_type(estimator, self._ready)
            self._enter(task, Phase.MOVING, now, task.setback)
            self._loop, self._second_search = loop, SecondSearch(loop, estimator, self._background)
        elif len(task.plans) >= _MOST_PLANS:
            raise TaskError(Reason.STALLED, f"gave up after {_MOST_PLANS} plans: {task.setback}")
        else:
            began, size = time.perf_counter(), GraphSize() if task.plans else task.size
            try:
                self._ready = batch.plan(
                    self.robot,
                    self._world,
                    estimator.configuration,
                    task.goal,
                    self._settings,
                    size,
                    estimator.position_sigma,
                )
            finally:
                task.plan_ms.append(1000 * (time.perf_counter() - began))
            task.plans.append(self._ready)
            task.since = math.nan

    def _drive(self, task: Task, loop: Steap, estimator: Estimator, now: float) -> Trajectory | None:
        if self._second_search and self._second_search.update(now, no_progress=now - task.since > _STUCK_AFTER):
            task.least_left, task.detours = math.inf, task.detours + 1
            if len(task.plans) + task.detours > _MOST_PLANS:
                raise TaskError(Reason.STALLED, f"gave up after {_MOST_PLANS} plans: the robot gets no nearer")
        began = time.perf_counter()
        result = loop.step(self.odometry.newest)
        task.step_ms.append(1000 * (time.perf_counter() - began))
        plan, error = estimator.graph.plan, loop.objective.goal - estimator.configuration
        if isinstance(result, Fault):
            self._enter(task, Phase.WAITING, now, result.message)
        elif loop.is_closing and should_stop(self.robot, error, self._velocity(0.1), self._settings, now - task.since):
            self._enter(task, Phase.CONFIRMING, now, task.setback)
        else:
            left = float((np.abs(np.diff(plan.configurations, axis=0)) @ self.robot.levers).sum())
            if left < task.least_left - 0.05:
                task.least_left, task.since = left, now
            if now - task.since > self._settings.patience:
                raise TaskError(Reason.STALLED, f"the robot got no nearer to the goal in {self._settings.patience:g} s")
            return result
        return None

    def _enter(self, task: Task, phase: Phase, now: float, setback: str) -> None:
        self._halt()
        task.phase, task.since, task.least_left, task.setback = phase, now, math.inf, setback

    def _halt(self) -> None:
        if self._loop and self.estimator:
            self.estimator.graph.drop_plan()
        self._loop = self._ready = None

    def _velocity(self, seconds: float) -> Array:
        """(d,) measured over the last `seconds`, with the base's along the odometry's axes."""
        histories = [self.odometry, self.joints] if self.robot.dof > 3 else [self.odometry]
        return np.concatenate([h.at(h.newest) - h.at(h.newest - seconds) for h in histories]) / seconds

    def _is_still(self) -> bool:
        watched = self.odometry.covers(self.odometry.newest - _STILL_FOR)
        return watched and all(np.abs(self._velocity(span) * span).max() < _STILL_WITHIN for span in (0.15, _STILL_FOR))


def _silence(name: str, now: float, newest: float) -> str:
    if math.isinf(newest):
        return f"no {name} has arrived"
    return f"the last {name} is stamped {abs(now - newest):.1f} s {'ago' if newest < now else 'ahead of this clock'}"
