"""Settings that select the robot's drivers and name its topics."""

import itertools
import re
from pathlib import Path
from typing import Annotated, NamedTuple

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from steap_ros.files import Schema, format_choices

TOPIC = re.compile(r"/?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", re.ASCII)
_MAX_TOPIC_LENGTH = 200  # characters
_MAX_TOPICS = 32  # of each kind of sensor
_RANGE_KEYS = ("scan_topic", "depth_topic", "cloud_topic")
_DEPTH_TOPIC = "depth/image_raw"
_ADDRESS = re.compile(
    r"(?:ws://)?([A-Za-z0-9][\w.-]*|\[[0-9A-Fa-f:]+\])(?::(\d{1,5}))?/?", re.ASCII
)


def driver_names(part: str) -> list[str]:
    """List the drivers for `part`, base or arm. Each is a file nodes/drivers/PART_NAME.py."""
    files = (Path(__file__).parents[1] / "nodes" / "drivers").glob(f"{part}_*.py")
    return sorted(file.stem.partition("_")[2] for file in files)


def camera_info_beside(image_topic: str) -> str:
    """The topic on which image_transport has the CameraInfo for an image topic."""
    return re.sub(r"\w+$", "camera_info", image_topic)


def without_sensor_number(topic: str) -> str:
    """The nodes' name for the first topic of a kind, given that for any: scan for sensor2/scan."""
    return re.sub(r"^sensor\d+/", "", topic)


def default_range_topics() -> dict[str, str]:
    """The parameters that name the range sensors' topics, at the values that a simulator has."""
    keys = (*_RANGE_KEYS, "camera_info_topic")
    return {f"drivers.{key}": DriverSettings.model_fields[key].default for key in keys}


def check_topic(name: object) -> None:
    """Raise `ValueError` unless this is the name of a topic."""
    if not (isinstance(name, str) and TOPIC.fullmatch(name) and len(name) < _MAX_TOPIC_LENGTH):
        raise ValueError("a topic should be words of letters, digits and _, joined by /")


def _joined_topics(value: object) -> str:
    """A list of topics as one text with spaces, because a ROS parameter cannot be an empty list."""
    names = value.replace(",", " ").split() if isinstance(value, str) else value
    if not isinstance(names, list | tuple) or len(names) > _MAX_TOPICS:
        raise ValueError(f"should be a topic, or a list of at most {_MAX_TOPICS}")
    for name in names:
        check_topic(name)
    return " ".join(names)


_Topics = Annotated[str, BeforeValidator(_joined_topics)]


class RangeTopicNames(NamedTuple):
    """The names of one topic of range readings."""

    first: str  # `ours` for the first topic of its kind: scan, depth/image_raw or points
    ours: str  # in the nodes, before remapping
    theirs: str  # on the robot
    is_expected: bool  # whether the user has named it, so that its silence is a fault


class DriverSettings(Schema):
    base: str = Field(default="twist", description="Driver of the base: twist, mecanum or vector")
    arm: str = Field(
        default="velocity", description="Driver of the arm: velocity, trajectory or kinova"
    )
    base_topic: str = Field(
        default="", description="Topic for base commands; if empty, the driver's default"
    )
    arm_topic: str = Field(
        default="", description="Topic for arm commands; if empty, the driver's default"
    )
    odom_topic: str = Field(
        default="odom", description="Odometry topic, for the robot and mapping launches"
    )
    joint_states_topic: str = Field(
        default="joint_states", description="Joint state topic, for the robot and mapping launches"
    )
    scan_topic: _Topics = Field(
        default="scan", description="Laser scan topics, for the robot and mapping launches"
    )
    depth_topic: _Topics = Field(
        default=_DEPTH_TOPIC,
        description="Depth image topics, for the robot and mapping launches",
    )
    camera_info_topic: _Topics = Field(
        default="",
        description="CameraInfo topic of each depth topic; if empty, camera_info in its namespace",
    )
    cloud_topic: _Topics = Field(
        default="points", description="Point cloud topics, for the robot and mapping launches"
    )
    address: str = Field(
        default="", description="Address of the Vector's rosbridge server, as HOST or HOST:PORT"
    )
    watchdog: bool = Field(
        default=True, description="Drive the Vector only while vector_watchdog.py is running on it"
    )
    move_torso: bool = Field(
        default=False, description="Move the Vector's torso to its locked height at startup"
    )
    dry_run: bool = Field(
        default=False, description="Plan and display, but send nothing to the robot"
    )

    @property
    def url(self) -> str:
        """The WebSocket URL of the rosbridge server, or an empty string if no address is set."""
        match = _ADDRESS.fullmatch(self.address)
        return f"ws://{match[1]}:{match[2] or 9090}" if match else ""

    @property
    def reports_all_joints(self) -> bool:
        """Whether a joint that is not reported is a fault. The Vector's head boots at zero."""
        return self.base == "vector"

    @property
    def range_topics(self) -> list[RangeTopicNames]:
        """The topics of all range sensors."""
        topics = []
        for key in _RANGE_KEYS:
            first = type(self).model_fields[key].default
            is_expected = getattr(self, key) != first
            for number, theirs in enumerate(getattr(self, key).split(), start=1):
                ours = first if number == 1 else f"sensor{number}/{first}"
                topics.append(RangeTopicNames(first, ours, theirs, is_expected))
        return topics

    @property
    def remappings(self) -> dict[str, str]:
        """Topic remappings from the nodes' names to the robot's, for those that differ."""
        names = {"odom": self.odom_topic, "joint_states": self.joint_states_topic}
        names |= {topic.ours: topic.theirs for topic in self.range_topics}
        cameras = [topic for topic in self.range_topics if topic.first == _DEPTH_TOPIC]
        infos = self.camera_info_topic.split()
        for camera, info in itertools.zip_longest(cameras, infos):
            names[camera_info_beside(camera.ours)] = info or camera_info_beside(camera.theirs)
        return {ours: theirs for ours, theirs in names.items() if ours != theirs}

    @field_validator("base", "arm")
    @classmethod
    def _is_driver(cls, name: str, info: ValidationInfo) -> str:
        if name not in (names := driver_names(str(info.field_name))):
            raise ValueError(format_choices(name, names))
        return name

    @field_validator("base_topic", "arm_topic", "odom_topic", "joint_states_topic")
    @classmethod
    def _is_topic(cls, name: str, info: ValidationInfo) -> str:
        if name != cls.model_fields[str(info.field_name)].default:
            check_topic(name)
        return name

    @model_validator(mode="after")
    def _check_range_topics(self) -> "DriverSettings":
        infos = self.camera_info_topic.split()
        if infos and len(infos) != len(self.depth_topic.split()):
            raise ValueError("camera_info_topic should have one topic for each of depth_topic")
        names = [topic.theirs for topic in self.range_topics]
        if repeated := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"the topic {repeated[0]} is named twice")
        return self

    @field_validator("address")
    @classmethod
    def _is_address(cls, text: str) -> str:
        if text and not ((match := _ADDRESS.fullmatch(text)) and 0 < int(match[2] or 1) < 2**16):
            raise ValueError("should be HOST, HOST:PORT or ws://HOST:PORT")
        return text
