"""The nodes of `steap bench faults`: a simulated robot that can be made to fail, and its user."""

import math
import time
from collections.abc import Callable, Collection
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.action import ActionClient
from rclpy.duration import Duration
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
from steap_ros.nodes.sim.simulated_robot import SimulatedRobot, initial_pose_message
from steap_ros.nodes.sim.simulator import MAX_CATCH_UP_TICKS
from steap_ros.simulation.scenario import Scenario
from steap_ros.simulation.sensors import make_reading
from steap_ros.simulation.simulator import TICK, Simulator
from steap_ros.trajectory.trajectory import Trajectory

# One topic from each of the four nodes, which shows that the node is at work.
_HEARTBEAT_TOPICS = {
    "steap/pose": PoseWithCovarianceStamped,
    "steap/estimate": Odometry,
    "steap/hardware_state": HardwareState,
    "steap/sightings": Sightings,
}
_HEARTBEAT_TIMEOUT = 0.25  # seconds
# DDS goes on listing a server that was killed, so there is no telling when the new one is up.
# A request is therefore repeated.
_REQUEST_ATTEMPTS = 5
_REQUEST_TIMEOUT = 3  # seconds
_SPIN_TIMEOUT = 0.02  # seconds


class BaseCommand(NamedTuple):
    """A command that the base received."""

    arrival: float  # on the monotonic clock
    speed: float  # m/s along the faster of its two axes


class SentScan(NamedTuple):
    """A scan that was published."""

    sent: float  # on the monotonic clock
    stamp: float


class GraphObserver(SteapNode):
    """A node that watches the ROS graph. It is spun only while its owner calls `wait`."""

    def __init__(self, namespace: str) -> None:
        if not rclpy.ok():
            rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
        super().__init__("probe", namespace=namespace)
        self.frames: set[tuple[str, str]] = set()
        self._own_executor = SingleThreadedExecutor()
        self._own_executor.add_node(self)

    def status(self) -> tuple[bytes, str, dict[str, Any]]:
        return OK, "benchmarking", {}

    def watch_frames(self) -> None:
        """From now on, collect the (parent, child) pairs on /tf in `frames`."""

        def on_transforms(message: TFMessage) -> None:
            for transform in message.transforms:
                self.frames.add((transform.header.frame_id, transform.child_frame_id))

        self.listen(TFMessage, "/tf", on_transforms, 100)

    def topics_of(self, namespaces: Collection[str]) -> set[str]:
        """All topics that the nodes in those namespaces publish or subscribe to."""
        topics: set[str] = set()
        for name, namespace in self.get_node_names_and_namespaces():
            if namespace.lstrip("/") in namespaces:
                with suppress(NodeNameNonExistentError):  # The node has ended meanwhile.
                    published = self.get_publisher_names_and_types_by_node(name, namespace)
                    topics.update(topic for topic, _ in published)
                    subscribed = self.get_subscriber_names_and_types_by_node(name, namespace)
                    topics.update(topic for topic, _ in subscribed)
        return topics

    def wait(self, condition: Callable[[], object], seconds: float) -> bool:
        """Spin until the condition is true, for at most `seconds`. Returns whether it came true."""
        deadline = time.monotonic() + seconds
        while not condition():
            if time.monotonic() >= deadline:
                return False
            self._own_executor.spin_once(timeout_sec=_SPIN_TIMEOUT)
        return True

    def close(self) -> None:
        """Leave the ROS graph."""
        self._own_executor.shutdown()
        self.destroy_node()


