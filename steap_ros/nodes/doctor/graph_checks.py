"""Checks of a live graph's topics, rates, frames, clocks and diagnostics."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack

import numpy as np
import rclpy
from sensor_msgs.msg import JointState

from steap_ros.errors import InputError
from steap_ros.nodes.common.conversions import to_seconds
from steap_ros.nodes.common.node import ERROR, HARDWARE_ID, WARN
from steap_ros.nodes.common.robot_state import read_odometry
from steap_ros.nodes.doctor.findings import Finding, Level
from steap_ros.nodes.doctor.recorder import (
    DISCOVERY_TIME,
    INPUT_TOPICS,
    RANGE_SENSOR_TOPICS,
    GraphRecorder,
    TimeSource,
)
from steap_ros.nodes.launch.arguments import parse_bool
from steap_ros.robot.loading import load_robot
from steap_ros.robot.model import Robot
from steap_ros.sensors.decoding import frame_name
from steap_ros.settings import Settings
from steap_ros.settings.drivers import TOPIC

# For a graph that should be there. DDS repeats a missed announcement only after 3 s.
_SEARCH_TIME = 10.0  # s
_MIN_STATE_RATES = {"odom": 10, "joint_states": 5}  # Hz
_MIN_SENSOR_RATE = 2  # Hz
_RATE_TOLERANCE = 0.8  # the share of its minimum rate that a topic must be measured at
_MAX_STAMP_LEAD = 0.05  # s by which a stamp may lie in the future
_LOCKED_JOINT_TOLERANCE = 0.02  # m or rad
_DIAGNOSTIC_LEVELS = {WARN: Level.WARN, ERROR: Level.FAIL}


def check_graph(
    arguments: dict[str, str],
    settings: Settings,
    expected: bool,
    time_source: TimeSource | None = None,
) -> Iterator[Finding]:
    """Record the graph that these launch arguments point to, and check it.

    A graph that is not there is a failure only if it is `expected`. If steap_ros is running, its
    own robot and `use_sim_time` take the place of those in the arguments.
    """
    namespace = arguments["namespace"].strip("/")
    if namespace and not TOPIC.fullmatch(namespace):
        raise InputError(
            f"namespace:={arguments['namespace']} should be words of letters, digits and _, "
            "joined by /"
        )
    robot = load_robot(arguments["robot"])
    use_sim_time = parse_bool("use_sim_time", arguments["use_sim_time"] or "false")
    context = rclpy.Context()
    rclpy.init(args=[], context=context)
    with ExitStack() as cleanup:
        cleanup.callback(context.try_shutdown)
        recorder = GraphRecorder(namespace, settings, context, time_source or TimeSource())
        cleanup.callback(recorder.destroy_node)
        recorder.spin(_SEARCH_TIME if expected else DISCOVERY_TIME, until=recorder.sees_graph)
        if not recorder.sees_graph():
            text = "no node or robot is there; check ROS_DOMAIN_ID and namespace:="
            yield Finding(Level.FAIL if expected else Level.ABSENT, "graph", text)
            return
        recorder.spin(DISCOVERY_TIME)  # to discover the rest of the graph
        if launched := recorder.launch_parameters():
            robot = load_robot(launched.robot)
            use_sim_time = launched.use_sim_time
        recorder.record(use_sim_time)
        yield _check_clock(recorder)
        yield from _check_inputs(recorder, robot, settings)
        yield from _check_tf(recorder)
        yield from _check_diagnostics(recorder)


def _check_clock(recorder: GraphRecorder) -> Finding:
    """/clock should advance if the graph follows it, and should not be there otherwise."""
    messages = recorder.messages["/clock"]
    if recorder.use_sim_time:
        if len({to_seconds(message.clock) for message in messages}) < 2:
            text = "use_sim_time is true, but /clock is silent or stands still"
            return Finding(Level.FAIL, "clock", text)
        return Finding(Level.OK, "clock", "/clock")
    if messages:
        return Finding(Level.WARN, "clock", "/clock is published, but use_sim_time is false")
    return Finding(Level.OK, "clock", "this machine's")


def _check_inputs(recorder: GraphRecorder, robot: Robot, settings: Settings) -> Iterator[Finding]:
    """Each of the robot's topics that is needed should arrive, in time and with the right names."""
    # A mapper alone needs no odometry, and itself reports a sensor that /tf does not place.
    navigates = not recorder.is_launched() or recorder.sees_planner()
    is_required = {
        "odom": navigates and not robot.is_fixed,
        "joint_states": navigates and bool(robot.joint_names),
        "depth/camera_info": bool(recorder.messages["depth/image_raw"]),
    }
    for name, topic in recorder.resolved_topics.items():
        if not recorder.messages[name]:
            level = Level.FAIL if is_required.get(name) else Level.ABSENT
            yield Finding(level, topic, _explain_silence(recorder, name))
            continue
        yield _check_timing(recorder, name, settings)
        if navigates or name not in RANGE_SENSOR_TOPICS:
            for text in _content_errors(recorder, name, robot, settings):
                yield Finding(Level.FAIL, topic, text)
    if not any(recorder.messages[name] for name in RANGE_SENSOR_TOPICS):
        yield Finding(Level.FAIL, "sensors", "no scan, depth image or cloud arrives")


