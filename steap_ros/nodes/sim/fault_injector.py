"""For `steap bench faults`: a simulated robot whose parts can be made to fail, and the person who gives it goals."""

import math
import time
from collections.abc import Callable, Collection
from contextlib import suppress
from typing import Any

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.action import ActionClient
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import NodeNameNonExistentError
from rclpy.signals import SignalHandlerOptions
from rclpy.task import Future
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Bool
from std_srvs.srv import Trigger
from steap_msgs.action import Move
from steap_msgs.msg import HardwareState, Sightings
from steap_msgs.msg import Trajectory as TrajectoryMessage
from tf2_msgs.msg import TFMessage

from steap_ros.arrays import FloatArray
from steap_ros.errors import Reason
from steap_ros.messages.goal import Goal
from steap_ros.messages.outcome import Outcome
from steap_ros.nodes.common import conversions
from steap_ros.nodes.common.goal_conversions import write_goal
from steap_ros.nodes.common.node import OK, SteapNode, sensor_qos
from steap_ros.nodes.sim.simulated_robot import SimulatedRobot
from steap_ros.simulation.scenario import Scenario
from steap_ros.simulation.sensors import make_reading
from steap_ros.simulation.simulator import TICK, Simulator
from steap_ros.trajectory.trajectory import Trajectory

_SIGNS_OF_LIFE = {
    "steap/pose": PoseWithCovarianceStamped,
    "steap/estimate": Odometry,
    "steap/hardware_state": HardwareState,
    "steap/sightings": Sightings,
}


class Observer(SteapNode):
    """A node that is spun while its owner waits. `frames` collects the (parent, child) pairs on /tf."""

    def __init__(self, namespace: str) -> None:
        if not rclpy.ok():
            rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
        super().__init__("probe", namespace=namespace)
        self.frames: set[tuple[str, str]] = set()
        self._spinner = SingleThreadedExecutor()
        self._spinner.add_node(self)

    def status(self) -> tuple[bytes, str, dict[str, Any]]:
        return OK, "benchmarking", {}

    def watch_frames(self) -> None:
        def note(message: TFMessage) -> None:
            self.frames |= {
                (item.header.frame_id, item.child_frame_id) for item in message.transforms
            }

        self.listen(TFMessage, "/tf", note, 100)

    def topics_of(self, namespaces: Collection[str]) -> set[str]:
        """All that the nodes in those namespaces publish or subscribe to."""
        topics = set[str]()
        for node in self.get_node_names_and_namespaces():
            if node[1].lstrip("/") in namespaces:
                with suppress(NodeNameNonExistentError):  # It has ended meanwhile.
                    topics |= dict(self.get_publisher_names_and_types_by_node(*node)).keys()
                    topics |= dict(self.get_subscriber_names_and_types_by_node(*node)).keys()
        return topics

    def wait(self, condition: Callable[[], object], seconds: float) -> bool:
        """Whether `condition` came true in time."""
        deadline = time.monotonic() + seconds
        while not (met := bool(condition())) and time.monotonic() < deadline:
            self._spinner.spin_once(timeout_sec=0.02)
        return met

    def close(self) -> None:
        self._spinner.shutdown()
        self.destroy_node()


