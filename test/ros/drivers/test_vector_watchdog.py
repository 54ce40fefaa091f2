"""ros1/vector_watchdog.py on real rospy, with a real master."""

import json
import os
import queue
import subprocess
import threading
from collections import defaultdict
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

from helpers.support import ROOT
from stand_ins.controllers import WALL_CLOCK_TIMEOUT

STILL = [0, 0, 0]
AHEAD = [0.3, 0, 0]
MASTER = """
import json, sys, rosmaster.master
master = rosmaster.master.Master(0)
master.start()
print(json.dumps(["uri", master.uri]), flush=True)
sys.stdin.read()
"""


class Ros1Process:
    """A program on the system's Python. Each line that it writes is a kind and a value, in JSON."""

    def __init__(self, environment, *words):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self._process = subprocess.Popen(
            ["/usr/bin/python3", "-B", *words], env=environment, text=True, **pipes
        )
        self._lines = queue.SimpleQueue()
        self.received = defaultdict(list)
        self._reader = threading.Thread(target=self._read)
        self._reader.start()

    def send(self, value):
        print(json.dumps(value), file=self._process.stdin, flush=True)

    def receive(self, kind):
        """Wait for the next value of this kind, and return it."""
        while not self.received[kind]:
            line = self._lines.get(timeout=WALL_CLOCK_TIMEOUT)
            assert line, "the program has ended"
            line_kind, value = json.loads(line)
            self.received[line_kind].append(value)
        return self.received[kind].pop(0)

    def _read(self):
        for line in self._process.stdout:
            self._lines.put(line)
        self._lines.put("")

    def close(self):
        with self._process:
            self._process.kill()
            self._reader.join()


@contextmanager
def ros_1(folder):
    """Run a master on a free port of loopback. Yields a function that starts a process under it."""
    assert Path("/usr/bin/rosmaster").exists(), (
        "apt install python3-rospy python3-rosmaster python3-geometry-msgs"
    )
    environment = {
        "PATH": os.defpath,
        "PYTHONPATH": str(ROOT / "ros1"),
        "ROS_IP": "127.0.0.1",
        "ROS_HOME": str(folder),
    }
    with ExitStack() as cleanup:

        def start(*words):
            program = Ros1Process(environment, *words)
            cleanup.callback(program.close)
            return program

        environment["ROS_MASTER_URI"] = start("-c", MASTER).receive("uri")
        yield start


class SteppedWatchdog:
    """Each method returns the twists that the watchdog sent meanwhile."""

    def __init__(self, start):
        self._watchdog = start(ROOT / "test/stand_ins/ros1_stepped_watchdog.py")
        self._watchdog.receive("started")
        self._commander = start(ROOT / "test/stand_ins/ros1_commander.py")
        self._commander.receive("ready")
        self._watchdog.receive("ready")
        self.is_holding = None  # what its last heartbeat said

    def command(self, twist):
        self._commander.send(twist)
        return self._twists_sent()

    def tick(self, times=1):
        sent = []
        for _ in range(times):
            self._watchdog.send("tick")
            self.is_holding = self._commander.receive("holds")
            sent += self._twists_sent()
        return sent

    def _twists_sent(self):
        self._commander.receive("end")
        return self._commander.received.pop("twist", [])


@pytest.fixture(scope="module")
def shared_watchdog(tmp_path_factory):
    with ros_1(tmp_path_factory.mktemp("ros1")) as start:
        yield SteppedWatchdog(start)


@pytest.fixture
def watchdog(shared_watchdog):
    shared_watchdog.command(STILL)
    return shared_watchdog


def test_it_is_silent_while_the_base_stands(watchdog):
    assert watchdog.tick(10) == []
    assert watchdog.is_holding is False


def test_it_leaves_a_live_link_alone(watchdog):
    for _ in range(5):
        assert watchdog.command(AHEAD) == []
        assert watchdog.tick(4) == []
        assert watchdog.is_holding is False


@pytest.mark.parametrize(
    "twist", [AHEAD, [0, -0.3, 0], [0, 0, 0.3]], ids=["ahead", "sideways", "turning"]
)
def test_it_sends_zeros_from_the_fifth_tick_after_the_last_command(watchdog, twist):
    watchdog.command(twist)
    assert watchdog.tick(4) == []
    assert watchdog.tick(3) == [STILL] * 3
    assert watchdog.is_holding is True


def test_a_late_command_is_answered_with_a_zero_at_once_and_does_not_end_the_hold(watchdog):
    watchdog.command(AHEAD)
    watchdog.tick(5)
    assert watchdog.command(AHEAD) == [STILL]
    assert watchdog.tick() == [STILL]
    assert watchdog.is_holding is True


def test_a_zero_from_the_sender_ends_the_hold(watchdog):
    watchdog.command(AHEAD)
    assert watchdog.tick(5) == [STILL]
    assert watchdog.command(STILL) == []
    assert watchdog.command(AHEAD) == []
    assert watchdog.tick() == []
    assert watchdog.is_holding is False


@pytest.mark.wall_clock
def test_the_script_ticks_by_itself_and_stops_the_base_only_once_it_has_moved(tmp_path):
    with ros_1(tmp_path) as start:
        start(ROOT / "ros1/vector_watchdog.py")
        commander = start(ROOT / "test/stand_ins/ros1_commander.py")
        commander.receive("ready")
        assert [commander.receive("holds") for _ in range(7)] == [False] * 7
        assert not commander.received["twist"]
        commander.send(AHEAD)
        assert commander.receive("twist") == STILL
        assert any(commander.receive("holds") for _ in range(round(WALL_CLOCK_TIMEOUT / 0.05)))
