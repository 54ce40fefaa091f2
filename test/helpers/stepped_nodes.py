"""The product's drivers, the doctor and the stand-ins on a virtual clock, over real topics and a real websocket.

The clock moves on only when all that was sent has been acted on, so a slow machine changes nothing but the duration.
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

from stand_ins.controllers import CYCLE, HUNG, NAMESPACE
from steap_ros.nodes.common.node import OK, SteapNode
from steap_ros.nodes.doctor.graph_checks import Timekeeper
from steap_ros.nodes.drivers import open_drivers
from steap_ros.settings import Settings

_EPOCH = 1_000_000.0  # Far from the wall clock, so that a stamp that is taken from that shows.


def _drain(executor):
    """Run all that is ready, and say whether anything was. Within a process, DDS delivers before `publish` returns."""
    worked = False
    while True:
        try:
            task, _, _ = executor.wait_for_ready_callbacks(timeout_sec=0)
        except TimeoutException:
            return worked
        task()
        task.result()
        worked = True


def _channel(end):
    return end.topic_name, end.msg_type


def _are_connected(nodes):
    """Whether these nodes know of each other, and DDS has matched all that they have for each other."""
    names = {(node.get_name(), node.get_namespace()) for node in nodes}
    writers = [writer for node in nodes for writer in node.publishers]
    readers = [(node, reader) for node in nodes for reader in node.subscriptions]
    published = Counter(writer.topic_name for writer in writers)
    written = Counter(map(_channel, writers))
    read = Counter(_channel(reader) for _, reader in readers)
    served = {
        node.resolve_service_name(service.srv_name) for node in nodes for service in node.services
    }
    clients = [
        (node.resolve_service_name(client.srv_name), client)
        for node in nodes
        for client in node.clients
    ]
    return (
        all(names.issubset(node.get_node_names_and_namespaces()) for node in nodes)
        and all(writer.get_subscription_count() >= read[_channel(writer)] for writer in writers)
        and all(reader.get_publisher_count() >= written[_channel(reader)] for _, reader in readers)
        and all(
            node.count_publishers(reader.topic_name) >= published[reader.topic_name]
            for node, reader in readers
        )
        and all(client.service_is_ready() for name, client in clients if name in served)
    )


class Rig:
    """A node for the test, and the parts that are added. They are ended with it, the last one first."""

    def __init__(self):
        self._ending = ExitStack()
        if not rclpy.ok():
            rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
            self._ending.callback(rclpy.shutdown)
        self.executor = SingleThreadedExecutor()
        self._ending.callback(self.executor.shutdown)
        self._parts = []
        self.node = self.add(Node("rig", namespace=NAMESPACE, start_parameter_services=False))

    def add(self, part):
        """A node, a stand-in with `cycle`, or both."""
        self._parts.append(part)
        if isinstance(part, Node):
            self.executor.add_node(part)
            self._ending.callback(part.destroy_node)
            self._ending.callback(self.executor.remove_node, part)
        self._ending.callback(self._parts.remove, part)
        if hasattr(part, "close"):
            self._ending.callback(part.close)
        return part

    def collect(self, kind, topic):
        messages = []
        self.node.create_subscription(kind, topic, messages.append, 10)
        return messages

    def parts_with(self, method):
        return [part for part in self._parts if hasattr(part, method)]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._ending.close()


class Bench(Rig):
    """In each cycle the stand-ins move and report, and then the work that is due is done, one piece at a time."""

    def __init__(self):
        super().__init__()
        self.cycles = 0
        self.executors = [self.executor]
        self._jobs = {}
        self._connected = None

    def steady(self):
        return self.cycles * CYCLE

    def now(self):
        return _EPOCH + self.steady()

    def repeat(self, period, work):
        """Returns the function that ends it."""
        key = object()
        self._jobs[key] = (round(period / CYCLE), work)
        return partial(self._jobs.pop, key, None)

    def after(self, seconds, work):
        due = self.cycles + round(seconds / CYCLE)

        def once():
            end()
            work()

        end = self.repeat(due * CYCLE, once)

    def _step(self):
        self.cycles += 1
        if stand_ins := self.parts_with("cycle"):
            for stand_in in stand_ins:
                stand_in.cycle(self.now())
            self.deliver()
        for cycles, work in list(self._jobs.values()):
            if self.cycles % cycles == 0:
                work()
                self.deliver()

    def idle(self, seconds):
        self.deliver()
        for _ in range(round(seconds / CYCLE)):
            self._step()

    def wait_for(self, condition, seconds=5):
        """Returns the virtual seconds that it took."""
        self.deliver()
        began = self.cycles
        while not condition():
            assert (self.cycles - began) * CYCLE < seconds, "timed out"
            self._step()
        return round((self.cycles - began) * CYCLE, 6)

    def deliver(self):
        """Let all that has been sent be acted on. No time passes."""
        self._connect()
        for part in self.parts_with("settle"):
            part.settle()
        while any(map(_drain, self.executors)):
            pass

    def _connect(self):
        nodes = [node for executor in self.executors for node in executor.get_nodes()]
        ends = [
            end for node in nodes for end in (*node.publishers, *node.subscriptions, *node.clients)
        ]
        deadline = time.monotonic() + HUNG
        while ends != self._connected and not _are_connected(nodes):
            assert time.monotonic() < deadline, "DDS does not connect the nodes"
            time.sleep(0.005)  # Matching has no event to wait on.
        self._connected = ends


class SteppedNode(SteapNode):
    """A node of the product's kind that takes all its time from the bench, and so is its drivers' `Pacer`."""

    def __init__(self, bench, name="stepped", namespace=NAMESPACE):
        self._bench = bench
        self.says = (OK, "all is well", {})
        super().__init__(name, namespace=namespace)
        bench.add(self)

    def status(self):
        return self.says

    def now(self):
        return self._bench.now()

    def steady(self):
        return self._bench.steady()

    def pause(self, seconds):
        self._bench.idle(seconds)

    def repeat(self, period, work):
        return self._bench.repeat(period, work)

    def create_timer(self, period, callback, clock=None):
        self._bench.repeat(period, callback)


class Commander(SteppedNode):
    """Holds the product's drivers, and sends them `law()` at 50 Hz unless that is None."""

    def __init__(self, bench, robot, **settings):
        super().__init__(bench, "commander")
        self.settings = Settings.model_validate(settings | {"frames": self.settings.frames})
        self.drivers = None  # The bench closes this node even if its drivers refuse to open.
        self.drivers = open_drivers(self, robot)
        self.law = lambda: np.zeros(robot.dof)
        self.create_timer(0.02, self._command)

    def hold(self, *velocity):
        self.law = lambda: velocity

    def close(self):
        drivers = self.drivers
        self.drivers = self.law = None
        if drivers:
            drivers.close()

    def _command(self):
        if self.law:
            self.drivers.send(np.array(self.law(), float))


class BenchTime(Timekeeper):
    """Each moment in which the doctor listens is a tenth of a second on the bench."""

    def __init__(self, bench):
        self._bench = bench

    def now(self):
        return self._bench.now()

    def steady(self):
        return self._bench.steady()

    def listen(self, executor):
        self._bench.executors.append(executor)
        try:
            self._bench.idle(0.1)
        finally:
            self._bench.executors.remove(executor)
