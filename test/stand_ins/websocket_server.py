"""A websocket server on loopback that has no thread, and can wait until roslibpy is idle."""

import contextlib
import queue
import select
import socket
import threading
import time

from roslibpy.comm import select_factory
from twisted.internet import reactor, tcp
from websockets.frames import Opcode
from websockets.http11 import Request
from websockets.protocol import State
from websockets.server import ServerProtocol

from stand_ins.controllers import WALL_CLOCK_TIMEOUT


@contextlib.contextmanager
def client_paused():
    """Block Twisted's thread meanwhile, as if it had been preempted."""
    held = threading.Event()
    released = threading.Event()

    def hold():
        held.set()
        released.wait(WALL_CLOCK_TIMEOUT)

    reactor.callFromThread(hold)
    # This starts the thread, and connects to nothing.
    select_factory("twisted")("ws://127.0.0.1").manager.run()
    assert held.wait(WALL_CLOCK_TIMEOUT)
    try:
        yield
    finally:
        released.set()


class Connection:
    """One client. Its messages gather in `inbox`, which outlasts the socket."""

    def __init__(self, accepted, port):
        self.socket = accepted
        self.port = port
        self.inbox = []
        self._protocol = ServerProtocol()
        self._request = None
        self.awaits_pong = False
        self.was_reset = False
        accepted.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    @property
    def is_alive(self):
        return self.socket.fileno() >= 0

    @property
    def is_open(self):
        return self.is_alive and self._protocol.state is State.OPEN

    def accept_handshake(self):
        """Complete the handshake, if the client has begun it."""
        if self._request:
            self._protocol.send_response(self._protocol.accept(self._request))
            self._request = None
            self._flush()

    def send(self, text):
        if self.is_open:
            self._protocol.send_text(text.encode())
            self._flush()

    def ping(self):
        self._protocol.send_ping(b"")
        self.awaits_pong = True
        self._flush()

    def read(self):
        data = b""
        with self._recording_reset():
            data = self.socket.recv(1 << 20)
        if not data:
            self.socket.close()
            return
        # The client's next message waits for the acknowledgement.
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)
        self._protocol.receive_data(data)
        for event in self._protocol.events_received():
            if isinstance(event, Request):
                self._request = event
            elif event.opcode is Opcode.PONG:
                self.awaits_pong = False
            elif event.opcode is Opcode.TEXT:
                self.inbox.append(event.data.decode())

    @contextlib.contextmanager
    def _recording_reset(self):
        try:
            yield
        except ConnectionError as error:
            self.was_reset |= isinstance(error, ConnectionResetError)

    def _flush(self):
        with self._recording_reset():
            self.socket.sendall(b"".join(self._protocol.data_to_send()))


class WebsocketServer:
    """It refuses connections until `listen`, and a handshake waits unless it is `answering`."""

    def __init__(self):
        self._listener = socket.socket()
        self._listening = False
        self._listener.bind(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self.connections = []
        self.answering = True

    def listen(self):
        self._listener.listen()
        self._listening = True

    def serve(self, seconds=0):
        """Take all that has arrived, after waiting up to this long for anything."""
        while True:
            readers = {each.socket: each.read for each in self._alive()}
            if self._listening:
                readers[self._listener] = self._accept
            ready, _, _ = select.select(readers, [], [], seconds)
            seconds = 0
            for reader in ready:
                readers[reader]()
            if self.answering:
                for connection in self._alive():
                    connection.accept_handshake()
            if not ready:
                return

    def settle(self):
        """Return when each end has acted on all that the other has sent.

        The client must be in this process.
        """
        deadline = time.monotonic() + WALL_CLOCK_TIMEOUT
        while True:
            assert time.monotonic() < deadline, "the websocket does not come to rest"
            before = self._is_open_by_port()
            client_ports = self._client_ports()
            self.serve()
            for connection in self._alive():
                if connection.is_open:
                    connection.ping()  # Its answer follows all that was sent before, both ways.
            while any(connection.awaits_pong for connection in self._alive()):
                assert time.monotonic() < deadline, "the client does not answer a ping"
                self.serve(1)
            handshakes_done = not self.answering or all(before.values())
            if (
                handshakes_done
                and self._is_open_by_port() == before
                and client_ports == before.keys()
            ):
                return

    def hang_up(self):
        for connection in self.connections:
            connection.socket.close()

    def close(self):
        self.hang_up()
        self._listener.close()

    def _accept(self):
        accepted, (_, port) = self._listener.accept()
        self.connections.append(Connection(accepted, port))

    def _alive(self):
        return [connection for connection in self.connections if connection.is_alive]

    def _is_open_by_port(self):
        return {connection.port: connection.is_open for connection in self._alive()}

    def _client_ports(self):
        """The ports from which Twisted is connected to this server, or None while it is busy."""
        result = queue.SimpleQueue()

        def connected_here(transports):
            clients = [each for each in transports if isinstance(each, tcp.Client)]
            return [client for client in clients if client.addr[1] == self.port]

        def inspect_reactor():
            is_due = any(call.getTime() <= reactor.seconds() for call in reactor.getDelayedCalls())
            if is_due or connected_here(reactor.getWriters()):
                result.put(None)
            else:
                readers = connected_here(reactor.getReaders())
                result.put({client.getHost().port for client in readers})

        reactor.callFromThread(inspect_reactor)
        return result.get(timeout=WALL_CLOCK_TIMEOUT)
