"""The planner core: it runs STEAP, and publishes the estimate and the trajectory to drive next."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.cores import wiring
from steap_ros.cores.core import Core, Host, Level, Status
from steap_ros.cores.duplicate_requests import DuplicateFilter
from steap_ros.cores.field_messages import FieldUpdate, WholeField
from steap_ros.cores.field_sync import FieldSubscriber
from steap_ros.cores.hardware_link import HardwareLink
from steap_ros.cores.management.peers import Peers
from steap_ros.cores.scene_storage import scene_from_bytes, scene_to_bytes
from steap_ros.cores.timing import Throttle, Timer
from steap_ros.errors import Reason
from steap_ros.estimation.estimator import Estimator
from steap_ros.geometry import se2
from steap_ros.messages.goal import Goal
from steap_ros.messages.hardware import HardwareState, MotionLimits, TrajectoryCommand
from steap_ros.messages.node_state import NodeState
from steap_ros.messages.outcome import Phase
from steap_ros.messages.poses import Estimate, MapToOdom, PoseMeasurement, PoseRequest
from steap_ros.messages.progress import Progress
from steap_ros.messages.scene import Scene, SceneChange
from steap_ros.messages.sightings import Sightings
from steap_ros.navigation.navigator import Navigator
from steap_ros.navigation.queries.preview import Previewer
from steap_ros.navigation.task import Task
from steap_ros.planning.executors import PriorityExecutor
from steap_ros.robot.model import Robot
from steap_ros.settings import Settings
from steap_ros.trajectory.timing import GraphSize
from steap_ros.zones.names import resolve_names
from steap_ros.zones.site import Site
from steap_ros.zones.storage import (
    changes_to_bytes,
    speed_limit_from_bytes,
    speed_limit_to_bytes,
    with_changes_from_bytes,
)
from steap_ros.zones.zone import SpeedLimit, ZoneChange

_TWIST_WINDOW = 0.1  # seconds of odometry over which the estimate's twist is averaged
_MAX_STOP_LOG_RATE = 0.5  # Hz
_MAP_TRANSIT_TIME = 0.5  # seconds
_SCENE_KEY = "known_objects"  # in the persistent state
_ZONES_KEY = "zones"
_SPEED_LIMIT_KEY = "speed_limit"
NON_FAILURES = (Reason.ARRIVED, Reason.CANCELED, Reason.PREEMPTED, Reason.PLANNED)


class PlannerCore(Core):
    """Feeds the `navigator` with goals and measurements, and steps it at the planner's rate.

    The newest valid goal wins. After a restart there is no goal, but the known objects, the zones
    and the speed limit remain.
    While it is not active it fails every goal, and keeps its estimate without publishing it.
    """

    name = wiring.PLANNER

    def __init__(
        self,
        robot: Robot,
        settings: Settings,
        host: Host,
        navigator_type: type[Navigator] = Navigator,
        site: Site | None = None,
    ) -> None:
        super().__init__(robot, settings, host)
        executor = PriorityExecutor(host.executor)
        self.navigator = navigator = navigator_type(robot, self.settings, executor)
        self.previewer = Previewer(navigator, executor)
        self.latest_task: Task | None = None  # It stays here after it has ended.
        self.goals_ended = 0
        self.site = site or Site()
        self.awaited_masks: list[str] = []  # the topics of announced masks that have not arrived
        self.cancel_count = 0  # with or without a goal
        self.step_callbacks: list[Callable[[], None]] = []  # Each is called after every step.
        self.goal_callbacks: list[Callable[[Task], None]] = []  # Each is told of every new goal.
        self._unreported_tasks: list[Task] = []  # those whose outcome has yet to be logged
        self._hardware_link = HardwareLink(navigator, settings.planner.rate)
        self._peers = Peers(navigator)
        self._peers.receive(self.managed.own)
        request_whole = partial(host.transport.publish, wiring.FIELD_REQUEST, None)
        self._field_subscriber = FieldSubscriber(navigator.set_map, request_whole)
        self._initial_pose_filter = DuplicateFilter(host.clock)
        self._goal_pose_filter = DuplicateFilter(host.clock)
        self._last_estimate_stamp = -math.inf
        self._map_was_current_at = -math.inf
        self._last_stop_reason = ""
        self._has_new_shape = False
        self._stop_log_throttle = Throttle(_MAX_STOP_LOG_RATE)

        saved_scene = host.store.load(_SCENE_KEY)
        navigator.set_scene(Scene() if saved_scene is None else scene_from_bytes(saved_scene))
        host.transport.publish(wiring.SCENE, navigator.scene)
        saved_changes = host.store.load(_ZONES_KEY) or b"{}"
        navigator.set_zones(with_changes_from_bytes(self.site.zones, saved_changes))
        if saved_limit := host.store.load(_SPEED_LIMIT_KEY):
            navigator.inputs.speed_limit = speed_limit_from_bytes(saved_limit)
        self.step_timer = Timer(
            1 / settings.planner.rate, self._step, is_urgent=lambda: navigator.is_urgent
        )
        self.timers.append(self.step_timer)

    def go_to(
        self, goal: Goal, change: SceneChange | None = None, size: GraphSize | None = None
    ) -> Task:
        """Apply a scene change, and start a goal in place of the current one.

        If either is invalid, this raises `InputError` and changes nothing.
        """
        goal = resolve_names(goal, self.robot, self.site)
        goal.check(self.navigator.robot)
        if change:
            self.change_scene(change)
        self.latest_task = self.navigator.go_to(goal, size)
        self._unreported_tasks.append(self.latest_task)
        self.host.log.write(Level.OK, f"new goal: {_describe(goal)}")
        for callback in self.goal_callbacks:
            callback(self.latest_task)
        if not self.is_active:
            self.navigator.end_goal(Reason.INACTIVE, self.navigator.inputs.inactive_nodes)
        return self.latest_task

    def cancel(self) -> bool:
        """End the goal and brake. Returns whether there was a goal."""
        self.cancel_count += 1
        had_goal = self.navigator.task is not None
        self.navigator.end_goal(Reason.CANCELED, "canceled")
        return had_goal

    def change_scene(self, change: SceneChange) -> None:
        """Change the known objects. An impossible change raises `InputError`, and has no effect."""
        if change:
            self.navigator.change_scene(change)
            self.host.transport.publish(wiring.SCENE, self.navigator.scene)
            self.host.store.save(_SCENE_KEY, scene_to_bytes(self.navigator.scene))

    def change_zones(self, change: ZoneChange) -> None:
        """Change the zones. An impossible change raises `InputError`, and has no effect."""
        if change:
            self.navigator.set_zones(change.applied_to(self.navigator.zones))
            self.host.store.save(
                _ZONES_KEY, changes_to_bytes(self.site.zones, self.navigator.zones)
            )

    def set_speed_limit(self, limit: SpeedLimit) -> None:
        """Limit the base's speed everywhere, in place of the last such limit."""
        if limit != self.navigator.inputs.speed_limit:
            self.navigator.inputs.speed_limit = limit
            self.host.store.save(_SPEED_LIMIT_KEY, speed_limit_to_bytes(limit))

    def progress(self) -> Progress | None:
        """How far the current goal has got, or None if there is no goal."""
        navigator = self.navigator
        task = navigator.task
        if task is None:
            return None
        waiting_for = ""
        if task.phase is Phase.WAITING:
            waiting_for = navigator.inputs.missing_input(self.host.clock.now()) or task.stop_reason
        left = navigator.progress
        return Progress(
            phase=task.phase,
            waiting_for=waiting_for,
            distance_left=float(left.distance_left) if left else None,
            time_left=float(left.time_left) if left else None,
            clearance=left.clearance if left else None,
            waypoints_left=len(task.route.waypoints),
        )

    def _status(self) -> Status:
        task = self.latest_task
        missing = self.navigator.inputs.missing_input(self.host.clock.now())
        values = task.timings() if task else {}
        # That a node was inactive is of no interest once it is active again.
        if task and task.outcome and task.outcome.reason is not Reason.INACTIVE:
            if task.outcome.reason not in NON_FAILURES:
                level = Level.ERROR
            else:
                level = Level.WARN if missing else Level.OK
            text = "; ".join(filter(None, (task.outcome.message, missing)))
            return Status(level, text, {**values, "reason": task.outcome.reason.value})
        if missing:
            return Status(Level.WARN, f"waiting: {missing}", values)
        if task is None or task.outcome:
            return Status(Level.OK, "ready for a goal", values)
        if task.phase is Phase.WAITING and task.stop_reason:
            return Status(Level.WARN, f"waiting: {task.stop_reason}", values)
        return Status(Level.OK, task.phase.value, values)

    def shutdown_steps(self) -> Iterator[float]:
        self.navigator.end_goal(Reason.CANCELED, "the planner was shut down")
        self.previewer.end_all(Reason.CANCELED, "the planner was shut down")
        self._step()
        yield from ()

    def on_goal_pose(self, request: PoseRequest) -> None:
        # A repeated request must not restart a goal that failed, unless that only came too early.
        last = self.latest_task
        is_same = (
            last
            and not last.request.joints
            and np.array_equal(np.array(last.request.base), request.T_map_base)
        )
        is_under_way = last and is_same and not last.outcome
        was_too_early = last and last.outcome and last.outcome.reason is Reason.NOT_READY
        is_duplicate = self._goal_pose_filter.is_duplicate(request)
        if (was_too_early or not is_duplicate) and not is_under_way:
            self.go_to(Goal(request.T_map_base))

    def on_initial_pose(self, request: PoseRequest) -> None:
        # The localizer applies the same filter, so both reset for the same requests.
        if not (request.is_placeholder or self._initial_pose_filter.is_duplicate(request)):
            self.navigator.reset_estimate(self.host.clock.now())

    def on_pose(self, pose: PoseMeasurement) -> None:
        self.navigator.add_pose(pose)

    def on_field(self, field: WholeField) -> None:
        self._field_subscriber.on_field(field)

    def on_field_update(self, update: FieldUpdate) -> None:
        self._field_subscriber.on_update(update)

    def on_sightings(self, sightings: Sightings) -> None:
        self.navigator.inputs.set_sightings(sightings, self.host.clock.now())

    def on_hardware_state(self, state: HardwareState) -> None:
        self._hardware_link.receive(state, self.host.clock.now())

    def on_node_state(self, state: NodeState) -> None:
        self._peers.receive(state)
        super().on_node_state(state)

    def on_motion_limits(self, limits: MotionLimits) -> None:
        self.navigator.inputs.limits = limits

    def _on_transition(self, was_active: bool) -> None:
        self._peers.receive(self.managed.own)

    def _apply_settings(self) -> None:
        self.navigator.apply_settings(self.settings)

    def _on_shape_changed(self) -> None:
        self._has_new_shape = True  # Joint states come far more often than steps.

    def _add_odometry(self, stamp: float, T_odom_base: FloatArray) -> None:
        self.navigator.inputs.odometry.add(stamp, T_odom_base)

    def _add_joints(self, stamp: float, positions: FloatArray) -> None:
        self.navigator.inputs.joints.add(stamp, positions)

    def _step(self) -> None:
        now = self.host.clock.now()
        self._hardware_link.update(now)
        self._peers.update(now)
        if self._has_new_shape:
            self._has_new_shape = False
            self.navigator.move_unplanned_joints(self.model.positions)
        if not self._field_subscriber.is_behind:
            self._map_was_current_at = now
        self.navigator.inputs.map_problem = self._map_problem(now)
        command = TrajectoryCommand(now, self.navigator.step(now))
        self.host.transport.publish(wiring.TRAJECTORY, command)
        estimator = self.navigator.estimator if self.is_active else None
        if estimator and estimator.has_advanced and estimator.stamp != self._last_estimate_stamp:
            self._publish_estimate(estimator)
        if not self.is_active:
            self.previewer.end_all(Reason.INACTIVE, self.managed.own.describe())
        self.previewer.step(now, self.settings.planner)
        self._log_stop_reason(now)
        self._log_outcomes()
        for callback in self.step_callbacks:
            callback()

    def _map_problem(self, now: float) -> str:
        if self.awaited_masks:
            return f"no usable filter mask has arrived on {', '.join(self.awaited_masks)}"
        if self._field_subscriber.is_behind and not self._is_next_version_in_transit(now):
            return "a change of the map was missed, and the whole map has not arrived again"
        if self.settings.mapper.live and math.isinf(self.navigator.inputs.sightings.stamp):
            return "no word from live mapping has arrived, though mapper.live is true"
        return ""

    def _is_next_version_in_transit(self, now: float) -> bool:
        """A map from a topic is replaced every few seconds, and each may take a moment to come."""
        is_awaited = self.settings.mapper.topic and self._field_subscriber.awaits_next_field
        return bool(is_awaited) and abs(now - self._map_was_current_at) < _MAP_TRANSIT_TIME

    def _publish_estimate(self, estimator: Estimator) -> None:
        stamp = estimator.stamp
        self._last_estimate_stamp = stamp
        odometry = self.navigator.inputs.odometry
        twist = se2.between(odometry.at(stamp - _TWIST_WINDOW), odometry.at(stamp)) / _TWIST_WINDOW
        T_map_base = estimator.configuration[:3].copy()
        estimate = Estimate(stamp, T_map_base, estimator.pose_covariance, twist)
        self.host.transport.publish(wiring.ESTIMATE, estimate)
        if self.settings.localizer.is_external:
            return

        # Post-date the transform by two steps, so that a lookup at the newest odometry succeeds.
        transform = MapToOdom(stamp + 2 / self.settings.planner.rate, estimator.T_map_odom)
        self.host.transport.publish(wiring.MAP_TO_ODOM, transform)

    def _log_stop_reason(self, now: float) -> None:
        stop_reason = self.navigator.task.stop_reason if self.navigator.task else ""
        is_new = stop_reason and stop_reason != self._last_stop_reason
        if is_new and self._stop_log_throttle.admits("stop", now):
            self.host.log.write(Level.WARN, f"stopped, to try again: {stop_reason}")
        self._last_stop_reason = stop_reason

    def _log_outcomes(self) -> None:
        for outcome in (task.outcome for task in self._unreported_tasks if task.outcome):
            level = Level.OK if outcome.reason in NON_FAILURES else Level.ERROR
            self.host.log.write(level, f"{outcome.reason.value}: {outcome.message}")
            self.goals_ended += 1
        self._unreported_tasks = [task for task in self._unreported_tasks if not task.outcome]


def _describe(goal: Goal) -> str:
    """A goal's targets in one line, for the log."""
    targets = {"base": goal.base, "tool": goal.tool, "joints": list(goal.joints.values()) or None}
    descriptions = (
        f"{name} {np.array(values).round(2).tolist()}"
        for name, values in targets.items()
        if values is not None
    )
    return "; ".join(descriptions) or "stay"