class FaultInjector(GraphObserver):
    """A simulated robot whose topics, clock and laser can be made to fail. It also gives goals.

    It keeps its last command for ever, and publishes its time on /clock. The times at which it
    notes that something happened are on the monotonic clock.
    """

    def __init__(self, namespace: str, scenario: Scenario) -> None:
        super().__init__(namespace)
        self.scenario = scenario
        self.simulator = Simulator(scenario, 0)

        # The faults that a benchmark can set.
        self.silent: set[str] = set()  # the topics that are not published
        self.epoch = 1e5  # seconds that are added to the simulator's time
        self.range_scale = 1.0  # multiplies the laser's ranges

        # What a benchmark can read.
        self.base_commands = [BaseCommand(0.0, 0.0)]
        self.sent_scans: list[SentScan] = []
        self.trajectory: Trajectory | None = None  # the planner's last, in the odometry frame
        self.trajectory_arrival = -math.inf
        self.statuses: dict[str, str] = {}  # each node's last diagnostic message
        self.outcome: Outcome | None = None  # of the last goal, by the referee
        self.false_successes = 0  # arrivals that the planner claimed and the referee denied
        self.last_waiting_for = ""  # what the planner last said that it waits for

        self._robot = SimulatedRobot(self, scenario.robot)
        self._goal = scenario.goal
        self._last_heartbeats = dict.fromkeys(_HEARTBEAT_TOPICS, -math.inf)
        for topic, message_type in _HEARTBEAT_TOPICS.items():
            on_message = self._heartbeat_callback(topic)
            self.create_subscription(message_type, topic, on_message, sensor_qos(1), raw=True)
        self.create_subscription(
            TrajectoryMessage, "steap/trajectory", self._on_trajectory, sensor_qos(1)
        )
        self.listen(DiagnosticArray, "/diagnostics", self._on_diagnostics, 20)
        self._clock_publisher = self.create_publisher(Clock, "/clock", 1)
        self._initial_pose = self.create_publisher(PoseWithCovarianceStamped, "initialpose", 1)
        self._emergency_stop = self.create_publisher(Bool, "steap/emergency_stop", 1)
        self._release_client = self.create_client(Trigger, "steap/release")
        self._move_client = ActionClient(self, Move, "steap/move")
        self._next_tick_time = time.monotonic()
        self.create_timer(TICK, self._follow_wall_clock)

    @property
    def command(self) -> FloatArray:
        """The (dof,) velocity command, as last received."""
        return self._robot.command

    def are_all_nodes_alive(self, since: float = -math.inf) -> bool:
        """Whether all four nodes are at work, and each has been heard `since` that time."""
        oldest = min(self._last_heartbeats.values())
        return oldest > max(since, time.monotonic() - _HEARTBEAT_TIMEOUT)

    def is_ready_for_goals(self) -> bool:
        """Whether all nodes are alive, and no initial pose is still on its way to one.

        Over a lossy link that can take seconds, and it would end a goal that is under way.
        """
        is_delivered = self._initial_pose.wait_for_all_acked(Duration(nanoseconds=0))
        return is_delivered and self.are_all_nodes_alive()

    def go_to(self, goal: FloatArray) -> bool:
        """Give a (dof,) goal, and return whether the planner answered. `outcome` is set later."""
        self._goal = own_goal = goal.copy()
        self.outcome = None
        joints = dict(zip(self.scenario.robot.joint_names, goal[3:], strict=True))
        for _ in range(_REQUEST_ATTEMPTS):
            message = write_goal(Goal(goal[:3], joints=joints), self.settings.frames.map)
            response = self._move_client.send_goal_async(message, self._on_feedback)
            if self.wait(response.done, _REQUEST_TIMEOUT):
                result = response.result().get_result_async()
                result.add_done_callback(partial(self._on_result, own_goal))
                return True
        return False

    def press_emergency_stop(self) -> None:
        self._emergency_stop.publish(Bool(data=True))

    def release_emergency_stop(self) -> None:
        for _ in range(_REQUEST_ATTEMPTS):
            response = self._release_client.call_async(Trigger.Request())
            if self.wait(response.done, _REQUEST_TIMEOUT):
                return

    def create_publisher(self, kind: type, topic: str, *arguments: Any, **options: Any) -> Any:
        """Make a publisher that drops its messages while its topic is in `silent`."""
        publisher = super().create_publisher(kind, topic, *arguments, **options)
        publish = publisher.publish

        def publish_unless_silent(message: Any) -> None:
            # The base classes publish before `silent` exists.
            if topic not in vars(self).get("silent", ()):
                publish(message)

        publisher.publish = publish_unless_silent
        return publisher

    def _heartbeat_callback(self, topic: str) -> Callable[[bytes], None]:
        def on_message(_: bytes) -> None:
            self._last_heartbeats[topic] = time.monotonic()

        return on_message

    def _on_result(self, goal: FloatArray, response: Future) -> None:
        result = response.result().result
        claim = Outcome(Reason(result.reason), result.message)
        verdict = self.simulator.referee.evaluate(claim, goal)
        if claim.reason is Reason.ARRIVED and not verdict.success:
            self.false_successes += 1
        if goal is self._goal:  # Otherwise a later goal has replaced it.
            self.outcome = verdict.outcome

    def _on_feedback(self, message: Move.Impl.FeedbackMessage) -> None:
        if message.feedback.waiting_for:
            self.last_waiting_for = message.feedback.waiting_for

    def _on_trajectory(self, message: TrajectoryMessage) -> None:
        self.trajectory_arrival = time.monotonic()
        self.trajectory = conversions.read_trajectory(
            message, self.settings.frames.odom, self.scenario.robot.joint_names
        )

    def _on_diagnostics(self, message: DiagnosticArray) -> None:
        for status in message.status:
            namespace, _, node = status.name.rpartition("/")
            if namespace == self.get_namespace():
                self.statuses[node] = status.message

    def _follow_wall_clock(self) -> None:
        now = time.monotonic()
        self._next_tick_time = max(self._next_tick_time, now - MAX_CATCH_UP_TICKS * TICK)
        while self._next_tick_time < now:
            self._next_tick_time += TICK
            self._tick()

    def _tick(self) -> None:
        simulator = self.simulator
        robot = self._robot
        simulator.command[:] = robot.command
        base_command_time = robot.command_times[0]
        if base_command_time > self.base_commands[-1].arrival:
            self.base_commands.append(
                BaseCommand(base_command_time, np.abs(robot.command[:2]).max())
            )
        simulator.tick()

        stamp = self.epoch + simulator.time
        self._clock_publisher.publish(Clock(clock=conversions.write_header(stamp, "").stamp))
        robot.publish_state(
            stamp, simulator.odometry, simulator.joints, simulator.referee.T_map_base
        )
        laser = self.scenario.sensors[0]
        if simulator.has_reading(laser):
            ranges = simulator.read(laser).values * np.float32(self.range_scale)
            robot.publish_reading(laser, make_reading(laser, stamp, ranges))
            self.sent_scans.append(SentScan(time.monotonic(), stamp))
        is_localized = math.isfinite(self._last_heartbeats["steap/estimate"])
        if not is_localized and simulator.is_due(1.0):
            self._initial_pose.publish(initial_pose_message(0.0, "", self.scenario.start))
