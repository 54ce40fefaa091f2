"""Runs drivers, the doctor and stand-ins on a virtual clock, over real topics and a real websocket.

The clock moves on only when all that was sent has been acted on, so a slow machine changes nothing
but how long a test takes.
"""

import time
from collections import Counter
from contextlib import ExitStack
from functools import partial

import numpy as np
import rclpy
from rclpy.executors import SingleThreadedExecutor, TimeoutException
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from stand_ins.controllers import CYCLE_PERIOD, NAMESPACE, WALL_CLOCK_TIMEOUT
from steap_ros.nodes.common.node import OK, SteapNode
from steap_ros.nodes.doctor.recorder import TimeSource
from steap_ros.nodes.drivers import open_drivers
from steap_ros.settings import Settings

_EPOCH = 1_000_000.0  # Far from the wall clock, so that a stamp taken from that stands out.


def _drain(executor):
    """Run every callback that is ready, and return whether there was any.

    Within a process, DDS delivers a message before `publish` returns.
    """
    worked = False
    while True:
        try:
            task, _, _ = executor.wait_for_ready_callbacks(timeout_sec=0)
        except TimeoutException:
            return worked
        task()
        task.result()
        worked = True


def _topic_and_type(endpoint):
    return endpoint.topic_name, endpoint.msg_type


def _are_connected(nodes):
    """Whether these nodes have discovered each other, and DDS has matched all their endpoints."""
    return _are_discovered(nodes) and _are_topics_matched(nodes) and _are_services_ready(nodes)


def _are_discovered(nodes):
    names = {(node.get_name(), node.get_namespace()) for node in nodes}
    return all(names.issubset(node.get_node_names_and_namespaces()) for node in nodes)


def _are_topics_matched(nodes):
    writers = [writer for node in nodes for writer in node.publishers]
    readers = [reader for node in nodes for reader in node.subscriptions]
    writers_of_any_type = Counter(writer.topic_name for writer in writers)
    writer_counts = Counter(map(_topic_and_type, writers))
    reader_counts = Counter(map(_topic_and_type, readers))
    for writer in writers:
        if writer.get_subscription_count() < reader_counts[_topic_and_type(writer)]:
            return False
    for node in nodes:
        for reader in node.subscriptions:
            if reader.get_publisher_count() < writer_counts[_topic_and_type(reader)]:
                return False
            if node.count_publishers(reader.topic_name) < writers_of_any_type[reader.topic_name]:
                return False
    return True


def _are_services_ready(nodes):
    served = {
        node.resolve_service_name(service.srv_name) for node in nodes for service in node.services
    }
    return all(
        client.service_is_ready()
        for node in nodes
        for client in node.clients
        if node.resolve_service_name(client.srv_name) in served
    )


class Rig:
    """A node for the test, and the parts that are added. It closes them in reverse order."""

    def __init__(self):
        self._cleanup = ExitStack()
        if not rclpy.ok():
            rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
            self._cleanup.callback(rclpy.shutdown)
        self.executor = SingleThreadedExecutor()
        self._cleanup.callback(self.executor.shutdown)
        self._parts = []
        self.node = self.add(Node("rig", namespace=NAMESPACE, start_parameter_services=False))

    def add(self, part):
        """Add a node, a stand-in that has `cycle`, or a part that is both. Returns it."""
        self._parts.append(part)
        if isinstance(part, Node):
            self.executor.add_node(part)
            self._cleanup.callback(part.destroy_node)
            self._cleanup.callback(self.executor.remove_node, part)
        self._cleanup.callback(self._parts.remove, part)
        if hasattr(part, "close"):
            self._cleanup.callback(part.close)
        return part

    def collect(self, message_type, topic):
        """Subscribe to a topic, and return the list that its messages are appended to."""
        messages = []
        self.node.create_subscription(message_type, topic, messages.append, 10)
        return messages

    def parts_with(self, method):
        """The parts that have a method of this name."""
        return [part for part in self._parts if hasattr(part, method)]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._cleanup.close()


