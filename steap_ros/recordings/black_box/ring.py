"""The newest serialized messages, in bounded memory."""

import math
from collections import deque
from typing import NamedTuple

from steap_ros.cores import wiring
from steap_ros.cores.core import MAX_READING_RATE
from steap_ros.recordings.black_box import topics
from steap_ros.settings.drivers import without_sensor_number

NANOSECONDS = 1_000_000_000  # in a second

_OVERHEAD_BYTES = 150  # that Python needs for each message
_BULKY_BYTES = 50_000  # A reading from this size up is an image or a cloud.
_BULKY_SHARE = 0.8  # of the memory
_MIN_BULKY_RATE = 5.0  # Hz. With fewer readings, a replay would stop for want of them.
_JITTER_SLACK = 0.89  # of a period, so that a sensor at just the allowed rate loses nothing
_MAX_STATIC_TRANSFORMS = 100  # messages
_MAX_SENSORS = 100
_FRAME_OFFSET = 12  # bytes of a serialized message before the length of its header's frame_id
_MAX_FRAME_BYTES = 200


class Message(NamedTuple):
    """A serialized message."""

    time_ns: int  # when it arrived, on the nodes' clock
    topic: str
    data: bytes


class Window(NamedTuple):
    """What a ring held at one time."""

    older: list[Message]  # what still applied when the window began
    messages: deque[Message]  # in order of time


class Ring:
    """Holds the messages of the last `seconds` in at most `max_bytes`.

    If images and clouds would not fit, it keeps fewer of them, and then it shortens the window.
    Of what leaves the window, it still holds the last message of each topic that sets a state.
    """

    def __init__(self, seconds: float, max_bytes: int) -> None:
        self.size_bytes = 0  # of the window
        self._seconds = seconds
        self._max_bytes = max_bytes
        self._messages: deque[Message] = deque()
        self._older: dict[str, Message] = {}  # by topic
        self._static_transforms: dict[bytes, Message] = {}  # Each publisher has its own message.
        self._last_bulky: dict[tuple[str, bytes], tuple[int, int]] = {}  # time and size, by sensor

    def add(self, message: Message) -> None:
        """Take a message, unless it is an image or a cloud that is left out to save memory."""
        if _is_bulky(message) and not self._admits(message):
            return
        self._messages.append(message)
        self.size_bytes += len(message.data) + _OVERHEAD_BYTES
        while self.size_bytes > self._max_bytes:
            self._drop_oldest()

    def drop_before(self, time_ns: float) -> None:
        """Let the window begin at this time. With infinity, it is emptied."""
        while self._messages and self._messages[0].time_ns < time_ns:
            self._drop_oldest()

    def window(self) -> Window:
        """A snapshot, which shares the messages' memory with the ring."""
        older = [*self._static_transforms.values(), *self._older.values()]
        return Window(older, deque(sorted(self._messages, key=lambda message: message.time_ns)))

    def _drop_oldest(self) -> None:
        message = self._messages.popleft()
        self.size_bytes -= len(message.data) + _OVERHEAD_BYTES
        topic = message.topic
        if topic == topics.TF_STATIC:
            self._static_transforms.pop(message.data, None)  # The newest has to come last.
            self._static_transforms[message.data] = message
            if len(self._static_transforms) > _MAX_STATIC_TRANSFORMS:
                del self._static_transforms[next(iter(self._static_transforms))]
        elif topic != topics.TF and not topics.is_measurement(without_sensor_number(topic)):
            self._older[topic] = message

    def _admits(self, message: Message) -> bool:
        """Whether a bulky reading is due, at the rate at which those of all sensors would fit."""
        sensor = (message.topic, _frame_of(message.data))
        bytes_each_round = sum(size for _, size in self._last_bulky.values()) or len(message.data)
        rate_that_fits = _BULKY_SHARE * self._max_bytes / (bytes_each_round * self._seconds)
        rate = min(max(rate_that_fits, _MIN_BULKY_RATE), MAX_READING_RATE)
        last_time_ns, _ = self._last_bulky.get(sensor, (-math.inf, 0))
        if abs(message.time_ns - last_time_ns) < _JITTER_SLACK * NANOSECONDS / rate:
            return False
        if len(self._last_bulky) > _MAX_SENSORS:
            self._last_bulky.clear()
        self._last_bulky[sensor] = (message.time_ns, len(message.data))
        return True


def _is_bulky(message: Message) -> bool:
    if len(message.data) < _BULKY_BYTES:
        return False
    return without_sensor_number(message.topic) in wiring.READINGS


def _frame_of(data: bytes) -> bytes:
    """The frame_id of a serialized message that begins with a header."""
    name = data[_FRAME_OFFSET + 4 : _FRAME_OFFSET + 4 + _MAX_FRAME_BYTES]
    return name.partition(b"\0")[0]
