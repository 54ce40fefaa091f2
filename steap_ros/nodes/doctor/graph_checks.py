"""Checks of a live graph's clock, tf and diagnostics. `input_checks.py` has its topics."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack

import rclpy

from steap_ros.errors import InputError
from steap_ros.nodes.common.conversions import to_seconds
from steap_ros.nodes.common.node import ERROR, HARDWARE_ID, WARN
from steap_ros.nodes.doctor.findings import Finding, Level
from steap_ros.nodes.doctor.input_checks import check_inputs
from steap_ros.nodes.doctor.recorder import DISCOVERY_TIME, GraphRecorder, TimeSource
from steap_ros.nodes.launch.arguments import parse_bool
from steap_ros.nodes.launch.robot_description import robot_file_for
from steap_ros.robot.loading import load_robot
from steap_ros.sensors.decoding import frame_name
from steap_ros.settings import Settings
from steap_ros.settings.drivers import TOPIC

# For a graph that should be there. DDS repeats a missed announcement only after 3 s.
_SEARCH_TIME = 10.0  # s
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
    robot = load_robot(robot_file_for(arguments))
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
        yield from check_inputs(recorder, robot, settings)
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
