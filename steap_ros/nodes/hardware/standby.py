"""The hardware node's handle on its standby process, and the memory that the two share.

The process is a new program, and not a fork: no middleware's threads and sockets survive a fork.
"""

import mmap
import os
import pickle
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence

import numpy as np
from rclpy.node import Node

from steap_ros.arrays import BoolArray, FloatArray
from steap_ros.cores.hardware import FINAL_ZERO_COMMANDS
from steap_ros.nodes.hardware.command_lock import acquire_command_lock
from steap_ros.robot.model import Robot

MAX_LIFETIME = 13  # seconds after the node's end, at which the kernel ends a standby that hangs
_SHARED_BYTES = 2 * mmap.PAGESIZE


class SharedState:
    """What the node and its standby share, in the memory of a file descriptor."""

    def __init__(self, descriptor: int) -> None:
        memory = mmap.mmap(descriptor, _SHARED_BYTES)
        numbers = np.frombuffer(memory, count=mmap.PAGESIZE // 8)
        flags = np.frombuffer(memory, bool, offset=mmap.PAGESIZE)
        # The node writes these. Scalar views are assigned to with `[()]`.
        self.command_time: FloatArray = numbers[0, ...]  # seconds on the monotonic clock
        self.zeros_due: FloatArray = numbers[1, ...]  # zero commands to go until the robot stands
        self.command: FloatArray = numbers[2:]  # It begins with the last (d,) velocity.
        # The standby writes these.
        self.is_watching: BoolArray = flags[0, ...]
        self.is_discovered: BoolArray = flags[1:]  # for each topic, whether it has a subscriber


class Standby:
    """Starts the process of `standby_process.py`, and tells it each command."""

    def __init__(self) -> None:
        self._memory = os.memfd_create("steap_standby")
        os.ftruncate(self._memory, _SHARED_BYTES)
        self._shared = SharedState(self._memory)
        self._topics: Sequence[str] = ()
        self._lock: socket.socket | None = None
        self._process: subprocess.Popen[bytes] | None = None

    def has_died(self) -> bool:
        return self._process is not None and self._process.poll() is not None

    def take_command(self, node: Node) -> None:
        """Wait for an earlier node and its standby to end. Call this before opening the drivers."""
        self._lock = acquire_command_lock(node, MAX_LIFETIME + 1)

    def start(self, robot: Robot, topics: Sequence[str]) -> None:
        """Start the process, with this one's arguments. The drivers publish on the `topics`."""
        self._topics = topics
        # Nothing is written to this pipe. It closes when the node ends, however that comes.
        lifeline, _ = os.pipe()
        locks = [self._lock.fileno()] if self._lock else []
        with tempfile.TemporaryFile() as briefing:
            pickle.dump((robot, topics, os.getpid(), self._memory, lifeline), briefing)
            briefing.seek(0)
            self._process = subprocess.Popen(
                [sys.executable, "-m", f"{__package__}.standby_main", *sys.argv[1:]],
                stdin=briefing,
                pass_fds=[self._memory, lifeline, *locks],
                start_new_session=True,
            )
        os.close(lifeline)

    def is_ready(self, node: Node) -> bool:
        """Whether the standby watches, and has discovered a subscriber wherever `node` has.

        That is also true if none was started.
        """
        if self._process is None:
            return True
        return bool(self._shared.is_watching) and all(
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

    def dismiss(self) -> None:
        """End a standby that is still starting, which would outlive the node by seconds."""
        if self._process and not (self._shared.is_watching or self._shared.zeros_due):
            self._process.kill()
            self._process.wait()
