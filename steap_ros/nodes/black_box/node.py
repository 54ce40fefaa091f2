"""The black box node: it keeps the last inputs in memory, and saves them when a goal fails.

It is a process of its own that only listens, so that no node ever waits for it or for the disk.
"""

import math
import os
import shlex
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.serialization import deserialize_message
from std_msgs.msg import String

from steap_ros.cores import wiring
from steap_ros.cores.planner import NON_FAILURES
from steap_ros.errors import InputError
from steap_ros.nodes.black_box.definitions import type_name, typestore_for
from steap_ros.nodes.black_box.feed import copied_topics
from steap_ros.nodes.black_box.raw_inbox import RawInbox
from steap_ros.nodes.common.core_node import names_of
from steap_ros.nodes.common.node import OK, WARN, SteapNode, sensor_qos
from steap_ros.nodes.common.robot_state import declare_robot
from steap_ros.nodes.common.topic_types import create_codecs
from steap_ros.recordings.black_box import storage, topics
from steap_ros.recordings.black_box.journal import OutcomeEntry, read_entry
from steap_ros.recordings.black_box.ring import NANOSECONDS, Message, Ring, Window

MAX_WINDOW_BYTES = 256_000_000
_SECONDS_AFTER_FAILURE = 2.0  # These show how the robot braked.
_MAX_WAIT_AFTER_FAILURE = 10.0  # seconds on the wall clock, in case simulated time has stopped
_CLOCK_JUMP = 1.0  # seconds back, after which the earlier messages would be out of order
_MAX_OUTCOME_AGE = 5.0  # seconds
_POLL_PERIOD = 0.05  # seconds
_QUEUE_DEPTH = 500  # messages
_BULKY_QUEUE_DEPTH = 8  # images or clouds
_WRITER_NICENESS = 10


