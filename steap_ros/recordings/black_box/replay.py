"""Runs the four cores on the inputs of a box.

A replay is open loop: the robot moves as it was recorded, whatever the cores command this time.
The hardware core tracks the recorded trajectories, since those are what the robot followed.
"""

import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.cores import wiring
from steap_ros.cores.core import Core
from steap_ros.cores.in_process.local_graph import LocalGraph
from steap_ros.cores.timing import Throttle
from steap_ros.errors import InputError, Reason
from steap_ros.geometry import se2, se3
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.messages.hardware import HardwareState, TrajectoryCommand
from steap_ros.messages.node_state import NodeState
from steap_ros.messages.outcome import Phase
from steap_ros.messages.poses import Estimate, PoseRequest
from steap_ros.messages.readings import RangeReading, SensorKey
from steap_ros.messages.scene import Scene
from steap_ros.planning.executors import SimulatedExecutor
from steap_ros.recordings.black_box import topics
from steap_ros.recordings.black_box.account import Account
from steap_ros.recordings.black_box.following import FollowingNavigator
from steap_ros.recordings.black_box.journal import GoalEntry, Journal, OutcomeEntry, read_entry
from steap_ros.robot.model import MIN_OBSTACLE_HEIGHT, Robot
from steap_ros.sensors.live_robot import PlacementError
from steap_ros.settings import Settings
from steap_ros.zones.storage import speed_limit_from_bytes, zones_from_bytes

_MAX_DURATION = 1000.0  # seconds; no box is that long
_TIME_TOLERANCE = 1e-4  # seconds
_START_UP = 0.5  # seconds in which the hardware core is only waiting for its first inputs
_DRAWN_READING_RATE = 1.0  # Hz, of each sensor
_DRAWN_COLUMNS = 80
# An old message on these was a request at its time, and is no state to begin from.
_REQUESTS = (wiring.INITIAL_POSE, wiring.EMERGENCY_STOP)


class Event(NamedTuple):
    """A message of a box, in the form that the cores take."""

    time: float  # when it arrived
    topic: str  # one of the table, or one of the black box's own
    message: Any
    is_older: bool  # whether it is from before the window, and still applied then


