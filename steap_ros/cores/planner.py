"""Runs STEAP: takes goals, and publishes the estimate and the next stretch to drive."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.cores import wiring
from steap_ros.cores.core import Core, Host, Level, Status
from steap_ros.cores.duplicate_requests import DuplicateFilter
from steap_ros.cores.field_messages import FieldUpdate, WholeField
from steap_ros.cores.field_sync import FieldFollower
from steap_ros.cores.hardware_link import HardwareLink
from steap_ros.cores.scene_sync import scene_from_bytes, scene_to_bytes
from steap_ros.cores.timing import Throttle, Timer
from steap_ros.errors import Reason
from steap_ros.estimation.estimator import Estimator
from steap_ros.geometry import se2
from steap_ros.messages.goal import Goal
from steap_ros.messages.hardware import HardwareState, TrajectoryCommand
from steap_ros.messages.outcome import Phase
from steap_ros.messages.poses import Estimate, MapToOdom, PoseMeasurement, PoseRequest
from steap_ros.messages.scene import Scene, SceneChange
from steap_ros.messages.sightings import Sightings
from steap_ros.navigation.navigator import Navigator
from steap_ros.navigation.task import Task
from steap_ros.robot.model import Robot
from steap_ros.settings import Settings
from steap_ros.trajectory.timing import GraphSize

_TWIST_SPAN = 0.1  # seconds of odometry
_SETBACKS_LOGGED = 0.5  # a second, at most
_KNOWN_OBJECTS = "known_objects"
_NO_FAILURE = (Reason.ARRIVED, Reason.CANCELED, Reason.PREEMPTED, Reason.PLANNED)


class PlannerCore(Core):
    """The newest valid goal wins. A planner that is restarted has no goal, but keeps the known objects."""

    name = wiring.PLANNER

    def __init__(
        self,
        robot: Robot,
        settings: Settings,
        host: Host,
        navigator_type: type[Navigator] = Navigator,
    ) -> None:
        super().__init__(robot, settings, host)
        self.navigator = navigator = navigator_type(robot, settings, host.executor)
        self.latest: Task | None = None  # the last goal, also once it has ended
        self.goals_ended = 0
        self.after_step: list[Callable[[], None]] = []  # for those who watch
        self._open: list[Task] = []
        self._hardware = HardwareLink(navigator, settings.planner.rate)
        self._field = FieldFollower(
            navigator.set_map, partial(host.transport.publish, wiring.FIELD_REQUEST, None)
        )
        self._initial_poses = DuplicateFilter(host.clock)
        self._goal_poses = DuplicateFilter(host.clock)
        self._estimate_stamp = -math.inf
        self._setback = ""
        self._setback_log = Throttle(_SETBACKS_LOGGED)
        kept = host.store.recall(_KNOWN_OBJECTS)
        navigator.set_scene(Scene() if kept is None else scene_from_bytes(kept))
        host.transport.publish(wiring.SCENE, navigator.scene)
        self.step_timer = Timer(
            1 / settings.planner.rate, self._step, is_urgent=lambda: navigator.is_urgent
        )
        self.timers.append(self.step_timer)

    def go_to(
        self, goal: Goal, change: SceneChange | None = None, size: GraphSize | None = None
    ) -> Task:
        """Change the scene, and take a goal in place of any other. If either raises `InputError`, nothing changes."""
        goal.check(self.navigator.robot)
        if change:
            self.change_scene(change)
        self.latest = self.navigator.go_to(goal, size)
        self._open.append(self.latest)
        self.host.log.write(Level.OK, f"new goal: {_describe(goal)}")
        return self.latest

    def cancel(self) -> bool:
        """End the goal, and brake. Returns whether there was one."""
        had_goal = self.navigator.task is not None
        self.navigator.end(Reason.CANCELED, "canceled")
        return had_goal

    def change_scene(self, change: SceneChange) -> None:
        """Raises `InputError`, and changes nothing, if it cannot be done."""
        if change:
            self.navigator.change_scene(change)
            self.host.transport.publish(wiring.SCENE, self.navigator.scene)
            self.host.store.keep(_KNOWN_OBJECTS, scene_to_bytes(self.navigator.scene))

    def status(self) -> Status:
        task, missing = self.latest, self.navigator.inputs.missing(self.host.clock.now())
        values = task.timings() if task else {}
        if task and task.outcome:
            level = (
                Level.ERROR
                if task.outcome.reason not in _NO_FAILURE
                else Level.WARN
                if missing
                else Level.OK
            )
            text = "; ".join(filter(None, (task.outcome.message, missing)))
            return Status(level, text, {**values, "reason": task.outcome.reason.value})
        if missing:
            return Status(Level.WARN, f"waiting: {missing}", values)
        if task and task.phase is Phase.WAITING and task.setback:
            return Status(Level.WARN, f"waiting: {task.setback}", values)
        return Status(Level.OK, task.phase.value if task else "ready for a goal", values)

    def shut_down_steps(self) -> Iterator[float]:
        self.navigator.end(Reason.CANCELED, "the planner was shut down")
        self._step()
        yield from ()

    def on_goal_pose(self, request: PoseRequest) -> None:
        """A repeat must not restart a goal that failed, unless it only came too early."""
        last = self.latest
        is_same = (
            last
            and not last.request.joints
            and np.array_equal(np.array(last.request.base), request.T_map_base)
        )
        is_under_way = last and is_same and not last.outcome
        was_too_early = last and last.outcome and last.outcome.reason is Reason.NOT_READY
        is_duplicate = self._goal_poses.is_duplicate(request)
        if (was_too_early or not is_duplicate) and not is_under_way:
            self.go_to(Goal(request.T_map_base))

    def on_initial_pose(self, request: PoseRequest) -> None:
        if not self._initial_poses.is_duplicate(request):  # As in the localizer.
            self.navigator.forget_pose(self.host.clock.now())

    def on_pose(self, pose: PoseMeasurement) -> None:
        self.navigator.add_pose(pose)

    def on_field(self, field: WholeField) -> None:
        self._field.take_whole(field)

    def on_field_update(self, update: FieldUpdate) -> None:
        self._field.take_update(update)

    def on_sightings(self, sightings: Sightings) -> None:
        self.navigator.inputs.set_sightings(sightings)

    def on_hardware_state(self, state: HardwareState) -> None:
        self._hardware.receive(state, self.host.clock.now())

    def _add_odometry(self, stamp: float, T_odom_base: FloatArray) -> None:
        self.navigator.inputs.odometry.add(stamp, T_odom_base)

    def _add_joints(self, stamp: float, positions: FloatArray) -> None:
        self.navigator.inputs.joints.add(stamp, positions)

    def _step(self) -> None:
        now = self.host.clock.now()
        self._hardware.update(now)
        self.host.transport.publish(
            wiring.TRAJECTORY, TrajectoryCommand(now, self.navigator.step(now))
        )
        estimator = self.navigator.estimator
        if estimator and estimator.has_advanced and estimator.stamp != self._estimate_stamp:
            self._publish_estimate(estimator)
        self._log_news(now)
        for watcher in self.after_step:
            watcher()

    def _publish_estimate(self, estimator: Estimator) -> None:
        self._estimate_stamp = stamp = estimator.stamp
        odometry, publish = self.navigator.inputs.odometry, self.host.transport.publish
        twist = se2.between(odometry.at(stamp - _TWIST_SPAN), odometry.at(stamp)) / _TWIST_SPAN
        publish(
            wiring.ESTIMATE,
            Estimate(stamp, estimator.configuration[:3].copy(), estimator.pose_covariance, twist),
        )
        # Dated two steps ahead, so that a lookup at the time of the newest odometry finds it.
        publish(
            wiring.MAP_TO_ODOM,
            MapToOdom(stamp + 2 / self.settings.planner.rate, estimator.T_map_odom),
        )

    def _log_news(self, now: float) -> None:
        setback = self.navigator.task.setback if self.navigator.task else ""
        if setback and setback != self._setback and self._setback_log.admits("setback", now):
            self.host.log.write(Level.WARN, f"stopped, to try again: {setback}")
        self._setback = setback
        for outcome in (task.outcome for task in self._open if task.outcome):
            level = Level.OK if outcome.reason in _NO_FAILURE else Level.ERROR
            self.host.log.write(level, f"{outcome.reason.value}: {outcome.message}")
            self.goals_ended += 1
        self._open = [task for task in self._open if not task.outcome]


def _describe(goal: Goal) -> str:
    parts = {"base": goal.base, "tool": goal.tool, "joints": list(goal.joints.values()) or None}
    given = (
        f"{name} {np.array(values).round(2).tolist()}"
        for name, values in parts.items()
        if values is not None
    )
    return "; ".join(given) or "stay"
