"""Listen to a live graph for a moment, and judge its topics, rates, frames and clocks. Nothing is published."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import GetParameters
from rclpy.executors import Executor, SingleThreadedExecutor
from rclpy.node import Node
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import CameraInfo, Image, JointState, LaserScan, PointCloud2
from tf2_msgs.msg import TFMessage

from steap_ros.errors import InputError
from steap_ros.nodes.common.conversions import to_seconds
from steap_ros.nodes.common.node import ERROR, WARN, sensor_qos
from steap_ros.nodes.doctor.findings import Finding, Level
from steap_ros.nodes.launch.parts import flag
from steap_ros.recordings.decoding import frame_name
from steap_ros.robot.loading import load_robot
from steap_ros.robot.model import Robot
from steap_ros.settings import Settings
from steap_ros.settings.drivers import TOPIC

_DISCOVERY, _LISTENING = 2.0, 2.0  # seconds
_SEARCH = 10.0  # seconds for a graph that should be there: DDS repeats a missed announcement only after 3 s
_SENSORS = {"scan": LaserScan, "depth/image_raw": Image, "points": PointCloud2}
_INPUTS = {
    "odom": Odometry,
    "joint_states": JointState,
    **_SENSORS,
    "depth/camera_info": CameraInfo,
}
_MIN_RATES = {"odom": 10, "joint_states": 5}  # Hz; a range sensor needs 2
_MAX_AHEAD, _LOCK_TOLERANCE = 0.05, 0.02  # seconds; metres or radians


class Timekeeper:
    """The time in which the doctor listens: this machine's, unless a subclass keeps another."""

    def now(self) -> float:
        """Seconds on the clock that stamps are compared with."""
        return time.time()

    def steady(self) -> float:
        return time.monotonic()

    def listen(self, executor: Executor) -> None:
        """Let a moment pass, and the executor take what arrives in it."""
        executor.spin_once(timeout_sec=0.02)


def examine(
    arguments: dict[str, str],
    settings: Settings,
    expected: bool,
    timekeeper: Timekeeper | None = None,
) -> Iterator[Finding]:
    """With a launch's arguments. A graph that is not there is a failure only if it is `expected`."""
    if (namespace := arguments["namespace"].strip("/")) and not TOPIC.fullmatch(namespace):
        raise InputError(
            f"namespace:={arguments['namespace']} should be words of letters, digits and _, joined by /"
        )
    robot, simulated = (
        load_robot(arguments["robot"]),
        flag("use_sim_time", arguments["use_sim_time"] or "false"),
    )
    context = rclpy.Context()
    rclpy.init(args=[], context=context)
    with ExitStack() as ending:
        ending.callback(context.try_shutdown)
        doctor = _Doctor(namespace, settings, context, timekeeper or Timekeeper())
        ending.callback(doctor.destroy_node)
        doctor.spin(_SEARCH if expected else _DISCOVERY, doctor.sees_graph)
        if not doctor.sees_graph():
            text = "no node or robot is there; check ROS_DOMAIN_ID and namespace:="
            yield Finding(Level.FAIL if expected else Level.ABSENT, "graph", text)
            return
        doctor.spin(_DISCOVERY)  # for the rest of it
        if launched := doctor.launched_with():
            robot, simulated = load_robot(launched[0]), launched[1]
        doctor.record(simulated)
        yield from doctor.findings(robot)


