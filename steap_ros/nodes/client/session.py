"""A short-lived node that talks to a running graph."""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from std_srvs.srv import Trigger

from steap_ros.errors import Reason, TaskError
from steap_ros.nodes.namespaces import parse_namespace

_SPIN_TIMEOUT = 0.02  # seconds
_REPEAT_PERIOD = 0.5  # seconds


class Session:
    """Each wait for the graph lasts at most `timeout` seconds."""

    def __init__(self, node: Node, timeout: float) -> None:
        self.node = node
        self.timeout = timeout
        self._executor = SingleThreadedExecutor(context=node.context)
        self._executor.add_node(node)

    def spin_until(self, condition: Callable[[], object], seconds: float) -> bool:
        """Handle messages until the condition holds or the time is up. Returns the condition."""
        deadline = time.monotonic() + seconds
        while not condition() and time.monotonic() < deadline:
            self._executor.spin_once(timeout_sec=_SPIN_TIMEOUT)
        return bool(condition())

    def wait_for_server(self, is_ready: Callable[[], bool], name: str) -> None:
        """Raise `TaskError` if the server of this name does not appear."""
        if not self.spin_until(is_ready, self.timeout):
            domain = os.environ.get("ROS_DOMAIN_ID", "0")
            raise TaskError(
                Reason.NOT_READY,
                f"nothing serves {self.node.resolve_service_name(name)} in domain {domain}; "
                "check that the graph runs, and check ROS_DOMAIN_ID and --namespace",
            )

    def call(self, service_type: Any, name: str, request: Any, may_repeat: bool = True) -> Any:
        """Call a service, and return its response. Raises `TaskError` if none comes.

        DDS can lose the first response to a new client, so the request is repeated if it may be.
        """
        client = self.node.create_client(service_type, name)
        self.wait_for_server(client.service_is_ready, name)
        deadline = time.monotonic() + self.timeout
        futures = [client.call_async(request)]
        while not self.spin_until(lambda: any(one.done() for one in futures), _REPEAT_PERIOD):
            if time.monotonic() > deadline:
                raise TaskError(Reason.NOT_READY, f"{name} did not answer in {self.timeout:g} s")
            if may_repeat:
                futures.append(client.call_async(request))
        return next(one for one in futures if one.done()).result()

    def trigger(self, name: str, may_repeat: bool = True) -> str:
        """Call a Trigger service, and return its message. Raises `TaskError` if it fails."""
        response = self.call(Trigger, name, Trigger.Request(), may_repeat)
        if not response.success:
            raise TaskError(Reason.NOT_READY, response.message)
        return response.message


@contextmanager
def open_session(namespace: str, timeout: float) -> Iterator[Session]:
    """A session in a robot's namespace. Signals are left to the caller, who may have to cancel."""
    namespace = parse_namespace(namespace, "--namespace ")
    context = rclpy.Context()
    rclpy.init(args=[], context=context, signal_handler_options=SignalHandlerOptions.NO)
    node = Node(
        f"steap_command_{os.getpid()}",
        namespace=namespace,
        context=context,
        enable_rosout=False,
        start_parameter_services=False,
    )
    try:
        yield Session(node, timeout)
    finally:
        for action in list(node.waitables):
            action.destroy()
        node.destroy_node()
        context.try_shutdown()