class BlackBoxNode(SteapNode):
    """Records `topics.SUBSCRIBED`, what is needed to decode those, and the nodes' copies."""

    def __init__(self) -> None:
        super().__init__("black_box", "black_box")
        self._robot = declare_robot(self)
        settings = self.settings.black_box
        self._folder = storage.folder_of_boxes(settings.folder)
        self._max_bytes = round(settings.max_megabytes * storage.MEGABYTE)
        span = settings.seconds + _SECONDS_AFTER_FAILURE
        self._ring = Ring(span, min(MAX_WINDOW_BYTES, self._max_bytes // 2))
        self._inbox = RawInbox(self)
        self._last_poll_ns = 0
        self._failure: OutcomeEntry | None = None  # which is yet to be saved
        self._failure_deadline = math.inf  # on the steady clock
        self._writer = ThreadPoolExecutor(1, initializer=_lower_priority)
        self._saving: Future[Path] | None = None
        self._last_box: Path | None = None
        self._problem = ""  # why the last box was not saved
        self._subscribe()
        self.create_timer(_POLL_PERIOD, self._poll, clock=self.wall_clock)

    def now(self) -> float:
        return self._inbox.now_ns / NANOSECONDS

    def listen(
        self,
        message_type: type,
        topic: str,
        callback: Callable[[Any], object],
        qos: QoSProfile | int,
        required: bool = False,
        only_newest: bool = False,
    ) -> None:
        """A codec asks for a topic that it needs, such as a camera's info. It is only recorded."""
        is_latched = getattr(qos, "durability", None) == DurabilityPolicy.TRANSIENT_LOCAL
        self._inbox.subscribe(message_type, topic, qos if is_latched else sensor_qos(_QUEUE_DEPTH))

    def connection_problems(self) -> list[str]:
        """None, since the nodes that need the same topics and the same clock report them."""
        return []

    def status(self) -> tuple[bytes, str, dict[str, Any]]:
        values = {"megabytes": round(self._ring.size_bytes / storage.MEGABYTE, 1)}
        if self._problem:
            return WARN, self._problem, values
        last = f"; the last box is {self._last_box}" if self._last_box else ""
        return OK, f"recording{last}", values

    def stop(self) -> None:
        self._poll()
        self._finish_saving()
        if self._failure:  # In this thread, whose priority is higher, since time is short.
            self._report(partial(self._save, self._failure, self._ring.window()))

    def _subscribe(self) -> None:
        """Best effort, wherever it can be, so that no publisher has to resend anything."""
        codecs = create_codecs(self, self._robot)
        for topic in topics.SUBSCRIBED:
            depth = _BULKY_QUEUE_DEPTH if topic in (wiring.DEPTH, wiring.CLOUD) else _QUEUE_DEPTH
            qos = sensor_qos(depth)
            if wiring.TOPICS[topic].qos is wiring.QoS.TRANSIENT_LOCAL:
                qos = QoSProfile(depth=depth, durability=DurabilityPolicy.TRANSIENT_LOCAL)
            for name in names_of(topic, self.settings):
                codecs[name].before_subscribing()
                self._inbox.subscribe(codecs[name].message_type, name, qos)
        for topic, (message_type, qos) in copied_topics(codecs).items():
            self._inbox.subscribe(message_type, topic, qos)

    def _poll(self) -> None:
        messages = self._inbox.take()
        now_ns = self._inbox.now_ns
        if now_ns < self._last_poll_ns - _CLOCK_JUMP * NANOSECONDS:
            self._ring.drop_before(math.inf)
            messages = [one._replace(time_ns=min(one.time_ns, now_ns)) for one in messages]
        self._last_poll_ns = now_ns
        for message in messages:
            self._ring.add(message)
            if message.topic == topics.OUTCOME:
                self._on_outcome(message)

        failure = self._failure
        end = min(failure.time, self.now()) if failure else self.now()
        self._ring.drop_before((end - self.settings.black_box.seconds) * NANOSECONDS)
        if self._saving and self._saving.done():
            self._finish_saving()
        if failure and not self._saving:
            has_braked = self.now() >= failure.time + _SECONDS_AFTER_FAILURE
            if has_braked or time.monotonic() > self._failure_deadline:
                self._start_saving(failure)

    def _on_outcome(self, message: Message) -> None:
        """Failures that come while one is waiting to be saved are in that one's box."""
        with suppress(InputError):
            outcome = read_entry(OutcomeEntry, deserialize_message(message.data, String).data)
            # A black box that has been restarted hears the old outcomes again.
            is_recent = abs(message.time_ns / NANOSECONDS - outcome.time) < _MAX_OUTCOME_AGE
            if is_recent and outcome.reason not in NON_FAILURES and not self._failure:
                self._failure = outcome
                self._failure_deadline = time.monotonic() + _MAX_WAIT_AFTER_FAILURE

    def _start_saving(self, failure: OutcomeEntry) -> None:
        self._failure = None
        self._saving = self._writer.submit(self._save, failure, self._ring.window())

    def _save(self, failure: OutcomeEntry, window: Window) -> Path:
        types = self._inbox.types
        names = {topic: type_name(message_type) for topic, message_type in types.items()}
        typestore = typestore_for(types.values())
        contents = storage.Contents(failure, window, names, typestore, self._robot, self.settings)
        return storage.save_box(self._folder, contents, self._max_bytes)

    def _finish_saving(self) -> None:
        """Wait for the box that is being written, if there is one."""
        if self._saving:
            self._report(self._saving.result)
            self._saving = None

    def _report(self, save: Callable[[], Path]) -> None:
        """Log the box that `save` returns, or else its problem, but a lasting one only once."""
        try:
            self._last_box = save()
        except InputError as error:
            problem = f"the black box cannot be saved: {error}"
            if not self._problem:
                self.get_logger().warning(problem)
            self._problem = problem
        else:
            self._problem = ""
            path = shlex.quote(str(self._last_box))
            self.get_logger().info(f"saved the black box: steap replay {path} --out out/replay")


def _lower_priority() -> None:
    """On Linux, this applies to the calling thread alone."""
    with suppress(OSError):
        os.setpriority(os.PRIO_PROCESS, threading.get_native_id(), _WRITER_NICENESS)
