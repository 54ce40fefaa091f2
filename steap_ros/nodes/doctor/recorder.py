"""The doctor's node, which records a graph's messages for a moment. It publishes nothing."""

import time
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import GetParameters
from rclpy.context import Context
from rclpy.executors import Executor, SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import CameraInfo, Image, JointState, LaserScan, PointCloud2
from tf2_msgs.msg import TFMessage

from steap_ros.cores import wiring
from steap_ros.nodes.common.conversions import to_seconds
from steap_ros.nodes.common.node import sensor_qos
from steap_ros.settings import Settings
from steap_ros.settings.drivers import DriverSettings, camera_info_beside

DISCOVERY_TIME = 2.0  # s
_RECORDING_TIME = 2.0  # s
_MAX_STATIC_PUBLISHERS = 100

_RANGE_TYPES = {wiring.SCAN: LaserScan, wiring.DEPTH: Image, wiring.CLOUD: PointCloud2}
_GLOBAL_TOPICS = {"/clock": Clock, "/tf": TFMessage, "/diagnostics": DiagnosticArray}


def input_types(drivers: DriverSettings) -> dict[str, type]:
    """The type of each of the robot's topics, under the name that it has before remapping."""
    types = {wiring.ODOMETRY: Odometry, wiring.JOINT_STATES: JointState}
    types |= {topic.ours: _RANGE_TYPES[topic.first] for topic in drivers.range_topics}
    cameras = [name for name, kind in types.items() if kind is Image]
    return types | dict.fromkeys(map(camera_info_beside, cameras), CameraInfo)


class TimeSource:
    """The time in which the doctor records: this machine's, unless a subclass keeps another."""

    def now(self) -> float:
        """Seconds on the clock that stamps are compared with."""
        return time.time()

    def steady(self) -> float:
        """Seconds on a clock that is never set, for timeouts."""
        return time.monotonic()

    def spin_once(self, executor: Executor) -> None:
        """Let a moment pass, and have the executor handle what arrives in it."""
        executor.spin_once(timeout_sec=0.02)


class LaunchParameters(NamedTuple):
    """What a running graph was launched with."""

    robot: str
    use_sim_time: bool


class GraphRecorder(Node):
    """Subscribes to the robot's topics, and to /clock, /tf, /tf_static and /diagnostics.

    Attributes:
        input_types: The type of each of the robot's topics, under its name before remapping.
        resolved_topics: The full name of each of those, after remapping.
        messages: The messages of the last `record`, under their topics' names before remapping.
        ages: For each of those messages, the seconds from its stamp to its arrival.
        static_transforms: All messages of /tf_static, which come only once.
        duration: The seconds that the recording took, on the clock that the graph follows.
    """

    def __init__(
        self, namespace: str, settings: Settings, context: Context, time_source: TimeSource
    ) -> None:
        super().__init__("doctor", namespace=namespace, context=context)
        self._own_executor = SingleThreadedExecutor(context=context)
        self._own_executor.add_node(self)
        self._time_source = time_source
        self._sim_time = 0.0
        self.use_sim_time = False
        self.input_types = input_types(settings.drivers)
        self.resolved_topics = {
            name: self.resolve_topic_name(settings.drivers.remappings.get(name, name))
            for name in self.input_types
        }
        self.messages: dict[str, list[Any]] = defaultdict(list)
        self.ages: dict[str, list[float]] = defaultdict(list)
        self.duration = _RECORDING_TIME
        for name, message_type in (self.input_types | _GLOBAL_TOPICS).items():
            topic = self.resolved_topics.get(name, name)
            callback = partial(self._on_message, name)
            self.create_subscription(message_type, topic, callback, sensor_qos(20))
        self.static_transforms: list[TFMessage] = []
        latched = QoSProfile(
            depth=_MAX_STATIC_PUBLISHERS, durability=DurabilityPolicy.TRANSIENT_LOCAL
        )
        self.create_subscription(TFMessage, "/tf_static", self.static_transforms.append, latched)
        self._mapper_parameters = self.create_client(GetParameters, "mapper/get_parameters")

    def destroy_node(self) -> None:
        """Also shut down the executor, which would keep the connection to DDS open."""
        self._own_executor.shutdown()
        super().destroy_node()

    def now(self) -> float:
        """Seconds on the clock that the graph follows."""
        return self._sim_time if self.use_sim_time else self._time_source.now()

    def spin(self, seconds: float, until: Callable[[], bool] = lambda: False) -> None:
        """Receive messages for this long, or `until` a condition holds if that is sooner."""
        deadline = self._time_source.steady() + seconds
        while self._time_source.steady() < deadline and not until():
            self._time_source.spin_once(self._own_executor)

    def sees_graph(self) -> bool:
        """Whether steap_ros is running, or something publishes one of the robot's topics."""
        return self.is_launched() or any(map(self.count_publishers, self.resolved_topics.values()))

    def is_launched(self) -> bool:
        """Whether steap_ros is running, which is told by its mapper."""
        return bool(self._mapper_parameters.service_is_ready())

    def sees_planner(self) -> bool:
        """Whether a planner is running in this namespace."""
        return ("planner", self.get_namespace()) in self.get_node_names_and_namespaces()

    def launch_parameters(self) -> LaunchParameters | None:
        """Ask the mapper what it was launched with. Returns None if there is no answer."""
        if not self.is_launched():
            return None
        request = GetParameters.Request(names=["robot", "use_sim_time"])
        future = self._mapper_parameters.call_async(request)
        self.spin(DISCOVERY_TIME, until=future.done)
        values = future.result().values if future.done() else []
        if len(values) != len(request.names):
            return None
        robot, use_sim_time = values
        return LaunchParameters(robot.string_value, use_sim_time.bool_value)

    def record(self, use_sim_time: bool) -> None:
        """Forget what has arrived so far, and receive messages for a moment."""
        self.use_sim_time = use_sim_time
        self.messages.clear()
        self.ages.clear()
        start = self._sim_time
        self.spin(_RECORDING_TIME)
        sim_time_ran = use_sim_time and self._sim_time > start > 0
        self.duration = self._sim_time - start if sim_time_ran else _RECORDING_TIME

    def _on_message(self, name: str, message: Any) -> None:
        if name == "/clock":
            self._sim_time = to_seconds(message.clock)
        if isinstance(message, Image | PointCloud2):  # They are too large to keep.
            message = type(message)(header=message.header)
        stamp = to_seconds(message.header.stamp) if name in self.input_types else 0.0
        age = self.now() - stamp if stamp else 0.0  # A message without a stamp counts as new.
        self.messages[name].append(message)
        self.ages[name].append(age)