def _explain_silence(recorder: GraphRecorder, name: str) -> str:
    """Say why no message has arrived on an input topic."""
    expected_type = INPUT_TOPICS[name].__name__
    publishers = recorder.get_publishers_info_by_topic(recorder.resolved_topics[name])
    wrong_types = {
        publisher.topic_type
        for publisher in publishers
        if not publisher.topic_type.endswith(f"/{expected_type}")
    }
    if wrong_types:
        return f"it carries {wrong_types.pop()}, not {expected_type}"
    return "it has a publisher, but nothing arrives" if publishers else "nothing publishes it"


def _check_timing(recorder: GraphRecorder, name: str, settings: Settings) -> Finding:
    """An input topic should come often enough, with stamps of the present."""
    topic = recorder.resolved_topics[name]
    rate = len(recorder.ages[name]) / recorder.duration
    age = float(np.median(recorder.ages[name]))
    text = f"{rate:.0f} Hz, stamped {abs(age):.3f} s {'ago' if age >= 0 else 'ahead'}"
    if name == "depth/camera_info":  # Intrinsics do not grow old.
        return Finding(Level.OK, topic, text)
    if name in _MIN_STATE_RATES:
        min_rate = _MIN_STATE_RATES[name]
        max_age = settings.hardware.timeout
    else:
        min_rate = _MIN_SENSOR_RATE
        max_age = settings.planner.pose_timeout
    if not -_MAX_STAMP_LEAD <= age <= max_age:
        return Finding(Level.FAIL, topic, f"{text}; check use_sim_time and the machines' clocks")
    if rate < _RATE_TOLERANCE * min_rate:
        return Finding(Level.FAIL, topic, f"{text}; it should come at {min_rate} Hz or more")
    return Finding(Level.OK, topic, text)


def _content_errors(
    recorder: GraphRecorder, name: str, robot: Robot, settings: Settings
) -> Iterator[str]:
    """Describe the frames and joints on an input topic that do not fit the robot."""
    messages = recorder.messages[name]
    frames = settings.frames.within(recorder.get_namespace())
    seen_frames = {frames.bare(frame_name(message.header.frame_id)) for message in messages}
    if name in RANGE_SENSOR_TOPICS:
        for frame in seen_frames.difference(robot.links):
            yield f"its frame '{frame}' is not a link of the robot; add it to the URDF"
    elif name == "odom":
        odom_frame = frames.bare(frames.odom)
        for frame in seen_frames - {"", odom_frame}:
            yield f"its frame is '{frame}', but frames.odom is '{odom_frame}'"
        try:
            read_odometry(messages[-1], robot, frames)
        except InputError as error:
            yield str(error)
    elif name == "joint_states":
        yield from _joint_errors(messages, robot)


def _joint_errors(states: list[JointState], robot: Robot) -> Iterator[str]:
    """Describe the planned joints that are not reported, and the locked ones that are elsewhere."""
    positions: dict[str, float] = {}
    for state in states:
        positions.update(zip(state.name, state.position, strict=False))
    if missing := [joint for joint in robot.joint_names if joint not in positions]:
        yield f"it lacks {', '.join(missing)}"
    for joint, locked in robot.description.locked.items():
        position = positions.get(joint, locked)
        if abs(position - locked) > _LOCKED_JOINT_TOLERANCE:
            yield f"'{joint}' is at {position:.2f}, but the robot file locks it at {locked:g}"


def _check_tf(recorder: GraphRecorder) -> Iterator[Finding]:
    """Each frame on /tf and /tf_static should have only one parent."""
    parents_by_child = defaultdict(set)
    for message in (*recorder.static_transforms, *recorder.messages["/tf"]):
        for transform in message.transforms:
            child = frame_name(transform.child_frame_id)
            parents_by_child[child].add(frame_name(transform.header.frame_id))
    for child, parents in sorted(parents_by_child.items()):
        if len(parents) > 1:
            text = f"'{child}' has several parents: {', '.join(sorted(parents))}"
            yield Finding(Level.FAIL, "/tf", text)


def _check_diagnostics(recorder: GraphRecorder) -> Iterator[Finding]:
    """Pass on the latest status of each of steap_ros's nodes in this namespace."""
    latest = {
        status.name: status
        for message in recorder.messages["/diagnostics"]
        for status in message.status
    }
    namespace = recorder.get_namespace().rstrip("/")
    own_statuses = {
        name: status
        for name, status in latest.items()
        if status.hardware_id == HARDWARE_ID and name.rpartition("/")[0] == namespace
    }
    for name, status in sorted(own_statuses.items()):
        yield Finding(_DIAGNOSTIC_LEVELS.get(status.level, Level.OK), name, status.message)
    if not own_statuses:
        level = Level.FAIL if recorder.is_launched() else Level.ABSENT
        yield Finding(level, "nodes", "none of steap_ros's reports")
