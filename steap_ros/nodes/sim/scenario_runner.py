"""Plays the user of a simulated robot.

It sets the initial pose, tells the planner of objects and zones and, if asked, gives the goals.
"""

import math
import time
from collections import deque
from collections.abc import Callable
from concurrent import futures
from pathlib import Path

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from nav_msgs.msg import Path as PathMessage
from rclpy.action import ActionClient
from rclpy.task import Future
from steap_msgs.action import Move
from steap_msgs.srv import ChangeScene, ChangeZones

from steap_ros.cores import wiring
from steap_ros.errors import InputError, Reason
from steap_ros.messages.outcome import Outcome
from steap_ros.nodes.common import conversions
from steap_ros.nodes.common.goal_conversions import write_goal, write_scene_change
from steap_ros.nodes.common.lockstep.coordinator import Coordinator
from steap_ros.nodes.common.node import SteapNode
from steap_ros.nodes.planner.zone_conversions import write_zone_change
from steap_ros.nodes.sim.simulated_robot import initial_pose_message
from steap_ros.simulation.results import report
from steap_ros.simulation.results.record import RunLog
from steap_ros.simulation.scenario import Scenario
from steap_ros.simulation.simulator import Simulator

_PLANNER_TIMEOUT = 120.0  # simulated seconds without word from the planner
_SETTLING_TIME = 0.5  # simulated seconds between the planner's result and the referee's verdict
_INITIAL_POSE_RATE = 1.0  # Hz


