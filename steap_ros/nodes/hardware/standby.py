"""A second process that stops the robot if the hardware node is killed or hangs while it moves.

Starting a node takes seconds: for imports, and for DDS to find its peers. The standby has both behind it.
"""

import inspect
import mmap
import multiprocessing
import os
import signal
import sys
import time
import traceback
from collections.abc import Sequence
from multiprocessing.connection import Connection

import numpy as np
from rclpy.node import Node

from steap_ros.arrays import FloatArray
from steap_ros.control.braking import ramp_down
from steap_ros.cores.hardware import LAST_ZEROS
from steap_ros.nodes.common.dds_profile import prefer_udp
from steap_ros.nodes.common.node import SteapNode
from steap_ros.nodes.drivers import open_drivers
from steap_ros.process import ENDING_SIGNALS
from steap_ros.robot.model import Robot

_HUNG = 0.6  # seconds without a command
_LINGER, _GIVE_UP = 0.5, 10.0  # seconds of sending to a base that listens; and to none


class Standby:
    """Make it before the process has a node: the threads of DDS do not survive a fork."""

    def __init__(self) -> None:
        inspect.getmodule(
            inspect.currentframe()
        )  # rclpy's first log line would spend tenths of a second on this.
        self._shared = np.frombuffer(
            mmap.mmap(-1, mmap.PAGESIZE)
        )  # when it was sent, zeros still due, the command
        self._found = np.frombuffer(
            mmap.mmap(-1, mmap.PAGESIZE), bool
        )  # each topic: whether it knows a subscriber
        self._topics: Sequence[str] = ()
        (there, self._pipe), node_pid = multiprocessing.Pipe(duplex=False), os.getpid()
        self._pid = os.fork()
        if self._pid == 0:
            try:
                self._pipe.close()
                _watch(there, self._shared, self._found, node_pid)
            except EOFError:
                pass
            except Exception:
                traceback.print_exc()
            finally:
                os._exit(0)
        there.close()

    def is_alive(self) -> bool:
        return os.waitid(os.P_PID, self._pid, os.WEXITED | os.WNOHANG | os.WNOWAIT) is None

    def guard(self, robot: Robot, topics: Sequence[str]) -> None:
        """`topics` are those that the drivers publish on."""
        self._topics = topics
        self._pipe.send((robot, topics))

    def has_found_all_that(self, node: Node) -> bool:
        """Whether DDS has shown it the subscribers that `node` knows. It can be a second later than the node."""
        return all(
            self._found[n] or not node.count_subscribers(topic)
            for n, topic in enumerate(self._topics)
        )

    def note(self, velocity: FloatArray) -> None:
        """Call with each (d,) command, before it is sent."""
        self._shared[0], self._shared[2 : 2 + len(velocity)] = time.monotonic(), velocity
        self._shared[1] = LAST_ZEROS if velocity.any() else max(self._shared[1] - 1, 0)


def _watch(pipe: Connection, shared: FloatArray, found: FloatArray, node_pid: int) -> None:
    os.setsid()
    for number in ENDING_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    (robot, topics), late = pipe.recv(), 0
    prefer_udp(sys.argv)  # It needs ports of its own.
    # A process's nodes share one DDS participant. The underscore hides this one from listings.
    waiting = Node(
        f"_standby_{node_pid}",
        use_global_arguments=False,
        enable_rosout=False,
        start_parameter_services=False,
    )
    while not pipe.poll(0.05):  # It closes when the node ends.
        for n, topic in enumerate(topics):
            found[n] = found[n] or waiting.count_subscribers(topic) > 0
        # Twice, so that a node has time to go on after the whole machine has paused.
        late = late + 1 if shared[1] and time.monotonic() - shared[0] > _HUNG else 0
        if late == 2 and os.getppid() == node_pid:
            os.kill(node_pid, signal.SIGKILL)
    if shared[1]:
        _stop_robot(robot, shared[2 : 2 + robot.dof])
    waiting.destroy_node()


def _stop_robot(robot: Robot, velocity: FloatArray) -> None:
    node = SteapNode("hardware")
    drivers, period = open_drivers(node, robot), 1 / node.settings.hardware.rate
    node.get_logger().error(
        "the hardware node died or hung in motion, so its standby stops the robot"
    )
    give_up, zeros = time.monotonic() + _GIVE_UP, 0
    while zeros < _LINGER / period and time.monotonic() < give_up:
        if drivers.has_base() or time.monotonic() > give_up - _GIVE_UP + _LINGER:
            velocity = ramp_down(velocity, robot.acceleration, period)
        drivers.send(velocity)
        zeros += drivers.has_base() and not velocity.any()
        time.sleep(period)
    drivers.close()
    node.destroy_node()
