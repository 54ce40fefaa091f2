"""The person at the simulator: sets the initial pose, tells of known objects and, if asked, gives the goals."""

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
from steap_msgs.srv import ChangeScene

from steap_ros.cores import wiring
from steap_ros.errors import InputError, Reason
from steap_ros.files import make_folder
from steap_ros.messages.outcome import Outcome
from steap_ros.nodes.common import conversions
from steap_ros.nodes.common.goal_conversions import write_change, write_goal
from steap_ros.nodes.common.lockstep.coordinator import Coordinator
from steap_ros.nodes.common.node import SteapNode
from steap_ros.simulation.results import report
from steap_ros.simulation.results.record import Trail
from steap_ros.simulation.scenario import Scenario
from steap_ros.simulation.simulator import Simulator

_PATIENCE = 120.0  # simulated seconds without word from the planner
_SETTLE = 0.5  # between the planner's result and the referee's ruling


class ScenarioRunner:
    """With an `out` folder, it ends the node with status 0 if the referee saw success, and 1 if not.

    In lockstep, time stands while it waits for the planner's answers, since those come in their own time.
    """

    def __init__(
        self,
        node: SteapNode,
        scenario: Scenario,
        simulator: Simulator,
        seed: int,
        epoch: float,
        out: Path | None,
        conductor: Coordinator | None,
    ):
        self._conductor = conductor
        self._node, self._scenario, self._simulator = node, scenario, simulator
        self._seed, self._epoch, self._out = seed, epoch, out
        self._localized = False
        simulator.events_from = math.inf
        self._goal_sent: float | None = None  # on the wall clock
        self._claim: Outcome | None = None
        self._expects_result = False
        self._heard = math.nan  # when the planner last spoke
        self._trail: Trail | None = None
        self._report: futures.Future[str] | None = None
        self._succeeded = False
        self._planned, self._has_plan = np.empty((0, 2)), False
        self._timings: dict[str, float] = {}
        self._initial_pose = node.create_publisher(PoseWithCovarianceStamped, "initialpose", 1)
        self._stops, self._unanswered = deque(scenario.stops), list[Future]()
        self._scene_client = node.create_client(ChangeScene, "steap/change_scene")
        node.listen(Odometry, "steap/estimate", self._note_estimate, 10)
        if out:
            make_folder(out)
            (out / "summary.json").unlink(
                missing_ok=True
            )  # An earlier success must not pass for this run's.
            self._client = ActionClient(node, Move, "steap/move")
            node.listen(PoseWithCovarianceStamped, "steap/pose", self._note_measurement, 10)
            node.listen(PathMessage, "steap/planned_path", self._note_plan, 1)
            node.listen(DiagnosticArray, "/diagnostics", self._note_timings, 10)
            self._hold_until(self._client.server_is_ready)
        self._hold_until(self._scene_client.service_is_ready)
        self._hold_until(self._is_initial_pose_heard)

    def tick(self) -> None:
        simulator, scenario = self._simulator, self._scenario
        if math.isnan(self._heard):
            self._heard = simulator.time
        if not self._localized and simulator.is_due(1.0):
            message = PoseWithCovarianceStamped(
                header=conversions.header(
                    self._epoch + simulator.time, self._node.settings.frames.map
                )
            )
            message.pose.pose = conversions.write_pose(scenario.start)
            self._initial_pose.publish(message)
        has_told = self._localized and self._tell()
        if self._report and self._report.done() and self._node.exit_status is None:
            print(self._report.result(), flush=True)
            self._node.exit_status = 0 if self._succeeded else 1
        if self._out is None or self._report:
            return
        if self._expects_result and self._conductor and not self._conductor.planner_has_goal:
            self._expects_result = False
            self._hold_until(lambda: self._claim)
            return
        is_over = simulator.time - self._heard > (_SETTLE if self._claim else _PATIENCE)
        if is_over and self._claim and self._stops and simulator.referee.rule(self._claim).success:
            self._send_goal()
        elif simulator.referee.contact or is_over:
            self._finish(
                self._out, self._claim or Outcome(Reason.TIMEOUT, "the planner did not answer")
            )
        elif has_told and self._goal_sent is None and self._client.server_is_ready():
            self._goal_sent, simulator.events_from = time.monotonic(), simulator.time
            self._trail = self._new_trail()
            self._send_goal()

    def _hold_until(self, condition: Callable[[], object]) -> None:
        if self._conductor:
            self._conductor.hold_until(condition)

    def _is_initial_pose_heard(self) -> bool:
        """By both cores that need it."""
        publisher = self._initial_pose
        subscribers = [
            entry.node_name
            for entry in self._node.get_subscriptions_info_by_topic(publisher.topic_name)
        ]
        is_known = set(subscribers) >= wiring.TOPICS[wiring.INITIAL_POSE].subscribers.keys()
        return is_known and publisher.get_subscription_count() >= len(subscribers)

    def _tell(self) -> bool:
        """Pass on the known objects that come and go. Returns whether the planner has them all."""
        if not self._scene_client.service_is_ready():
            return False
        if news := self._simulator.news():
            self._unanswered.append(
                self._scene_client.call_async(ChangeScene.Request(change=write_change(news)))
            )
            self._hold_until(self._unanswered[-1].done)
            return False
        for answer in self._unanswered:
            if answer.done() and not answer.result().success:
                raise InputError(
                    f"the planner refused the scenario's known objects: {answer.result().message}"
                )
        self._unanswered = [answer for answer in self._unanswered if not answer.done()]
        return not self._unanswered

    def _send_goal(self) -> None:
        self._simulator.begin(stop := self._stops.popleft())
        self._claim, self._heard, self._has_plan = None, self._simulator.time, False
        goal = write_goal(stop.goal, self._node.settings.frames.map)
        goal.scene = write_change(stop.grasp)
        accepted = self._client.send_goal_async(goal, self._note_feedback)
        accepted.add_done_callback(
            lambda done: done.result().get_result_async().add_done_callback(self._note_result)
        )
        self._expects_result = True
        self._hold_until(accepted.done)

    def _note_feedback(self, message: Move.Impl.FeedbackMessage) -> None:
        if self._claim is None:
            self._heard = self._simulator.time
        if message.feedback.phase == "moving":
            self._node.get_logger().info(
                f"{message.feedback.distance_left:.1f} m to go", throttle_duration_sec=3.0
            )

    def _note_result(self, done: Future) -> None:
        result = done.result().result
        self._claim, self._heard = (
            Outcome(Reason(result.reason), result.message),
            self._simulator.time,
        )

    def _new_trail(self) -> Trail:
        return Trail(self._scenario, self._seed, self._simulator.referee, self._simulator.time)

    def _note_estimate(self, message: Odometry) -> None:
        if not (self._localized or self._out):
            self._simulator.events_from = self._simulator.time
        self._localized = True
        if self._trail:
            configuration = np.append(
                conversions.read_pose(message.pose.pose), self._simulator.joints
            )
            stamp = conversions.to_seconds(message.header.stamp) - self._epoch
            self._trail.add_estimates(np.array([stamp]), configuration[None])

    def _note_measurement(self, message: PoseWithCovarianceStamped) -> None:
        if self._trail:
            stamp = conversions.to_seconds(message.header.stamp) - self._epoch
            self._trail.add_measurement(stamp, conversions.read_pose(message.pose.pose))

    def _note_plan(self, message: PathMessage) -> None:
        if message.poses and not self._has_plan:
            path = [conversions.read_pose(pose.pose)[:2] for pose in message.poses]
            self._planned, self._has_plan = np.vstack([self._planned, path]), True

    def _note_timings(self, message: DiagnosticArray) -> None:
        for status in message.status:
            if status.name == f"{self._node.get_namespace().rstrip('/')}/planner":
                self._timings |= {
                    pair.key: float(pair.value) for pair in status.values if "_ms" in pair.key
                }

    def _finish(self, out: Path, claim: Outcome) -> None:
        record = (self._trail or self._new_trail()).record(claim, self._planned, self._timings)
        if self._goal_sent:
            pace = np.ptp(record.truth[:, 0]) / (time.monotonic() - self._goal_sent)
            print(f"Simulated time ran at {pace:.2f} times real time.")
        # In a thread, since nodes that keep no step would warn of a clock that stands while the picture is drawn.
        self._report = futures.ThreadPoolExecutor(1).submit(
            report.write_run, out, record, self._node.settings
        )
        self._hold_until(self._report.done)
        self._succeeded = record.verdict.success