class ScenarioRunner:
    """Drives the planner through a scenario, by its topics, its service and its action.

    With an `out` folder it gives the goals, writes the results there, and ends the node: with
    status 0 if the referee saw success, and 1 if not. `epoch` is the stamp of the simulator's
    time zero. With a `coordinator`, simulated time stands still while an answer is awaited,
    because answers are not in lockstep.
    """

    def __init__(
        self,
        node: SteapNode,
        scenario: Scenario,
        simulator: Simulator,
        seed: int,
        epoch: float,
        out: Path | None,
        coordinator: Coordinator | None,
    ) -> None:
        self._node = node
        self._scenario = scenario
        self._simulator = simulator
        self._seed = seed
        self._epoch = epoch
        self._out = out
        params_file = node.parameter(
            "params_file", "", "The file that the settings came from, which no result replaces"
        )
        self._params_file = Path(params_file) if params_file else None
        self._coordinator = coordinator
        # The events wait for the first goal or, if the user gives the goals, the first estimate.
        simulator.events_start = math.inf

        self._is_localized = False
        self._scene_requests: list[Future] = []  # those that have not been answered
        self._remaining_stops = deque(scenario.goal_steps)
        self._first_goal_time: float | None = None  # on the monotonic clock
        self._awaits_result = False
        self._claim: Outcome | None = None  # the planner's result for the current goal
        self._last_response_time = math.nan  # the simulator's, when the planner last answered

        self._log: RunLog | None = None
        self._planned_path = np.empty((0, 2))
        self._has_plan = False  # for the current goal
        self._timings: dict[str, float] = {}
        self._report: futures.Future[str] | None = None
        self._has_succeeded = False

        self._initial_pose = node.create_publisher(PoseWithCovarianceStamped, "initialpose", 1)
        self._scene_client = node.create_client(ChangeScene, "steap/change_scene")
        self._zones_client = node.create_client(ChangeZones, "steap/change_zones")
        node.listen(Odometry, "steap/estimate", self._on_estimate, 10)
        if out:
            report.prepare_folder(out)
            # An earlier success must not pass for this run's.
            (out / "summary.json").unlink(missing_ok=True)
            self._move_client = ActionClient(node, Move, "steap/move")
            node.listen(PoseWithCovarianceStamped, "steap/pose", self._on_measurement, 10)
            node.listen(PathMessage, "steap/planned_path", self._on_plan, 1)
            node.listen(DiagnosticArray, "/diagnostics", self._on_diagnostics, 10)
            self._hold_until(self._move_client.server_is_ready)
        self._hold_until(self._are_services_ready)
        self._hold_until(self._is_initial_pose_connected)

    def tick(self) -> None:
        """Do what is due. Call it after each tick of the simulator."""
        simulator = self._simulator
        if math.isnan(self._last_response_time):
            self._last_response_time = simulator.time
        if not self._is_localized and simulator.is_due(_INITIAL_POSE_RATE):
            stamp = self._epoch + simulator.time
            frame = self._node.settings.frames.map
            self._initial_pose.publish(initial_pose_message(stamp, frame, self._scenario.start))
        is_planner_ready = self._is_localized and self._synchronize_scene()
        if self._report:
            if self._report.done() and self._node.exit_status is None:
                print(self._report.result(), flush=True)
                self._node.exit_status = 0 if self._has_succeeded else 1
        elif self._out is not None:
            self._advance_mission(self._out, is_planner_ready)

    def _advance_mission(self, out: Path, is_planner_ready: bool) -> None:
        """Give the first goal or the next, or end the run, if it is time to."""
        simulator = self._simulator
        if self._awaits_result and self._coordinator and not self._coordinator.planner_has_goal:
            self._awaits_result = False
            self._hold_until(lambda: self._claim)
            return
        claim = self._claim
        timeout = _SETTLING_TIME if claim else _PLANNER_TIMEOUT
        is_over = simulator.time - self._last_response_time > timeout
        if (
            is_over
            and claim
            and self._remaining_stops
            and simulator.referee.evaluate(claim).success
        ):
            self._send_next_goal()
        elif simulator.referee.contact or is_over:
            self._finish(out, claim or Outcome(Reason.TIMEOUT, "the planner did not answer"))
        elif (
            is_planner_ready
            and self._first_goal_time is None
            and self._move_client.server_is_ready()
        ):
            self._first_goal_time = time.monotonic()
            simulator.events_start = simulator.time
            self._log = self._start_log()
            self._send_next_goal()

    def _hold_until(self, condition: Callable[[], object]) -> None:
        """In lockstep, stop simulated time until the condition is true."""
        if self._coordinator:
            self._coordinator.hold_until(condition)

    def _is_initial_pose_connected(self) -> bool:
        """Whether both cores that need the initial pose would receive it."""
        publisher = self._initial_pose
        subscriptions = self._node.get_subscriptions_info_by_topic(publisher.topic_name)
        subscribers = {subscription.node_name for subscription in subscriptions}
        are_discovered = subscribers >= wiring.TOPICS[wiring.INITIAL_POSE].subscribers.keys()
        return are_discovered and publisher.get_subscription_count() >= len(subscriptions)

    def _are_services_ready(self) -> bool:
        return all(client.service_is_ready() for client in (self._scene_client, self._zones_client))

    def _synchronize_scene(self) -> bool:
        """Pass on the objects and zones that come and go. Returns whether the planner has all."""
        if not self._are_services_ready():
            return False
        if zone_change := self._simulator.take_zone_change():
            request = self._zones_client.call_async(write_zone_change(zone_change))
            self._scene_requests.append(request)
            self._hold_until(request.done)
            return False
        if change := self._simulator.take_scene_change():
            request = self._scene_client.call_async(
                ChangeScene.Request(change=write_scene_change(change))
            )
            self._scene_requests.append(request)
            self._hold_until(request.done)
            return False
        for request in self._scene_requests:
            if request.done() and not request.result().success:
                cause = request.result().message
                raise InputError(f"the planner refused the scenario's objects or zones: {cause}")
        self._scene_requests = [request for request in self._scene_requests if not request.done()]
        return not self._scene_requests

    def _send_next_goal(self) -> None:
        stop = self._remaining_stops.popleft()
        self._simulator.start_goal(stop)
        self._claim = None
        self._last_response_time = self._simulator.time
        self._has_plan = False
        goal = write_goal(stop.goal, self._node.settings.frames.map)
        goal.scene = write_scene_change(stop.grasp)
        accepted = self._move_client.send_goal_async(goal, self._on_feedback)
        accepted.add_done_callback(self._on_goal_response)
        self._awaits_result = True
        self._hold_until(accepted.done)

    def _on_goal_response(self, response: Future) -> None:
        response.result().get_result_async().add_done_callback(self._on_result)

    def _on_feedback(self, message: Move.Impl.FeedbackMessage) -> None:
        if self._claim is None:
            self._last_response_time = self._simulator.time
        if message.feedback.phase == "moving":
            self._node.get_logger().info(
                f"{message.feedback.distance_left:.1f} m to go", throttle_duration_sec=3.0
            )

    def _on_result(self, response: Future) -> None:
        result = response.result().result
        self._claim = Outcome(Reason(result.reason), result.message)
        self._last_response_time = self._simulator.time

    def _on_estimate(self, message: Odometry) -> None:
        if not (self._is_localized or self._out):
            self._simulator.events_start = self._simulator.time
        self._is_localized = True
        if self._log:
            T_map_base = conversions.read_pose(message.pose.pose)
            configuration = np.append(T_map_base, self._simulator.joints)
            stamp = conversions.to_seconds(message.header.stamp) - self._epoch
            self._log.add_estimates(np.array([stamp]), configuration[None])

    def _on_measurement(self, message: PoseWithCovarianceStamped) -> None:
        if self._log:
            stamp = conversions.to_seconds(message.header.stamp) - self._epoch
            self._log.add_measurement(stamp, conversions.read_pose(message.pose.pose))

    def _on_plan(self, message: PathMessage) -> None:
        """Keep the first plan for each goal."""
        if message.poses and not self._has_plan:
            path = [conversions.read_pose(pose.pose)[:2] for pose in message.poses]
            self._planned_path = np.vstack([self._planned_path, path])
            self._has_plan = True

    def _on_diagnostics(self, message: DiagnosticArray) -> None:
        """Keep the planner's timings."""
        for status in message.status:
            if status.name == f"{self._node.get_namespace().rstrip('/')}/planner":
                self._timings |= {
                    pair.key: float(pair.value) for pair in status.values if "_ms" in pair.key
                }

    def _start_log(self) -> RunLog:
        return RunLog(self._scenario, self._seed, self._simulator.referee, self._simulator.time)

    def _finish(self, out: Path, claim: Outcome) -> None:
        """Have the referee score the run, and begin to write its files."""
        log = self._log or self._start_log()
        record = log.finish(claim, self._planned_path, self._timings)
        if self._first_goal_time:
            simulated_seconds = np.ptp(record.truth[:, 0])
            real_time_factor = simulated_seconds / (time.monotonic() - self._first_goal_time)
            print(f"Simulated time ran at {real_time_factor:.2f} times real time.")
        # In a thread, because nodes that are not in lockstep would warn of a clock that stands
        # still while the picture is drawn.
        self._report = futures.ThreadPoolExecutor(1).submit(
            report.write_run, out, record, self._node.settings, self._params_file
        )
        self._hold_until(self._report.done)
        self._has_succeeded = record.verdict.success
