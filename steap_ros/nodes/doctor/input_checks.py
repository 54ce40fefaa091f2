"""Checks of the topics that a robot publishes: their rates, stamps, losses, frames and joints."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from sensor_msgs.msg import CameraInfo, Image, LaserScan, PointCloud2

from steap_ros.cores import wiring
from steap_ros.errors import InputError
from steap_ros.messages.readings import JointStates
from steap_ros.nodes.common.conversions import to_seconds
from steap_ros.nodes.common.robot_state import read_odometry
from steap_ros.nodes.common.sensor_mounts import MountTree
from steap_ros.nodes.doctor.findings import Finding, Level
from steap_ros.nodes.doctor.recorder import GraphRecorder
from steap_ros.resources import share_dir
from steap_ros.robot.model import Robot
from steap_ros.robot.unplanned.posing import unplanned_joints, unplanned_joints_above
from steap_ros.sensors.decoding import frame_name
from steap_ros.sensors.live_robot import LiveRobot
from steap_ros.sensors.optical_frames import has_body_axes, why_not_optical
from steap_ros.settings import Settings
from steap_ros.settings.drivers import camera_info_beside

_MIN_STATE_RATES = {"odom": 10, "joint_states": 5}  # Hz
_MIN_SENSOR_RATE = 2  # Hz
_RATE_TOLERANCE = 0.8  # the share of its minimum rate that a topic must be measured at
_MAX_STAMP_LEAD = 0.05  # s by which a stamp may lie in the future
_MIN_GAP = 1.75  # periods. A shorter interval between two stamps is jitter.
_MAX_LOSS = 0.15  # the share of images or clouds


def check_inputs(recorder: GraphRecorder, robot: Robot, settings: Settings) -> Iterator[Finding]:
    """Each of the robot's topics that is needed should arrive, in time and with the right names."""
    # A mapper alone needs no odometry, and itself reports a sensor that /tf does not place.
    navigates = not recorder.is_launched() or recorder.sees_planner()
    sensors = settings.drivers.range_topics
    is_required = {
        wiring.ODOMETRY: navigates and not robot.is_fixed,
        wiring.JOINT_STATES: navigates and bool(robot.joint_names),
        **{topic.ours: topic.is_expected for topic in sensors},
        **{
            camera_info_beside(topic.ours): bool(recorder.messages[topic.ours])
            for topic in sensors
            if topic.first == wiring.DEPTH
        },
    }
    for name, topic in recorder.resolved_topics.items():
        kind = recorder.input_types[name]
        if kind in (Image, PointCloud2):
            yield from _check_loss(recorder, name)
        if not recorder.messages[name]:
            level = Level.FAIL if is_required.get(name) else Level.ABSENT
            yield Finding(level, topic, _explain_silence(recorder, name))
            continue
        yield _check_timing(recorder, name, settings)
        if name == wiring.ODOMETRY:
            yield from _check_odometry(recorder, robot, settings)
        elif name == wiring.JOINT_STATES:
            yield from _check_joints(recorder, robot)
        elif navigates and kind in (LaserScan, Image, PointCloud2):
            yield from _check_mounts(recorder, name, robot, settings)
    if not any(recorder.messages[topic.ours] for topic in sensors):
        yield Finding(Level.FAIL, "sensors", "no scan, depth image or cloud arrives")


def _explain_silence(recorder: GraphRecorder, name: str) -> str:
    """Say why no message has arrived on an input topic."""
    expected_type = recorder.input_types[name].__name__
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
    if recorder.input_types[name] is CameraInfo:  # Intrinsics do not grow old.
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


def _check_loss(recorder: GraphRecorder, name: str) -> Iterator[Finding]:
    """Large messages are lost on the way, as shown by gaps in their stamps.

    For an image, its small CameraInfo shows how many were sent. A cloud may be lost altogether.
    """
    topic = recorder.resolved_topics[name]
    stamps = defaultdict(list)
    for message in recorder.messages[name]:
        stamps[message.header.frame_id].append(to_seconds(message.header.stamp))
    received = len(recorder.messages[name])
    sent = sum(map(_count_with_gaps, stamps.values()))
    has_publisher = recorder.count_publishers(topic) > 0
    infos = recorder.messages[camera_info_beside(name)]
    if recorder.input_types[name] is Image and has_publisher and len(infos) > received:
        sent = len(infos) - 1
    advice = f"start its driver with the profile {share_dir() / 'config' / 'fastdds_camera.xml'}"
    if received < (1 - _MAX_LOSS) * sent:
        yield Finding(
            Level.FAIL, topic, f"{sent - received} of {sent} messages were lost; {advice}"
        )
    elif has_publisher and not received:
        yield Finding(Level.WARN, topic, f"its messages may be too large to arrive; {advice}")


