"""A watchdog process that stops the robot if the hardware node is killed or hangs while it moves.

A restarted node would need seconds for its imports, and for DDS to discover its peers. The standby
has already done both. It shares the node's command lock, so a restarted node opens its drivers only
after the standby has closed its own.
"""

import inspect
import mmap
import multiprocessing
import os
import signal
import socket
import sys
import time
import traceback
from collections.abc import Sequence
from multiprocessing.connection import Connection
from multiprocessing.reduction import recv_handle, send_handle

import numpy as np
from rclpy.node import Node

from steap_ros.arrays import BoolArray, FloatArray
from steap_ros.control.braking import ramp_down
from steap_ros.cores.hardware import FINAL_ZERO_COMMANDS
from steap_ros.nodes.common.dds_profile import configure_fast_dds
from steap_ros.nodes.common.node import SteapNode
from steap_ros.nodes.drivers import open_drivers
from steap_ros.nodes.hardware.command_lock import acquire_command_lock
from steap_ros.process import SHUTDOWN_SIGNALS
from steap_ros.robot.model import Robot

_POLL_PERIOD = 0.05  # seconds
_HANG_TIMEOUT = 0.6  # seconds without a command
# The node is killed only when it is overdue at this many polls in a row, so that it has time to go
# on after the whole machine has paused.
_OVERDUE_POLLS = 2
_ZEROS_DURATION = 0.5  # seconds for which zeros are sent to a base that is connected
_CONNECT_WAIT = 0.5  # seconds for which the ramp waits for the base to connect
_STOP_TIMEOUT = 10.0  # seconds after which the standby gives up
_MAX_LIFETIME = 13  # seconds after the node's end, at which the kernel ends a standby that hangs


class _SharedState:
    """What the node and its standby share, in memory that stays shared across a fork."""

    def __init__(self) -> None:
        page = np.frombuffer(mmap.mmap(-1, mmap.PAGESIZE))
        # The node writes these. The first two are scalar views, which are assigned to with `[()]`.
        self.command_time: FloatArray = page[0, ...]  # seconds on the monotonic clock
        self.zeros_due: FloatArray = page[1, ...]  # zero commands to go until the robot stands
        self.command: FloatArray = page[2:]  # It begins with the last (d,) velocity.
        # The standby writes this: for each topic, whether it has discovered a subscriber.
        self.is_discovered: BoolArray = np.frombuffer(mmap.mmap(-1, mmap.PAGESIZE), bool)


class Standby:
    """Forks the standby process, and is the hardware node's handle on it.

    Create it before the process has a node, because the threads of DDS do not survive a fork.
    """

    def __init__(self) -> None:
        # Fill the cache of modules now, or rclpy's first log line would take tenths of a second.
        inspect.getmodule(inspect.currentframe())
        self._shared = _SharedState()
        self._topics: Sequence[str] = ()
        self._lock: socket.socket | None = None
        receiver, self._pipe = multiprocessing.Pipe()  # Only a duplex pipe carries a socket.
        node_pid = os.getpid()
        self._pid = os.fork()
        if self._pid == 0:
            try:
                self._pipe.close()
                _run_watchdog(receiver, self._shared, node_pid)
            except EOFError:
                pass  # The node ended without arming its standby.
            except Exception:
                traceback.print_exc()
            finally:
                os._exit(0)
        receiver.close()

    def is_alive(self) -> bool:
        return os.waitid(os.P_PID, self._pid, os.WEXITED | os.WNOHANG | os.WNOWAIT) is None

    def take_command(self, node: Node) -> None:
        """Wait for an earlier node and its standby to end. Call this before opening the drivers."""
        self._lock = acquire_command_lock(node, _MAX_LIFETIME + 1)

    def arm(self, robot: Robot, topics: Sequence[str]) -> None:
        """Start the watchdog. `topics` are those that the drivers publish on."""
        self._topics = topics
        self._pipe.send((robot, topics, self._lock is not None))
        if self._lock:
            send_handle(self._pipe, self._lock.fileno(), self._pid)

    def has_discovered_all(self, node: Node) -> bool:
        """Whether the standby has discovered a subscriber on each topic on which `node` has.

        Its discovery can take a second longer than the node's.
        """
        return all(
            self._shared.is_discovered[index] or not node.count_subscribers(topic)
            for index, topic in enumerate(self._topics)
        )

    def record_command(self, velocity: FloatArray) -> None:
        """Share a (d,) command with the standby. Call this before each command is sent."""
        shared = self._shared
        shared.command_time[()] = time.monotonic()
        shared.command[: len(velocity)] = velocity
        if velocity.any():
            shared.zeros_due[()] = FINAL_ZERO_COMMANDS
        else:
            shared.zeros_due[()] = max(float(shared.zeros_due) - 1, 0)


def _run_watchdog(pipe: Connection, shared: _SharedState, node_pid: int) -> None:
    """In the standby process, kill the node if it hangs, and stop the robot when the node ends."""
    os.setsid()
    for number in SHUTDOWN_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    robot, topics, has_lock = pipe.recv()
    if has_lock:
        recv_handle(pipe)  # It stays open until this process ends.
    configure_fast_dds(sys.argv)  # This process needs ports of its own.
    # The nodes of a process share one DDS participant, so this one does the discovery for the node
    # that will stop the robot. The underscore hides it from listings.
    discovery_node = Node(
        f"_standby_{node_pid}",
        use_global_arguments=False,
        enable_rosout=False,
        start_parameter_services=False,
    )
    overdue_polls = 0
    while not pipe.poll(_POLL_PERIOD):  # The pipe closes when the node ends.
        for index, topic in enumerate(topics):
            if not shared.is_discovered[index]:
                shared.is_discovered[index] = discovery_node.count_subscribers(topic) > 0
        is_overdue = shared.zeros_due and time.monotonic() - shared.command_time > _HANG_TIMEOUT
        overdue_polls = overdue_polls + 1 if is_overdue else 0
        if overdue_polls == _OVERDUE_POLLS and os.getppid() == node_pid:
            os.kill(node_pid, signal.SIGKILL)
    signal.signal(signal.SIGALRM, signal.SIG_DFL)
    signal.alarm(_MAX_LIFETIME)
    if shared.zeros_due:
        _stop_robot(robot, shared.command[: robot.dof])
    discovery_node.destroy_node()


def _stop_robot(robot: Robot, velocity: FloatArray) -> None:
    """Ramp down from the last (d,) command through new drivers, and then send zeros."""
    node = SteapNode("hardware")
    drivers = open_drivers(node, robot)
    period = 1 / node.settings.hardware.rate
    node.get_logger().error(
        "the hardware node died or hung in motion, so its standby stops the robot"
    )
    start = time.monotonic()
    zeros_sent = 0
    while zeros_sent < _ZEROS_DURATION / period and time.monotonic() < start + _STOP_TIMEOUT:
        if drivers.has_base() or time.monotonic() > start + _CONNECT_WAIT:
            velocity = ramp_down(velocity, robot.max_acceleration, period)
        drivers.send(velocity)
        if drivers.has_base() and not velocity.any():
            zeros_sent += 1
        time.sleep(period)
    drivers.close()
    node.destroy_node()