class _Doctor(Node):
    def __init__(
        self, namespace: str, settings: Settings, context: Any, timekeeper: Timekeeper
    ) -> None:
        super().__init__("doctor", namespace=namespace, context=context)
        self._settings, self._spinner = settings, SingleThreadedExecutor(context=context)
        self._spinner.add_node(self)
        self._timekeeper = timekeeper
        self.topics = {
            name: self.resolve_topic_name(settings.drivers.remappings.get(name, name))
            for name in _INPUTS
        }
        self._simulated, self._sim_time = False, 0.0
        self._heard: dict[str, list[tuple[float, Any]]] = defaultdict(
            list
        )  # each one's age, and the message
        others = {"/clock": Clock, "/tf": TFMessage, "/diagnostics": DiagnosticArray}
        for name, kind in (_INPUTS | others).items():
            self.create_subscription(
                kind, self.topics.get(name, name), partial(self._note, name), sensor_qos(20)
            )
        self._client = self.create_client(GetParameters, "mapper/get_parameters")

    def destroy_node(self) -> None:
        """With its executor, which would keep the connection to DDS open."""
        self._spinner.shutdown()
        super().destroy_node()

    def now(self) -> float:
        """Seconds on the clock that the graph follows."""
        return self._sim_time if self._simulated else self._timekeeper.now()

    def steady(self) -> float:
        return self._timekeeper.steady()

    def spin(self, seconds: float, until: Callable[[], bool] = lambda: False) -> None:
        end = self.steady() + seconds
        while self.steady() < end and not until():
            self._timekeeper.listen(self._spinner)

    def sees_graph(self) -> bool:
        return self.is_launched() or any(map(self.count_publishers, self.topics.values()))

    def is_launched(self) -> bool:
        return bool(self._client.service_is_ready())

    def launched_with(self) -> tuple[str, bool] | None:
        """The nodes' robot, and whether they follow /clock."""
        if not self.is_launched():
            return None
        answer = self._client.call_async(GetParameters.Request(names=["robot", "use_sim_time"]))
        self.spin(_DISCOVERY, answer.done)
        values = answer.result().values if answer.done() else []
        return (values[0].string_value, values[1].bool_value) if len(values) == 2 else None

    def record(self, simulated: bool) -> None:
        self._simulated = simulated
        self._heard.clear()
        began = self._sim_time
        self.spin(_LISTENING)
        self._span = (
            self._sim_time - began if simulated and self._sim_time > began > 0 else _LISTENING
        )

    def findings(self, robot: Robot) -> Iterator[Finding]:
        yield self._judge_clock()
        # A mapper alone needs no odometry, and says itself if /tf does not place a sensor.
        navigates = (
            not self.is_launched()
            or ("planner", self.get_namespace()) in self.get_node_names_and_namespaces()
        )
        needed = {
            "odom": navigates and not robot.is_fixed,
            "joint_states": navigates and bool(robot.joint_names),
        }
        needed["depth/camera_info"] = bool(self._heard["depth/image_raw"])
        for name, topic in self.topics.items():
            if self._heard[name]:
                yield self._judge_timing(name)
                if navigates or name not in _SENSORS:
                    yield from (
                        Finding(Level.FAIL, topic, text) for text in self._faults_in(name, robot)
                    )
            else:
                yield Finding(
                    Level.FAIL if needed.get(name) else Level.ABSENT, topic, self._why_silent(name)
                )
        if not any(self._heard[name] for name in _SENSORS):
            yield Finding(Level.FAIL, "sensors", "no scan, depth image or cloud arrives")
        yield from self._judge_tf()
        yield from self._judge_nodes()

    def _note(self, name: str, message: Any) -> None:
        if name == "/clock":
            self._sim_time = to_seconds(message.clock)
        if name in ("depth/image_raw", "points"):
            message = type(message)(header=message.header)
        stamp = (
            to_seconds(message.header.stamp) if name in _INPUTS else 0
        )  # Without one, it counts as new.
        self._heard[name].append((stamp and self.now() - stamp, message))

    def _judge_clock(self) -> Finding:
        if (
            self._simulated
            and len({to_seconds(message.clock) for _, message in self._heard["/clock"]}) < 2
        ):
            return Finding(
                Level.FAIL, "clock", "use_sim_time is true, but /clock is silent or stands still"
            )
        if not self._simulated and self._heard["/clock"]:
            return Finding(Level.WARN, "clock", "/clock is published, but use_sim_time is false")
        return Finding(Level.OK, "clock", "/clock" if self._simulated else "this machine's")

    def _judge_timing(self, name: str) -> Finding:
        ages = [age for age, _ in self._heard[name]]
        rate, age, least = len(ages) / self._span, float(np.median(ages)), _MIN_RATES.get(name, 2)
        text = f"{rate:.0f} Hz, stamped {abs(age):.3f} s {'ago' if age >= 0 else 'ahead'}"
        oldest = (
            self._settings.hardware.timeout
            if name in _MIN_RATES
            else self._settings.planner.pose_timeout
        )
        if name != "depth/camera_info" and not -_MAX_AHEAD <= age <= oldest:
            return Finding(
                Level.FAIL,
                self.topics[name],
                f"{text}; check use_sim_time and the machines' clocks",
            )
        if name != "depth/camera_info" and rate < 0.8 * least:
            return Finding(
                Level.FAIL, self.topics[name], f"{text}; it should come at {least} Hz or more"
            )
        return Finding(Level.OK, self.topics[name], text)

    def _why_silent(self, name: str) -> str:
        wanted, publishers = (
            _INPUTS[name].__name__,
            self.get_publishers_info_by_topic(self.topics[name]),
        )
        for kind in {
            publisher.topic_type
            for publisher in publishers
            if not publisher.topic_type.endswith(f"/{wanted}")
        }:
            return f"it carries {kind}, not {wanted}"
        return "it has a publisher, but nothing arrives" if publishers else "nothing publishes it"

    def _faults_in(self, name: str, robot: Robot) -> Iterator[str]:
        messages = [message for _, message in self._heard[name]]
        names = self._settings.frames.within(self.get_namespace())
        frames, odom = (
            {names.bare(frame_name(message.header.frame_id)) for message in messages},
            names.bare(names.odom),
        )
        if name in _SENSORS:
            for frame in frames.difference(robot.links):
                yield f"its frame '{frame}' is not a link of the robot; add it to the URDF"
        elif name == "odom":
            for frame in frames - {"", odom}:
                yield f"its frame is '{frame}', but frames.odom is '{odom}'"
        elif name == "joint_states":
            joints = {
                joint: at
                for state in messages
                for joint, at in zip(state.name, state.position, strict=False)
            }
            if missing := [joint for joint in robot.joint_names if joint not in joints]:
                yield f"it lacks {', '.join(missing)}"
            for joint, locked in robot.description.locked.items():
                if abs(joints.get(joint, locked) - locked) > _LOCK_TOLERANCE:
                    yield f"'{joint}' is at {joints[joint]:.2f}, but the robot file locks it at {locked:g}"

    def _judge_tf(self) -> Iterator[Finding]:
        parents = defaultdict(set)
        for _, message in self._heard["/tf"]:
            for item in message.transforms:
                parents[frame_name(item.child_frame_id)].add(frame_name(item.header.frame_id))
        for child, above in sorted(parents.items()):
            if len(above) > 1:
                yield Finding(
                    Level.FAIL, "/tf", f"'{child}' has several parents: {', '.join(sorted(above))}"
                )

    def _judge_nodes(self) -> Iterator[Finding]:
        statuses = {
            item.name: item for _, message in self._heard["/diagnostics"] for item in message.status
        }
        home = self.get_namespace().rstrip("/")
        ours = {
            name: item
            for name, item in statuses.items()
            if item.hardware_id == "steap" and name.rpartition("/")[0] == home
        }
        for name, item in sorted(ours.items()):
            yield Finding(
                {WARN: Level.WARN, ERROR: Level.FAIL}.get(item.level, Level.OK), name, item.message
            )
        if not ours:
            yield Finding(
                Level.FAIL if self.is_launched() else Level.ABSENT,
                "nodes",
                "none of steap_ros's reports",
            )
