"""A link to a ROS 1 robot's rosbridge server that never delivers a message late."""

import logging
import math
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any

from steap_ros.errors import InputError
from steap_ros.nodes.common.node import SteapNode
from steap_ros.nodes.drivers.pacing import pacer_of
from steap_ros.resources import install_command

try:
    from roslibpy.comm import select_factory
except ImportError:
    raise InputError(
        f"reaching a robot over rosbridge needs roslibpy: {install_command('vector')}"
    ) from None

Json = dict[str, Any]

_SILENCE, _FIRST_SILENCE = (
    0.5,
    3.0,
)  # seconds after which a connection is given up; the same for a new one
_RETRY = 0.5  # seconds before the next attempt to connect
_HANDSHAKE = 5.0  # seconds for the server to answer one
_WATCH_PERIOD = 0.05  # seconds
_DELAYS = 200  # messages from which the clocks' offset is taken


class Rosbridge:
    """Subscribe and advertise, then `open`. Callbacks run on the link's own thread.

    roslibpy's `Topic` keeps what is published while the link is down, and sends it on reconnection. TCP does the same
    through a stall. So messages go to one connection or nowhere, and a silent one is reset, which empties its buffer.
    """

    def __init__(self, node: SteapNode, url: str) -> None:
        self._node, self._url = node, url
        self._callbacks: dict[str, Callable[[Json], None]] = {}
        self._greeting: list[Json] = []
        self._connection: Any = None
        self._deadline, self._closed = math.inf, False
        self._phase = ""  # the state of Twisted's connector
        self._phase_began = 0.0
        self._delays: deque[float] = deque(maxlen=_DELAYS)

    @property
    def is_connected(self) -> bool:
        return self._connection is not None

    def subscribe(
        self, topic: str, kind: str, period: float, callback: Callable[[Json], None]
    ) -> None:
        """The server drops messages that come less than `period` seconds apart."""
        self._greeting.append(
            {"op": "subscribe", "topic": topic, "type": kind, "throttle_rate": round(1000 * period)}
        )
        self._callbacks[topic] = callback

    def advertise(self, topic: str, kind: str) -> None:
        self._greeting.append({"op": "advertise", "topic": topic, "type": kind, "queue_size": 1})

    def open(self) -> None:
        """Connect in the background, and again whenever the connection is lost."""
        logging.getLogger("twisted").setLevel(
            logging.ERROR
        )  # The driver says when the link is down.
        # Not `roslibpy.Ros`, which connects as it is made: the server may answer before anything listens.
        self._factory = factory = select_factory("twisted")(self._url)
        # `_watch` times the retries and the handshake, on the node's clock.
        factory.maxRetries = 0
        factory.setProtocolOptions(openHandshakeTimeout=0)
        factory.on("ready", self._greet)
        factory.on("close", self._forget)
        for topic in self._callbacks:
            factory.on(topic, partial(self._receive, topic))
        factory.connect()
        factory.manager.run()
        watch = partial(factory.manager.call_later, 0, self._watch)
        self._end_watch = pacer_of(self._node).repeat(_WATCH_PERIOD, watch)

    def publish(self, topic: str, message: Json) -> None:
        """Send it now, or never."""
        if (connection := self._connection) and self._node.steady() < self._deadline:
            connection.send_ros_message({"op": "publish", "topic": topic, "msg": message})

    def stamp_of(self, message: Json) -> float:
        """On the node's clock. The quickest recent message is taken to have had no delay, so clocks need not agree."""
        stamp = message["header"]["stamp"]["secs"] + 1e-9 * message["header"]["stamp"]["nsecs"]
        self._delays.append(self._node.now() - stamp)
        return stamp + min(self._delays)

    def close(self) -> None:
        self._closed = True
        self._end_watch()
        self._factory.manager.call_later(0, self._hang_up)

    def _greet(self, connection: Any) -> None:
        self._delays.clear()
        self._deadline = self._node.steady() + _FIRST_SILENCE
        for operation in self._greeting:
            connection.send_ros_message(operation)
        self._connection = connection

    def _forget(self, _: Any) -> None:
        self._connection = None

    def _receive(self, topic: str, message: Json) -> None:
        if self._connection is None or self._closed:
            return
        self._deadline = self._node.steady() + _SILENCE
        try:
            self._callbacks[topic](message)
        except (AssertionError, LookupError, OverflowError, TypeError, ValueError) as error:
            self._node.get_logger().error(
                f"{topic}: cannot read a message: {error!r}", throttle_duration_sec=5.0
            )

    def _watch(self) -> None:
        if self._closed:
            return
        now = self._node.steady()
        connector = self._factory.connector
        if connector.state != self._phase:
            self._phase = connector.state
            self._phase_began = now
        if self._connection:
            if now > self._deadline:
                self._hang_up()
        elif self._phase == "connected" and now >= self._phase_began + _HANDSHAKE:
            self._hang_up()
        elif self._phase == "disconnected" and now >= self._phase_began + _RETRY:
            self._phase = "connecting"
            connector.connect()

    def _hang_up(self) -> None:
        """With a reset, however far the connection has got."""
        self._connection = None
        connector = self._factory.connector
        if connector.state == "connecting":
            connector.stopConnecting()
        elif connector.state == "connected":
            connector.transport.abortConnection()
