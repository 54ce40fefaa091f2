"""A client of a ROS 1 robot's rosbridge server that never delivers a message late."""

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

_SILENCE_TIMEOUT = 0.5  # s without a message, after which a connection is reset
_FIRST_MESSAGE_TIMEOUT = 3.0  # s, the same for a new connection
_HANDSHAKE_TIMEOUT = 5.0  # s for the server to accept the websocket
_RECONNECT_DELAY = 0.5  # s
_CHECK_PERIOD = 0.05  # s between checks of these times
_CLOCK_OFFSET_WINDOW = 200  # messages from which the offset between the clocks is estimated


class RosbridgeClient:
    """Call `subscribe` and `advertise` first, and then `open`. Callbacks run on Twisted's thread.

    roslibpy's `Topic` keeps what is published while the connection is down, and sends it on
    reconnection. TCP does the same through a stall. So here a message goes to the present
    connection or nowhere, and a silent connection is reset, which empties its buffer.
    """

    def __init__(self, node: SteapNode, url: str) -> None:
        self._node = node
        self._url = url
        self._callbacks: dict[str, Callable[[Json], None]] = {}
        self._setup_operations: list[Json] = []  # sent first on each new connection
        self._connection: Any = None
        self._silence_deadline = math.inf
        self._closed = False
        self._connector_state = ""  # as Twisted names it
        self._connector_state_since = 0.0
        self._clock_offsets: deque[float] = deque(maxlen=_CLOCK_OFFSET_WINDOW)

    @property
    def is_connected(self) -> bool:
        return self._connection is not None

    def subscribe(
        self,
        topic: str,
        message_type: str,
        throttle_period: float,
        callback: Callable[[Json], None],
    ) -> None:
        """Receive a topic. The server drops messages less than `throttle_period` seconds apart."""
        milliseconds = round(1000 * throttle_period)
        self._setup_operations.append(
            {"op": "subscribe", "topic": topic, "type": message_type, "throttle_rate": milliseconds}
        )
        self._callbacks[topic] = callback

    def advertise(self, topic: str, message_type: str) -> None:
        """Announce a topic for `publish`. The server queues only its latest message."""
        self._setup_operations.append(
            {"op": "advertise", "topic": topic, "type": message_type, "queue_size": 1}
        )

    def open(self) -> None:
        """Connect in the background, and again whenever the connection is lost."""
        # The driver itself reports when the connection is down.
        logging.getLogger("twisted").setLevel(logging.ERROR)
        # `roslibpy.Ros` connects as it is made, so the server could answer before anything listens.
        self._factory = factory = select_factory("twisted")(self._url)
        # `_check_connection` times the retries and the handshake, on the node's clock.
        factory.maxRetries = 0
        factory.setProtocolOptions(openHandshakeTimeout=0)
        factory.on("ready", self._on_ready)
        factory.on("close", self._on_close)
        for topic in self._callbacks:
            factory.on(topic, partial(self._on_message, topic))
        factory.connect()
        factory.manager.run()
        check_on_twisted_thread = partial(factory.manager.call_later, 0, self._check_connection)
        self._stop_checking = pacer_of(self._node).repeat(_CHECK_PERIOD, check_on_twisted_thread)

    def publish(self, topic: str, message: Json) -> None:
        """Send a message now, or drop it if the connection is down or silent."""
        connection = self._connection  # Twisted's thread may clear the attribute at any time.
        if connection and self._node.steady() < self._silence_deadline:
            connection.send_ros_message({"op": "publish", "topic": topic, "msg": message})

    def local_stamp(self, message: Json) -> float:
        """The stamp of a message that has just arrived, in seconds on the node's clock.

        The quickest recent message is taken to have had no delay, so the clocks need not agree.
        """
        stamp = message["header"]["stamp"]
        remote_time = stamp["secs"] + 1e-9 * stamp["nsecs"]
        self._clock_offsets.append(self._node.now() - remote_time)
        return remote_time + min(self._clock_offsets)

    def close(self) -> None:
        """Disconnect for good. Messages that are still on their way are dropped."""
        self._closed = True
        self._stop_checking()
        self._factory.manager.call_later(0, self._abort_connection)

    def _on_ready(self, connection: Any) -> None:
        self._clock_offsets.clear()
        self._silence_deadline = self._node.steady() + _FIRST_MESSAGE_TIMEOUT
        for operation in self._setup_operations:
            connection.send_ros_message(operation)
        self._connection = connection

    def _on_close(self, _: Any) -> None:
        self._connection = None

    def _on_message(self, topic: str, message: Json) -> None:
        if self._connection is None or self._closed:
            return
        self._silence_deadline = self._node.steady() + _SILENCE_TIMEOUT
        try:
            self._callbacks[topic](message)
        except (AssertionError, LookupError, OverflowError, TypeError, ValueError) as error:
            self._node.get_logger().error(
                f"{topic}: cannot read a message: {error!r}", throttle_duration_sec=5.0
            )

    def _check_connection(self) -> None:
        """Reset a silent connection or a stalled handshake, and reconnect when that is due."""
        if self._closed:
            return
        now = self._node.steady()
        connector = self._factory.connector
        if connector.state != self._connector_state:
            self._connector_state = connector.state
            self._connector_state_since = now
        state = self._connector_state
        since = self._connector_state_since
        if self._connection:
            if now > self._silence_deadline:
                self._abort_connection()
        elif state == "connected" and now >= since + _HANDSHAKE_TIMEOUT:
            self._abort_connection()
        elif state == "disconnected" and now >= since + _RECONNECT_DELAY:
            self._connector_state = "connecting"
            connector.connect()

    def _abort_connection(self) -> None:
        """Stop an attempt to connect, or end the connection with a TCP reset."""
        self._connection = None
        connector = self._factory.connector
        if connector.state == "connecting":
            connector.stopConnecting()
        elif connector.state == "connected":
            connector.transport.abortConnection()