def _count_with_gaps(stamps: list[float]) -> int:
    """How many messages were sent, if the usual interval between these stamps is the period."""
    intervals = np.diff(np.unique(stamps))
    if not len(intervals):
        return len(stamps)
    periods = intervals / np.median(intervals)
    return 1 + int(np.where(periods > _MIN_GAP, np.rint(periods), 1).sum())


def _check_odometry(recorder: GraphRecorder, robot: Robot, settings: Settings) -> Iterator[Finding]:
    topic = recorder.resolved_topics[wiring.ODOMETRY]
    messages = recorder.messages[wiring.ODOMETRY]
    frames = settings.frames.within(recorder.get_namespace())
    odom_frame = frames.bare(frames.odom)
    seen_frames = {frames.bare(frame_name(message.header.frame_id)) for message in messages}
    for frame in seen_frames - {"", odom_frame}:
        yield Finding(
            Level.FAIL, topic, f"its frame is '{frame}', but frames.odom is '{odom_frame}'"
        )
    try:
        read_odometry(messages[-1], robot, frames)
    except InputError as error:
        yield Finding(Level.FAIL, topic, str(error))


def _check_joints(recorder: GraphRecorder, robot: Robot) -> Iterator[Finding]:
    """The planned joints should be reported, and the others should be within their limits."""
    topic = recorder.resolved_topics[wiring.JOINT_STATES]
    reported = _reported_joints(recorder)
    if missing := [joint for joint in robot.joint_names if joint not in reported]:
        yield Finding(Level.FAIL, topic, f"it lacks {', '.join(missing)}")
    model = LiveRobot(robot)
    model.add_joint_states(JointStates(0.0, list(reported), list(reported.values())))
    if model.fault:
        yield Finding(Level.FAIL, topic, model.fault)


def _check_mounts(
    recorder: GraphRecorder, name: str, robot: Robot, settings: Settings
) -> Iterator[Finding]:
    """Each sensor on a topic should be tied to the robot, by joints that are reported."""
    topic = recorder.resolved_topics[name]
    frames = settings.frames.within(recorder.get_namespace())
    tree = MountTree(robot, frames)
    for message in recorder.static_transforms:
        tree.add(message, is_static=True)
    for message in recorder.messages["/tf"]:
        tree.add(message, is_static=False)
    stamps = defaultdict(list)
    for message in recorder.messages[name]:
        header = message.header
        stamps[frames.bare(frame_name(header.frame_id))].append(to_seconds(header.stamp))
    assumed = unplanned_joints(robot)
    for frame, times in sorted(stamps.items()):
        mount = tree.find(frame, float(np.median(times)))
        if mount is None and frame not in robot.links:
            text = f"its frame '{frame}' is not a link of the robot, and tf does not tie it to one"
            yield Finding(Level.FAIL, topic, text)
            continue
        T_base_frame = robot.T_map_link(mount.link if mount else frame, robot.home)
        T_base_frame = T_base_frame @ mount.T_link_sensor if mount else T_base_frame
        if recorder.input_types[name] is Image and has_body_axes(T_base_frame):
            if refusal := why_not_optical(frame, T_base_frame):
                yield Finding(Level.FAIL, topic, refusal)
            else:
                text = f"its frame '{frame}' has its z up, so it seems not to be an optical frame"
                yield Finding(Level.WARN, topic, text)
        carriers = unplanned_joints_above(robot, mount.link if mount else frame) & assumed.keys()
        level = Level.FAIL if settings.drivers.reports_all_joints else Level.WARN
        for joint in sorted(carriers - _reported_joints(recorder).keys()):
            text = (
                f"the joint '{joint}' carries '{frame}', but is not reported; "
                f"the robot file has it at {assumed[joint]:g}"
            )
            yield Finding(level, topic, text)


def _reported_joints(recorder: GraphRecorder) -> dict[str, float]:
    return {
        name: position
        for state in recorder.messages[wiring.JOINT_STATES]
        for name, position in zip(state.name, state.position, strict=False)
    }
