"""The four cores in one process on a virtual clock, for `Pilot`, `steap run` and the tests."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, cast

from steap_ros.cores import wiring
from steap_ros.cores.core import Core, Host
from steap_ros.cores.external.localizer import ExternalLocalizerCore
from steap_ros.cores.hardware import HardwareCore
from steap_ros.cores.in_process.local_host import LocalDrivers, MemoryLog, MemoryStore
from steap_ros.cores.in_process.message_queue import Envelope, MessageQueue
from steap_ros.cores.localizer import LocalizerCore
from steap_ros.cores.mapper import MapperCore
from steap_ros.cores.planner import PlannerCore
from steap_ros.cores.timing import VirtualClock
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.navigation.navigator import Navigator
from steap_ros.planning.executors import Executor, SimulatedExecutor
from steap_ros.robot.model import Robot
from steap_ros.settings import Settings
from steap_ros.zones.site import Site

_EXTERNAL = "outside"  # the subscriber that stands for all callbacks given to `subscribe`
_TIME_TOLERANCE = 1e-6  # seconds


class _Shutdown(NamedTuple):
    """A core's shutdown that is in progress."""

    next_step_time: float  # on the steady clock
    steps: Iterator[float]


class LocalGraph:
    """Hosts the cores and connects them as `wiring.TOPICS` says, in place of ROS.

    Set the `clock`, `publish` the robot's and the user's messages, and call `step`.
    Without an `executor`, the planner's searches take simulated time.
    The `seed` is for the random impairments of the `queue`.
    """

    def __init__(
        self,
        robot: Robot,
        world: Map,
        settings: Settings,
        *,
        navigator_type: type[Navigator] = Navigator,
        executor: Executor | None = None,
        seed: int = 0,
        autostart: bool = True,
        site: Site | None = None,
    ) -> None:
        self.clock = VirtualClock()
        self.queue = MessageQueue(self.clock, seed)
        self.executor = executor or SimulatedExecutor(self.clock.now)
        self.drivers = LocalDrivers()
        self.logs = {name: MemoryLog(self.clock) for name in wiring.CORES}
        self._robot = robot
        self._world = world
        self._site = site
        self._settings = settings
        self._navigator_type = navigator_type
        self._autostart = autostart
        self._stores = {name: MemoryStore() for name in wiring.CORES}
        self._cores: dict[str, Core] = {}  # the latest of each name, even if it has been killed
        self._running: set[str] = set()
        self._hung: dict[str, list[Envelope]] = {}  # each hung core's backlog of messages
        self._shutdowns: dict[str, _Shutdown] = {}
        self._transient_local: dict[str, Any] = {}  # the last message of each such topic
        self._external_callbacks: dict[str, list[Callable[[Any], object]]] = defaultdict(list)
        for name in wiring.CORES:
            self.start(name)

    @property
    def mapper(self) -> MapperCore:
        return cast(MapperCore, self._cores[wiring.MAPPER])

    @property
    def localizer(self) -> LocalizerCore:
        return cast(LocalizerCore, self._cores[wiring.LOCALIZER])

    @property
    def planner(self) -> PlannerCore:
        return cast(PlannerCore, self._cores[wiring.PLANNER])

    @property
    def hardware(self) -> HardwareCore:
        return cast(HardwareCore, self._cores[wiring.HARDWARE])

    def subscribe(self, topic: str, callback: Callable[[Any], object]) -> None:
        """Subscribe to a topic from outside the graph, as the robot does to the commands."""
        self._external_callbacks[topic].append(callback)

    def publish(self, topic: str, message: Any) -> None:
        """Queue a message for its subscribers. It arrives at the next `deliver` or `step`."""
        if wiring.TOPICS[topic].qos is wiring.QoS.TRANSIENT_LOCAL:
            self._transient_local[topic] = message
        for subscriber in self._subscribers(topic):
            self.queue.put(topic, subscriber, message)

    def count_subscriptions(self, topic: str) -> int:
        return len(self._subscribers(topic))

    def is_delivered(self, topic: str) -> bool:
        return not self.queue.has_pending(topic)

    def deliver(self) -> None:
        """Deliver all messages that are due, including those that their callbacks publish."""
        while envelope := self.queue.pop_due():
            self._dispatch(envelope)

    def step(self) -> None:
        """Deliver the messages and run the timers that are due at the clock's time.

        The cores take turns, and each first receives what those before it have published.
        """
        self.deliver()
        for name in wiring.CORES:
            if name in self._shutdowns:
                self._continue_shutdown(name)
            elif name in self._running and name not in self._hung:
                for timer in self._cores[name].timers:
                    timer.poll(self.clock)
            self.deliver()

    def start(self, name: str) -> None:
        """Start or restart a core. It gets its persistent state and transient local messages."""
        self.kill(name)
        core = self._create_core(name)
        self._cores[name] = core
        self._running.add(name)
        for topic in core.subscribed_topics:
            if topic in self._transient_local:
                self.queue.put(topic, name, self._transient_local[topic])

    def kill(self, name: str) -> None:
        """End a core at once, as SIGKILL does. Its transient local messages vanish with it."""
        self._running.discard(name)
        self._hung.pop(name, None)
        self._shutdowns.pop(name, None)
        self.queue.discard(name)
        self._transient_local = {
            topic: message
            for topic, message in self._transient_local.items()
            if name not in wiring.TOPICS[topic].publishers
        }

    def shut_down(self, name: str) -> None:
        """End a core as SIGTERM does. It shuts down over the next steps."""
        self.kill(name)
        self._shutdowns[name] = _Shutdown(self.clock.steady(), self._cores[name].shutdown_steps())

    def hang(self, name: str) -> None:
        """Keep a core from doing anything until `resume`."""
        self._hung[name] = []

    def resume(self, name: str) -> None:
        """Wake a hung core. It gets the newest messages of each topic, up to the queue's depth."""
        core = self._cores[name]
        backlog = self._hung.pop(name)
        for topic in core.subscribed_topics:
            envelopes = [envelope for envelope in backlog if envelope.topic == topic]
            depth = core.queue_depth(topic)
            for envelope in envelopes[-depth:]:
                self._dispatch(envelope)

    def _create_core(self, name: str) -> Core:
        store, log = self._stores[name], self.logs[name]
        host = Host(self.clock, self.executor, self, store, log, autostart=self._autostart)
        if name == wiring.LOCALIZER and self._settings.localizer.is_external:
            return ExternalLocalizerCore(self._robot, self._settings, host)
        if name == wiring.LOCALIZER:
            return LocalizerCore(self._robot, self._settings, host)
        if name == wiring.PLANNER:
            return PlannerCore(self._robot, self._settings, host, self._navigator_type, self._site)
        if name == wiring.HARDWARE:
            return HardwareCore(self._robot, self._settings, host, self.drivers)
        mapper = MapperCore(self._robot, self._settings, host)
        if not self._settings.mapper.topic:
            mapper.serve(self._world)
        return mapper

    def _subscribers(self, topic: str) -> list[str]:
        cores = [
            name
            for name in wiring.TOPICS[topic].subscribers
            if name in self._running and topic in self._cores[name].subscribed_topics
        ]
        return [*cores, _EXTERNAL] if topic in self._external_callbacks else cores

    def _dispatch(self, envelope: Envelope) -> None:
        if envelope.subscriber == _EXTERNAL:
            for callback in self._external_callbacks[envelope.topic]:
                callback(envelope.message)
        elif envelope.subscriber in self._hung:
            self._hung[envelope.subscriber].append(envelope)
        else:
            self._cores[envelope.subscriber].receive(envelope.topic, envelope.message)

    def _continue_shutdown(self, name: str) -> None:
        shutdown = self._shutdowns[name]
        if self.clock.steady() < shutdown.next_step_time - _TIME_TOLERANCE:
            return
        pause = next(shutdown.steps, None)
        if pause is None:
            del self._shutdowns[name]
        else:
            self._shutdowns[name] = _Shutdown(self.clock.steady() + pause, shutdown.steps)
