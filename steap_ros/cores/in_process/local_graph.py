"""The four cores in one process, on a virtual clock: the carrier for `Pilot`, `steap run` and the system tests."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any, cast

from steap_ros.cores import wiring
from steap_ros.cores.core import Core, Host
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

OUTSIDE = "outside"  # the hearer that stands for all who `listen`


class LocalGraph:
    """Set the `clock`, `publish` what the robot and the user say, and `step`.

    Without an `executor`, a search takes simulated time. The `seed` is for the impairments of the `queue`.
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
    ) -> None:
        self.clock = VirtualClock()
        self.queue = MessageQueue(self.clock, seed)
        self.executor = executor or SimulatedExecutor(self.clock.now)
        self.drivers = LocalDrivers()
        self.logs = {name: MemoryLog(self.clock) for name in wiring.CORES}
        self._robot = robot
        self._world = world
        self._settings = settings
        self._navigator_type = navigator_type
        self._stores = {name: MemoryStore() for name in wiring.CORES}
        self._cores: dict[str, Core] = {}  # the last of each name, even if it has died since
        self._running: set[str] = set()
        self._hung: dict[str, list[Envelope]] = {}  # with what waits for each
        self._ending: dict[
            str, tuple[float, Iterator[float]]
        ] = {}  # when each goes on, and with what
        self._latched: dict[str, Any] = {}
        self._listeners: dict[str, list[Callable[[Any], object]]] = defaultdict(list)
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

    def listen(self, topic: str, listener: Callable[[Any], object]) -> None:
        """Hear a topic from outside, as the robot hears the commands."""
        self._listeners[topic].append(listener)

    def publish(self, topic: str, message: Any) -> None:
        """It arrives at the next `deliver` or `step`."""
        if wiring.TOPICS[topic].delivery is wiring.Delivery.LATCHED:
            self._latched[topic] = message
        for subscriber in self._subscribers(topic):
            self.queue.put(topic, subscriber, message)

    def count_subscriptions(self, topic: str) -> int:
        return len(self._subscribers(topic))

    def is_delivered(self, topic: str) -> bool:
        return not self.queue.holds(topic)

    def deliver(self) -> None:
        """Hand over all messages that are due, and those that they give rise to."""
        while envelope := self.queue.take():
            self._hand_over(envelope)

    def step(self) -> None:
        """Do all that is due at the clock's time. A core first hears what the timers of those before it said."""
        self.deliver()
        for name in wiring.CORES:
            if name in self._ending:
                self._wind_down(name)
            elif name in self._running and name not in self._hung:
                for timer in self._cores[name].timers:
                    timer.poll(self.clock)
            self.deliver()

    def start(self, name: str) -> None:
        """Start a core in place of any other of its name. It finds what that one kept, and the latched messages."""
        self.kill(name)
        core = self._cores[name] = self._make(name)
        self._running.add(name)
        for topic in core.topics:
            if topic in self._latched:
                self.queue.put(topic, name, self._latched[topic])

    def kill(self, name: str) -> None:
        """End a core without a word, as SIGKILL does. Its latched messages go with it."""
        self._running.discard(name)
        self._hung.pop(name, None)
        self._ending.pop(name, None)
        self.queue.discard(name)
        self._latched = {
            topic: m
            for topic, m in self._latched.items()
            if name not in wiring.TOPICS[topic].publishers
        }

    def shut_down(self, name: str) -> None:
        """End a core as SIGTERM does. It winds down over the next steps."""
        self.kill(name)
        self._ending[name] = self.clock.steady(), self._cores[name].shut_down_steps()

    def hang(self, name: str) -> None:
        """Keep a core from doing anything until `resume`."""
        self._hung[name] = []

    def resume(self, name: str) -> None:
        """The core gets the newest of the messages that came meanwhile: as many as each topic's depth."""
        core, envelopes = self._cores[name], self._hung.pop(name)
        for topic in core.topics:
            for envelope in [envelope for envelope in envelopes if envelope.topic == topic][
                -core.queue_depth(topic) :
            ]:
                self._hand_over(envelope)

    def _make(self, name: str) -> Core:
        given = (
            self._robot,
            self._settings,
            Host(self.clock, self.executor, self, self._stores[name], self.logs[name]),
        )
        if name == wiring.LOCALIZER:
            return LocalizerCore(*given)
        if name == wiring.PLANNER:
            return PlannerCore(*given, self._navigator_type)
        if name == wiring.HARDWARE:
            return HardwareCore(*given, self.drivers)
        mapper = MapperCore(*given)
        mapper.serve(self._world)
        return mapper

    def _subscribers(self, topic: str) -> list[str]:
        names = wiring.TOPICS[topic].subscribers
        cores = [
            name for name in names if name in self._running and topic in self._cores[name].topics
        ]
        return [*cores, OUTSIDE] if topic in self._listeners else cores

    def _hand_over(self, envelope: Envelope) -> None:
        if envelope.subscriber == OUTSIDE:
            for listener in self._listeners[envelope.topic]:
                listener(envelope.message)
        elif envelope.subscriber in self._hung:
            self._hung[envelope.subscriber].append(envelope)
        else:
            self._cores[envelope.subscriber].receive(envelope.topic, envelope.message)

    def _wind_down(self, name: str) -> None:
        due, rest = self._ending[name]
        if self.clock.steady() < due - 1e-6:
            return
        if (pause := next(rest, None)) is None:
            del self._ending[name]
        else:
            self._ending[name] = self.clock.steady() + pause, rest
