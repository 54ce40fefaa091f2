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

HANG = 240  # Seconds on the wall clock. It only ends a test that would never end, and says nothing about speed.
_names = itertools.count()


def read_all(paths):
    """The texts of files in /proc, which may vanish at any time."""
    for path in paths:
        with suppress(OSError):
            yield path.read_text()


def new_namespace():
    return f"test{os.getpid()}_{next(_names)}"


class Launch(LaunchProcess):
    """`steap launch` in a namespace of its own. launch_variant.py explains `variant`."""

    def __init__(self, folder, *words, variant=None):
        self.namespace = new_namespace()
        if variant:
            self.program = (str(Path(__file__).with_name("launch_variant.py")), variant)
        super().__init__(folder / "launch.log", [*words, f"namespace:={self.namespace}"])

    def survivors(self):
        stats = [Path(f"/proc/{pid}/stat") for pid in self.pids.values()]
        return [stat for stat in read_all(stats) if ") Z " not in stat]

    def press_ctrl_c(self):
        os.killpg(self.process.pid, signal.SIGINT)

    def __exit__(self, *_):
        super().__exit__()
        print(self.log)


def set_pose(pose, x, y, yaw):
    pose.position.x, pose.position.y = float(x), float(y)
    pose.orientation.z, pose.orientation.w = float(np.sin(yaw / 2)), float(np.cos(yaw / 2))


def map_pose(x, y, yaw):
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
        self._spinner, self.statuses = SingleThreadedExecutor(), {}
        self._spinner.add_node(self)
        self._diagnostics = self.create_subscription(
            DiagnosticArray, "/diagnostics", self._note_status, 20
        )

    def _note_status(self, message):
        for status in message.status:
            if status.name.startswith(self.get_namespace() + "/"):
                self.statuses[status.name.split("/")[-1]] = status.message

    def collect(self, kind, topic, qos=10):
        messages = []
        self.create_subscription(kind, topic, messages.append, qos)
        return messages

    def wait_for(self, condition):
        deadline = time.monotonic() + HANG
        while not (result := condition()):
            assert time.monotonic() < deadline, f"it hangs; the nodes say {self.statuses}"
            self._spinner.spin_once(timeout_sec=0.02)
        return result

    def wait_for_status(self, node, text):
        return self.wait_for(lambda: text in self.statuses.get(node, ""))

    def wait_until_known_to(self, node):
        """Until that node would send to all of this one's subscriptions and clients. Returns its status from then.

        DDS tells of a participant's subscriptions in order, so it is enough to hear the node on a new one.
        """
        self.destroy_subscription(self._diagnostics)
        self.statuses.clear()
        self._diagnostics = self.create_subscription(
            DiagnosticArray, "/diagnostics", self._note_status, 20
        )
        return self.wait_for(lambda: self.statuses.get(node))

    def publish_to(self, subscribers, publisher, message):
        self.wait_for(lambda: publisher.get_subscription_count() >= subscribers)
        publisher.publish(message)

    def click(self, pose):
        """Send a goal as rviz2 does."""
        self.publish_to(1, self.create_publisher(PoseStamped, "goal_pose", 5), pose)

    def answer_to(self, future):
        self.wait_for(future.done)
        return future.result()

    def call(self, client, request):
        """Of a node that this one is known to."""
        self.wait_for(client.service_is_ready)
        return self.answer_to(client.call_async(request))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._spinner.shutdown()
        self.destroy_node()
        for action in list(self.waitables):  # Or DDS would live on, into some later test.
            action.destroy()