class Replay:
    """Call `run`, and then compare the `recorded` account with the `replayed` one.

    Goals, known objects, zones, settings and the drivers' faults are given to the cores as they
    were recorded, up to the `failure`.
    `world` is the first map, and with `keeps_map` the only one.
    """

    def __init__(
        self,
        robot: Robot,
        world: Map,
        settings: Settings,
        failure: OutcomeEntry,
        keeps_map: bool = False,
    ) -> None:
        self.robot = robot
        self.failure = failure
        self.start = math.nan  # seconds on the nodes' clock
        self.recorded = Account()
        self.replayed = Account()
        self.goal: GoalEntry | None = None  # the one that failed
        self.odometry: list[tuple[float, ...]] = []  # rows of a stamp, x, y and yaw
        self.joints: list[tuple[float, ...]] = []  # rows of a stamp and the planned joints
        # The (N, 2) returns of some readings before the failure, and of each sensor's last.
        self.returns: list[FloatArray] = []
        self.last_returns: dict[SensorKey, FloatArray] = {}
        self.world = world
        self._keeps_map = keeps_map

        # The box has the map itself, wherever that came from.
        mapper = settings.mapper.model_copy(update={"topic": "", "allow_unknown": False})
        settings = settings.model_copy(update={"mapper": mapper})
        self.graph = graph = LocalGraph(robot, world, settings, navigator_type=FollowingNavigator)
        self._navigator = cast(FollowingNavigator, graph.planner.navigator)
        self._navigator.searches = cast(SimulatedExecutor, graph.executor)
        self._start_hardware()
        self._takes_recorded_poses = settings.localizer.is_external
        if self._takes_recorded_poses:
            graph.kill(wiring.LOCALIZER)
        self._period = 1 / settings.hardware.rate
        self._ticks = 0
        self._older: dict[str, Any] = {}
        self._new_goal: GoalEntry | None = None  # which is given at the next tick
        self._replayed_ids: dict[str, str] = {}  # by the goal's recorded id
        self._hardware_run: int | None = None
        self._was_emergency_stopped = False  # in the recording
        self._has_seen_map = False
        self._is_pose_given = False
        self._drawing_throttle = Throttle(_DRAWN_READING_RATE)
        self._journal = Journal(graph.planner, self._on_output)
        graph.subscribe(wiring.COMMAND, partial(self._on_output, topics.COMMAND))
        for topic in (wiring.ESTIMATE, wiring.HARDWARE_STATE):
            graph.subscribe(topic, partial(self._on_output, topic))

    @property
    def replayed_id(self) -> str:
        """The id that the goal which had failed has in the replay, if it was given."""
        return self._replayed_ids.get(self.failure.id, "")

    @property
    def outcome(self) -> OutcomeEntry | None:
        """How the goal that had failed ended in the replay, or None if it did not end."""
        return self.replayed.outcomes.get(self.replayed_id)

    def run(self, events: Iterable[Event]) -> None:
        """Give the cores each event at its time, and step them at the rate of the commands."""
        for event in events:
            if event.is_older:
                self._older[event.topic] = event.message
                continue
            if math.isnan(self.start):
                self._begin(event.time)
            if event.time - self.start > _MAX_DURATION:
                raise InputError(f"the box spans more than {_MAX_DURATION:g} s")
            while self._next_tick < event.time - _TIME_TOLERANCE:
                self._tick()
            self._set_clock(event.time)
            self._take(event.topic, event.message)
        if math.isnan(self.start):
            raise InputError("the box holds no message to replay")
        self._tick()

    @property
    def _next_tick(self) -> float:
        return self.start + self._ticks * self._period

    def _begin(self, time: float) -> None:
        self.start = time
        self._set_clock(time)
        self.graph.deliver()
        for topic, message in self._older.items():
            if topic not in _REQUESTS:
                self._take(topic, message)
        if not self._is_pose_given and wiring.INITIAL_POSE in self._older:
            self._take(wiring.INITIAL_POSE, self._older[wiring.INITIAL_POSE])
        if self._new_goal and self._new_goal.id in self.recorded.outcomes:
            self._new_goal = None
        self.recorded.notes = [note for note in self.recorded.notes if note.time >= time]
        self._older.clear()

    def _tick(self) -> None:
        self._set_clock(self._next_tick)
        self._ticks += 1
        if self._new_goal:
            self._give_goal(self._new_goal)
            self._new_goal = None
        phase = self.recorded.phase
        self._navigator.is_recording_driving = bool(
            phase and phase.phase is Phase.MOVING and phase.id not in self.recorded.outcomes
        )
        self.graph.step()
        joints = self._navigator.inputs.joints
        if math.isfinite(joints.latest_stamp):
            self.joints.append((joints.latest_stamp, *joints.at(joints.latest_stamp).tolist()))

    def _start_hardware(self) -> None:
        self.graph.start(wiring.HARDWARE)
        self.graph.hardware.subscribed_topics.remove(wiring.TRAJECTORY)

    def _set_clock(self, time: float) -> None:
        clock = self.graph.clock
        clock.time = clock.steady_time = max(time, clock.time)

    def _take(self, topic: str, message: Any) -> None:
        self.recorded.add(self.graph.clock.time, topic, message)
        publishers = wiring.TOPICS[topic].publishers if topic in wiring.TOPICS else ()
        is_input = set(publishers) - set(wiring.CORES)
        if is_input or (topic == wiring.POSE and self._takes_recorded_poses):
            self._publish_input(topic, message)
        elif topic == wiring.TRAJECTORY:
            self._on_trajectory(message)
        elif topic == topics.GOAL:
            self._on_goal(read_entry(GoalEntry, message))
        elif topic == topics.OUTCOME:
            self._on_outcome(read_entry(OutcomeEntry, message))
        elif topic == topics.ZONES:
            self._navigator.set_zones(zones_from_bytes(message.encode()))
        elif topic == topics.SPEED_LIMIT:
            self.graph.planner.set_speed_limit(speed_limit_from_bytes(message.encode()))
        elif topic == topics.MAP:
            self._on_map(message)
        elif topic == wiring.SCENE:
            self._on_scene(message)
        elif topic == wiring.ESTIMATE:
            self._on_estimate(message)
        elif topic == wiring.HARDWARE_STATE:
            self._on_hardware_state(message)
        elif topic in wiring.NODE_STATES.values():
            self._on_node_state(message)

    def _publish_input(self, topic: str, message: Any) -> None:
        self.graph.publish(topic, message)
        self.graph.deliver()
        if topic == wiring.INITIAL_POSE:
            self._is_pose_given = True
        elif topic == wiring.ODOMETRY:
            self.odometry.append((message.stamp, *message.T_odom_base.tolist()))
        elif topic in wiring.READINGS and self.graph.clock.time <= self.failure.time:
            with suppress(InputError, PlacementError):
                self._keep_returns(message)

    def _on_goal(self, entry: GoalEntry) -> None:
        if self.goal is None:  # A later goal would preempt the one that is of interest.
            self._new_goal = entry
        if entry.id == self.failure.id:
            self.goal = entry

    def _give_goal(self, entry: GoalEntry) -> None:
        """A goal that is older than the window goes on from where it had got."""
        goal = entry.to_goal()
        phase = self.recorded.phase
        if not (phase and phase.id == entry.id and entry.time < self.start - self._period):
            phase = None
        if phase:
            passed = len(goal.waypoints) - phase.waypoints_left
            goal = replace(goal, waypoints=goal.waypoints[passed:])
        task = self.graph.planner.go_to(goal)
        self._replayed_ids[entry.id] = self._journal.newest_id
        if phase:
            task.has_moved = phase.has_moved
            task.start_timers(self.start)
            if phase.phase is Phase.WAITING:
                task.phase_began = phase.since

    def _on_outcome(self, entry: OutcomeEntry) -> None:
        is_current = self._replayed_ids.get(entry.id) == self._journal.newest_id
        if is_current and entry.id != self.failure.id and entry.reason is not Reason.PREEMPTED:
            self.graph.planner.cancel()  # if the replay has not ended that goal too

    def _on_trajectory(self, command: TrajectoryCommand) -> None:
        """A hardware core that has just started takes a trajectory only after a stop."""
        if self.graph.clock.time < self.start + _START_UP:
            command = replace(command, trajectory=None)
        self.graph.hardware.receive(wiring.TRAJECTORY, command)

    def _on_map(self, world: Map | None) -> None:
        if self._has_seen_map and world and not self._keeps_map:
            self.graph.mapper.serve(world)
            self.world = world
        self._has_seen_map = True

    def _on_scene(self, scene: Scene) -> None:
        navigator = self._navigator
        if scene.attached.keys() == navigator.scene.attached.keys():
            scene = replace(scene, attached=navigator.scene.attached)  # or the goal would replan
        navigator.set_scene(scene)
        self.graph.publish(wiring.SCENE, scene)

    def _on_estimate(self, estimate: Estimate) -> None:
        if not (self._is_pose_given or self._takes_recorded_poses or self._navigator.estimator):
            self._publish_input(wiring.INITIAL_POSE, PoseRequest(0.0, estimate.T_map_base))

    def _on_hardware_state(self, state: HardwareState) -> None:
        """It shows what the drivers and the emergency stop's services have told that node."""
        graph = self.graph
        if self._hardware_run not in (None, state.run):
            self._start_hardware()
        self._hardware_run = state.run
        graph.drivers.is_base_connected = state.has_base
        graph.drivers.is_arm_connected = state.has_arm
        graph.drivers.fault = state.message if state.hold == "driver" else None
        is_engaged = graph.hardware.supervisor.is_emergency_stopped
        if state.hold == "emergency_stop" and not is_engaged:
            graph.hardware.engage_emergency_stop()
        elif state.hold != "emergency_stop" and self._was_emergency_stopped:
            graph.hardware.release_emergency_stop()
        self._was_emergency_stopped = state.hold == "emergency_stop"

    def _on_node_state(self, state: NodeState) -> None:
        is_left_out = state.node == wiring.LOCALIZER and self._takes_recorded_poses
        if is_left_out or state.node not in wiring.CORES:
            return
        core: Core = getattr(self.graph, state.node)
        if state.changes != core.managed.own.changes:
            with suppress(InputError):
                core.change_settings(state.changes)
        if state.state is not core.managed.own.state:
            core.enter(state.state)

    def _on_output(self, topic: str, message: Any) -> None:
        time = self.graph.clock.time
        if topic != wiring.HARDWARE_STATE or time > self.start + _START_UP:
            self.replayed.add(time, topic, message)

    def _keep_returns(self, reading: RangeReading) -> None:
        """Place a reading's returns by the replayed estimate, or else by the recorded one."""
        planner = self.graph.planner
        inputs = planner.navigator.inputs
        estimates = self.replayed.estimates or self.recorded.estimates
        has_joints = math.isfinite(inputs.joints.latest_stamp) or not self.robot.joint_names
        if not (estimates and has_joints and math.isfinite(inputs.odometry.latest_stamp)):
            return
        stamp, *T_map_base = estimates[-1]
        motion = se2.between(inputs.odometry.at(stamp), inputs.odometry.at(reading.stamp))
        joints = inputs.joints.at(reading.stamp) if self.robot.joint_names else np.empty(0)
        configuration = np.append(se2.compose(np.array(T_map_base), motion), joints)
        T_map_sensor = planner.model.at_reading(reading).T_map_link(reading.frame, configuration)
        rays = reading.rays(_DRAWN_COLUMNS)
        is_return = np.isfinite(rays.ranges)
        points_sensor = rays.directions[is_return] * rays.ranges[is_return, None]
        points_map = se3.apply(T_map_sensor, points_sensor)
        if not reading.is_scan:
            points_map = points_map[points_map[:, 2] > MIN_OBSTACLE_HEIGHT]
        self.last_returns[reading.sensor] = points_map[:, :2]
        if self._drawing_throttle.admits(reading.sensor, reading.stamp):
            self.returns.append(points_map[:, :2])
