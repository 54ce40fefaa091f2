"""A launched graph, and a node of the test's own, both on real rclpy."""

import itertools
import os
import signal
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node

from steap_ros.benchmarks.faults.launch_process import LaunchProcess

# This only ends a test that would never end, and is no limit on speed.
HANG_TIMEOUT = 240  # seconds on the wall clock
_namespace_numbers = itertools.count()


def read_proc_files(paths):
    """The contents of files in /proc, without those that have vanished meanwhile."""
    for path in paths:
        with suppress(OSError):
            yield path.read_text()


def new_namespace():
    """A namespace that no other test uses."""
    return f"test{os.getpid()}_{next(_namespace_numbers)}"


class Launch(LaunchProcess):
    """`steap launch`, by default in a new namespace. Its log is printed when it ends.

    launch_variant.py explains `variant`. To save time, there is no black box unless the
    arguments ask for one.
    """

    def __init__(self, folder, *arguments, variant=None, namespace=None):
        self.namespace = namespace or new_namespace()
        if variant:
            self.program = (str(Path(__file__).with_name("launch_variant.py")), variant)
        graph, *rest = arguments
        given = [graph, "black_box:=false", *rest, f"namespace:={self.namespace}"]
        super().__init__(folder / "launch.log", given)

    def survivors(self):
        """The /proc status lines of the nodes that are still running, which zombies are not."""
        stats = [Path(f"/proc/{pid}/stat") for pid in self.pids.values()]
        return [stat for stat in read_proc_files(stats) if ") Z " not in stat]

    def press_ctrl_c(self):
        os.killpg(self.process.pid, signal.SIGINT)

    def __exit__(self, *_):
        super().__exit__()
        print(self.log)


def set_pose(pose, x, y, yaw):
    """Write a planar pose into a Pose message."""
    pose.position.x, pose.position.y = float(x), float(y)
    pose.orientation.z, pose.orientation.w = float(np.sin(yaw / 2)), float(np.cos(yaw / 2))


def map_pose(x, y, yaw):
    """A PoseStamped in the map frame."""
    message = PoseStamped()
    message.header.frame_id = "map"
    set_pose(message.pose, x, y, yaw)
    return message


class Peer(Node):
    """A node that the test spins while it waits."""

    def __init__(self, namespace):
        if not rclpy.ok():
            rclpy.init()
        super().__init__("peer", namespace=namespace)
        self.statuses = {}  # the latest diagnostic message of each node in the namespace
        self._peer_executor = SingleThreadedExecutor()
        self._peer_executor.add_node(self)
        self._subscribe_to_diagnostics()

    def _subscribe_to_diagnostics(self):
        self._diagnostics_subscription = self.create_subscription(
            DiagnosticArray, "/diagnostics", self._record_statuses, 20
        )

    def _record_statuses(self, message):
        for status in message.status:
            if status.name.startswith(self.get_namespace() + "/"):
                self.statuses[status.name.split("/")[-1]] = status.message

    def collect(self, message_type, topic, qos=10):
        """Subscribe, and return the list to which the messages will be appended."""
        messages = []
        self.create_subscription(message_type, topic, messages.append, qos)
        return messages

    def wait_for(self, condition):
        """Spin until a condition returns something true, and return that."""
        deadline = time.monotonic() + HANG_TIMEOUT
        while not (result := condition()):
            assert time.monotonic() < deadline, f"it hangs; the nodes say {self.statuses}"
            self._peer_executor.spin_once(timeout_sec=0.02)
        return result

    def wait_for_status(self, node, text):
        return self.wait_for(lambda: text in self.statuses.get(node, ""))

    def wait_until_discovered_by(self, node):
        """Wait until a node has discovered all subscriptions and clients of this one.

        DDS announces a participant's subscriptions in order, so it is enough to receive the node's
        diagnostics on a new one. Returns that status.
        """
        self.destroy_subscription(self._diagnostics_subscription)
        self.statuses.clear()
        self._subscribe_to_diagnostics()
        return self.wait_for(lambda: self.statuses.get(node))

    def publish_when_subscribed(self, subscribers, publisher, message):
        """Publish as soon as the publisher has this many subscribers."""
        self.wait_for(lambda: publisher.get_subscription_count() >= subscribers)
        publisher.publish(message)

    def send_goal_pose(self, pose):
        """Send a goal as rviz2 does."""
        self.publish_when_subscribed(1, self.create_publisher(PoseStamped, "goal_pose", 5), pose)

    def wait_for_result(self, future):
        """Wait for a future, and return its result."""
        self.wait_for(future.done)
        return future.result()

    def call(self, client, request):
        """Call a service and return its response. Call `wait_until_discovered_by` first."""
        self.wait_for(client.service_is_ready)
        return self.wait_for_result(client.call_async(request))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._peer_executor.shutdown()
        self.destroy_node()
        # Without this, the DDS participant would live on into a later test.
        for action in list(self.waitables):
            action.destroy()
