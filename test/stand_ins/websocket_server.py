"""A websocket server on loopback that has no thread, and can wait until roslibpy has nothing left to do."""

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

from stand_ins.controllers import HUNG


@contextlib.contextmanager
def client_held_up():
    """Twisted's thread does nothing meanwhile, as if it had lost the processor."""
    held = threading.Event()
    released = threading.Event()

    def hold():
        held.set()
        released.wait(HUNG)

    reactor.callFromThread(hold)
    select_factory("twisted")(
        "ws://127.0.0.1"
    ).manager.run()  # This starts the thread, and connects to nothing.
    assert held.wait(HUNG)
    try:
        yield
    finally:
        released.set()


class Connection:
    """What the client says gathers in `inbox`, which outlasts the socket."""

    def __init__(self, accepted, port):
        self.socket = accepted
        self.port = port
        self.inbox = []
        self._protocol = ServerProtocol()
        self._request = None
        self.owes_pong = False
        self.was_reset = False
        accepted.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    @property
    def is_alive(self):
        return self.socket.fileno() >= 0

    @property
    def is_open(self):
        return self.is_alive and self._protocol.state is State.OPEN

    def answer(self):
        """The handshake, if the client has begun it."""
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
        self.owes_pong = True
        self._flush()

    def read(self):
        data = b""
        with self._noting_a_reset():
            data = self.socket.recv(1 << 20)
        if not data:
            self.socket.close()
            return
        self.socket.setsockopt(
            socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1
        )  # The client's next message waits for this.
        self._protocol.receive_data(data)
        for event in self._protocol.events_received():
            if isinstance(event, Request):
                self._request = event
            elif event.opcode is Opcode.PONG:
                self.owes_pong = False
            elif event.opcode is Opcode.TEXT:
                self.inbox.append(event.data.decode())

    @contextlib.contextmanager
    def _noting_a_reset(self):
        try:
            yield
        except ConnectionError as error:
            self.was_reset |= isinstance(error, ConnectionResetError)

    def _flush(self):
        with self._noting_a_reset():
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
            ready = select.select(readers, [], [], seconds)[0]
            seconds = 0
            for reader in ready:
                readers[reader]()
            for connection in self._alive() if self.answering else ():
                connection.answer()
            if not ready:
                return

    def settle(self):
        """Return when both ends have acted on all that the other has sent. The client must be in this process."""
        deadline = time.monotonic() + HUNG
        while True:
            assert time.monotonic() < deadline, "the websocket does not come to rest"
            before = self._states()
            clients = self._clients()
            self.serve()
            for connection in self._alive():
                if connection.is_open:
                    connection.ping()  # Its answer follows all that was sent before, both ways.
            while any(connection.owes_pong for connection in self._alive()):
                assert time.monotonic() < deadline, "the client does not answer a ping"
                self.serve(1)
            greeted = all(is_open or not self.answering for is_open in before.values())
            if greeted and self._states() == before and clients == before.keys():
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

    def _states(self):
        return {connection.port: connection.is_open for connection in self._alive()}

    def _clients(self):
        """The ports from which Twisted believes that it is connected here, or None while it has work to do."""
        answer = queue.SimpleQueue()

        def look():
            def ours(ends):
                return [
                    end for end in ends if isinstance(end, tcp.Client) and end.addr[1] == self.port
                ]

            due = any(call.getTime() <= reactor.seconds() for call in reactor.getDelayedCalls())
            busy = due or ours(reactor.getWriters())
            answer.put(None if busy else {end.getHost().port for end in ours(reactor.getReaders())})

        reactor.callFromThread(look)
        return answer.get(timeout=HUNG)