class Bench(Rig):
    """A rig on a virtual clock.

    In each cycle the stand-ins move and report, and then the jobs that are due run, one at a time.
    """

    def __init__(self):
        super().__init__()
        self.cycles = 0
        self.executors = [self.executor]
        self._jobs = {}
        self._connected_endpoints = None

    def steady(self):
        return self.cycles * CYCLE_PERIOD

    def now(self):
        return _EPOCH + self.steady()

    def repeat(self, period, work):
        """Call `work` every `period` seconds. Returns the function that stops this."""
        key = object()
        self._jobs[key] = (round(period / CYCLE_PERIOD), work)
        return partial(self._jobs.pop, key, None)

    def after(self, seconds, work):
        """Call `work` once, this many seconds from now."""
        due = self.cycles + round(seconds / CYCLE_PERIOD)

        def once():
            stop()
            work()

        stop = self.repeat(due * CYCLE_PERIOD, once)

    def _step(self):
        self.cycles += 1
        if stand_ins := self.parts_with("cycle"):
            for stand_in in stand_ins:
                stand_in.cycle(self.now())
            self.deliver()
        for cycles_per_period, work in list(self._jobs.values()):
            if self.cycles % cycles_per_period == 0:
                work()
                self.deliver()

    def advance(self, seconds):
        """Let this much virtual time pass."""
        self.deliver()
        for _ in range(round(seconds / CYCLE_PERIOD)):
            self._step()

    def wait_for(self, condition, seconds=5):
        """Advance until `condition()` holds, and return the virtual seconds that this took."""
        self.deliver()
        began = self.cycles
        while not condition():
            assert (self.cycles - began) * CYCLE_PERIOD < seconds, "timed out"
            self._step()
        return round((self.cycles - began) * CYCLE_PERIOD, 6)

    def deliver(self):
        """Let all that has been sent be acted on. No time passes."""
        self._connect()
        for part in self.parts_with("settle"):
            part.settle()
        while any(map(_drain, self.executors)):
            pass

    def _connect(self):
        nodes = [node for executor in self.executors for node in executor.get_nodes()]
        endpoints = []
        for node in nodes:
            endpoints += [*node.publishers, *node.subscriptions, *node.clients]
        deadline = time.monotonic() + WALL_CLOCK_TIMEOUT
        while endpoints != self._connected_endpoints and not _are_connected(nodes):
            assert time.monotonic() < deadline, "DDS does not connect the nodes"
            time.sleep(0.005)  # Matching has no event to wait on.
        self._connected_endpoints = endpoints


class SteppedNode(SteapNode):
    """A `SteapNode` that takes all its time from the bench, and so is its drivers' `Pacer`."""

    def __init__(self, bench, name="stepped", namespace=NAMESPACE):
        self._bench = bench
        self.reported_status = (OK, "all is well", {})
        super().__init__(name, namespace=namespace)
        bench.add(self)

    def status(self):
        return self.reported_status

    def now(self):
        return self._bench.now()

    def steady(self):
        return self._bench.steady()

    def pause(self, seconds):
        self._bench.advance(seconds)

    def repeat(self, period, work):
        return self._bench.repeat(period, work)

    def create_timer(self, period, callback, clock=None):
        self._bench.repeat(period, callback)


class DriverNode(SteppedNode):
    """Holds the product's drivers, and sends them `control_law()` at 50 Hz unless that is None."""

    def __init__(self, bench, robot, **settings):
        super().__init__(bench, "drivers")
        self.settings = Settings.model_validate(settings | {"frames": self.settings.frames})
        self.drivers = None  # The bench closes this node even if its drivers refuse to open.
        self.drivers = open_drivers(self, robot)
        self.control_law = lambda: np.zeros(robot.dof)
        self.create_timer(0.02, self._command)

    def set_velocity(self, *velocity):
        """Send this velocity from now on."""
        self.control_law = lambda: velocity

    def close(self):
        drivers = self.drivers
        self.drivers = None
        self.control_law = None
        if drivers:
            drivers.close()

    def _command(self):
        if self.control_law:
            self.drivers.send(np.array(self.control_law(), float))


class BenchTimeSource(TimeSource):
    """Each spin of the doctor's executor takes a tenth of a second on the bench."""

    def __init__(self, bench):
        self._bench = bench

    def now(self):
        return self._bench.now()

    def steady(self):
        return self._bench.steady()

    def spin_once(self, executor):
        self._bench.executors.append(executor)
        try:
            self._bench.advance(0.1)
        finally:
            self._bench.executors.remove(executor)
