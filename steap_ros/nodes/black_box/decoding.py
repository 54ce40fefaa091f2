"""Turns a box's serialized messages into those of the cores, by the nodes' own codecs."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from rclpy.qos import QoSProfile
from rclpy.serialization import deserialize_message

from steap_ros.cores import wiring
from steap_ros.errors import InputError
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.nodes.black_box.definitions import type_name
from steap_ros.nodes.black_box.feed import copied_topics
from steap_ros.nodes.common.core_node import names_of
from steap_ros.nodes.common.field_conversions import read_field
from steap_ros.nodes.common.node import SteapNode
from steap_ros.nodes.common.topic_types import DROPPED, Codec, create_codecs
from steap_ros.recordings.black_box import topics
from steap_ros.recordings.black_box.replay import Event
from steap_ros.recordings.black_box.ring import NANOSECONDS, Message
from steap_ros.recordings.black_box.storage import Box
from steap_ros.robot.model import Robot
from steap_ros.settings import Settings


class _OfflineNode(SteapNode):
    """As much of a node as the codecs use. It never starts ROS, so no robot can hear a replay."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.time = 0.0
        self.listeners: dict[str, Codec] = {}  # for the topics that the codecs ask for

    def now(self) -> float:
        return self.time

    def steady(self) -> float:
        return self.time

    def listen(
        self,
        message_type: type,
        topic: str,
        callback: Callable[[Any], object],
        qos: QoSProfile | int,
        required: bool = False,
        only_newest: bool = False,
    ) -> None:
        self.listeners[topic] = Codec(message_type, callback)

    def resolve_topic_name(self, topic: str) -> str:
        return topic

    def count_subscribers(self, topic: str) -> int:
        return 1

    def report_error(self, subject: str, text: str) -> None:
        """The cores find the same errors when they decode the message."""


class BoxDecoder:
    """Reads a box. The messages that the nodes would have refused are counted in `refusals`."""

    def __init__(self, box: Box, robot: Robot, settings: Settings) -> None:
        self.refusals: dict[str, str] = {}  # the first on each topic
        self._box = box
        self._node = _OfflineNode(settings)
        codecs = create_codecs(self._node, robot)
        copied = {topic: message_type for topic, (message_type, _) in copied_topics(codecs).items()}
        # For each recorded topic that a replay uses: its name in an event, and its codec.
        self._codecs: dict[str, tuple[str, Codec]] = {}
        for topic in topics.SUBSCRIBED:
            for name in names_of(topic, settings) if topic != wiring.MAP_TO_ODOM else ():
                codecs[name].before_subscribing()
                self._codecs[name] = (topic, codecs[name])
        for topic, copy in topics.USER_COPIES.items():
            if topic != wiring.GOAL_POSE:  # The journal has the goals, in the map frame.
                self._codecs[copy] = (topic, codecs[topic])
        readers: dict[str, Callable[[Any], Any]] = {
            topics.COMMAND: lambda command: np.array(command.data),
            topics.MAP: lambda field: read_field(field).to_map() if field.obstacle else None,
            **dict.fromkeys(topics.JOURNAL, lambda entry: entry.data),
        }
        for topic, read in readers.items():
            self._codecs[topic] = (topic, Codec(copied[topic], read))

    def first_map(self) -> Map | None:
        """The map at the box's start, or None if it has none."""
        _, codec = self._codecs[topics.MAP]
        message = next(self._box.messages([topics.MAP]), None)
        return self._read(message, codec) if message else None

    def events(self) -> Iterator[Event]:
        """All that a replay needs, in order of time."""
        listeners = self._node.listeners
        for message in self._box.messages([*self._codecs, *listeners, topics.TF]):
            self._node.time = message.time_ns / NANOSECONDS
            if message.topic in listeners:
                self._read(message, listeners[message.topic])
            elif message.topic in self._codecs:
                topic, codec = self._codecs[message.topic]
                decoded = self._read(message, codec)
                if decoded is not DROPPED:
                    is_older = message.time_ns <= self._box.index.start_ns
                    yield Event(self._node.time, topic, decoded, is_older)

    def _read(self, message: Message, codec: Codec) -> Any:
        expected = type_name(codec.message_type)
        try:
            if self._box.types[topics.name_in_bag(message.topic)] != expected:
                raise InputError(f"it is not a {expected}")
            try:
                ros_message = deserialize_message(message.data, codec.message_type)
            except Exception:  # Each middleware raises something else.
                raise InputError(f"it cannot be decoded as a {expected}") from None
            return codec.read(ros_message)
        except InputError as error:
            self.refusals.setdefault(message.topic, str(error))
            return DROPPED