class FaultInjector(Observer):
    """It keeps its last command for ever, and its time on /clock. Times in its records are on the wall clock."""

    def __init__(self, namespace: str, scenario: Scenario) -> None:
        super().__init__(namespace)
        self.scenario, self.simulator = scenario, Simulator(scenario, 0)
        self.silent: set[str] = set()  # the topics that it does not publish
        self.epoch, self.range_scale = (
            1e5,
            1.0,
        )  # what is added to its clock, and what multiplies its ranges
        self.speeds = [
            (0.0, 0.0)
        ]  # when each command to the base came, and its speed along its faster axis
        self.scans: list[tuple[float, float]] = []  # when each was sent, and its stamp
        self.trajectory: Trajectory | None = None  # the planner's last, in the odometry frame
        self.trajectory_came = -math.inf
        self.statuses: dict[str, str] = {}
        self.outcome: Outcome | None = None  # of the last goal, as the referee rules
        self.false_successes, self.stopped_for = (
            0,
            "",
        )  # what the planner last said that it waits for
        self._robot, self._goal = SimulatedRobot(self, scenario.robot), scenario.goal
        self._heard = dict.fromkeys(_SIGNS_OF_LIFE, -math.inf)
        for topic, kind in _SIGNS_OF_LIFE.items():
            self.create_subscription(kind, topic, self._hearing(topic), sensor_qos(1), raw=True)
        self.create_subscription(
            TrajectoryMessage, "steap/trajectory", self._note_trajectory, sensor_qos(1)
        )
        self.listen(DiagnosticArray, "/diagnostics", self._note_statuses, 20)
        self._clock_publisher = self.create_publisher(Clock, "/clock", 1)
        self._initial_pose = self.create_publisher(PoseWithCovarianceStamped, "initialpose", 1)
        self._button = self.create_publisher(Bool, "steap/emergency_stop", 1)
        self._release = self.create_client(Trigger, "steap/release")
        self._client = ActionClient(self, Move, "steap/move")
        self._due = time.monotonic()
        self.create_timer(TICK, self._run)

    @property
    def command(self) -> FloatArray:
        """(d,) as last received."""
        return self._robot.command

    def is_whole(self) -> bool:
        """Whether all four nodes are at work."""
        return time.monotonic() - min(self._heard.values()) < 0.25

    def go_to(self, goal: FloatArray) -> bool:
        """Give a (d,) goal. Returns whether it was accepted."""
        own, joints = goal.copy(), dict(zip(self.scenario.robot.joint_names, goal[3:], strict=True))
        self._goal, self.outcome = own, None

        def rule(done: Future) -> None:
            claim = Outcome(Reason(done.result().result.reason), done.result().result.message)
            verdict = self.simulator.referee.rule(claim, own)
            self.false_successes += claim.reason is Reason.ARRIVED and not verdict.success
            self.outcome = verdict.outcome if own is self._goal else self.outcome

        for _ in range(
            5
        ):  # DDS goes on listing a server that was killed, so it cannot tell when the new one is up.
            sent = self._client.send_goal_async(
                write_goal(Goal(goal[:3], joints=joints), self.settings.frames.map),
                self._note_feedback,
            )
            if self.wait(sent.done, 3):
                sent.result().get_result_async().add_done_callback(rule)
                return True
        return False

    def press_emergency_stop(self) -> None:
        self._button.publish(Bool(data=True))

    def release_emergency_stop(self) -> None:
        any(self.wait(self._release.call_async(Trigger.Request()).done, 3) for _ in range(5))

    def _hearing(self, topic: str) -> Callable[[bytes], None]:
        return lambda _: self._heard.update({topic: time.monotonic()})

    def _note_feedback(self, message: Move.Impl.FeedbackMessage) -> None:
        self.stopped_for = message.feedback.waiting_for or self.stopped_for

    def _note_trajectory(self, message: TrajectoryMessage) -> None:
        self.trajectory_came = time.monotonic()
        self.trajectory = conversions.read_trajectory(
            message, self.settings.frames.odom, self.scenario.robot.joint_names
        )

    def _note_statuses(self, message: DiagnosticArray) -> None:
        for status in message.status:
            namespace, _, node = status.name.rpartition("/")
            self.statuses |= {node: status.message} if namespace == self.get_namespace() else {}

    def _run(self) -> None:
        """More than three ticks behind the wall clock, simulated time slows down."""
        now = time.monotonic()
        self._due = max(self._due, now - 3 * TICK)
        while self._due < now:
            self._due += TICK
            self._tick()

    def _tick(self) -> None:
        simulator, robot = self.simulator, self._robot
        simulator.command[:] = robot.command
        if robot.commanded[0] > self.speeds[-1][0]:
            self.speeds.append((robot.commanded[0], np.abs(robot.command[:2]).max()))
        simulator.tick()
        stamp = self.epoch + simulator.time
        self._clock_publisher.publish(Clock(clock=conversions.header(stamp, "").stamp))
        robot.publish_state(
            stamp, simulator.odometry, simulator.joints, simulator.referee.T_map_base
        )
        if simulator.has_reading(laser := self.scenario.sensors[0]):
            ranges = simulator.read(laser).values * np.float32(self.range_scale)
            robot.publish_reading(laser, make_reading(laser, stamp, ranges))
            self.scans.append((time.monotonic(), stamp))
        if math.isinf(self._heard["steap/estimate"]) and simulator.is_due(1.0):
            start = PoseWithCovarianceStamped()
            start.pose.pose = conversions.write_pose(self.scenario.start)
            self._initial_pose.publish(start)

    def create_publisher(self, kind: type, topic: str, *arguments: Any, **options: Any) -> Any:
        """One that says nothing while its topic is `silent`."""
        publisher = super().create_publisher(kind, topic, *arguments, **options)
        publish = publisher.publish
        publisher.publish = lambda message: (
            None if topic in vars(self).get("silent", ()) else publish(message)
        )
        return publisher
