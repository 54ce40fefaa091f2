"""Inject one fault after another into one graph of real processes."""

import math
import os
import signal
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from steap_ros.benchmarks.faults.launch_process import LaunchProcess
from steap_ros.benchmarks.faults.rig import RECOVERY_TIMEOUT, Rig
from steap_ros.benchmarks.runs import Row
from steap_ros.errors import Reason, TaskError

# As sitecustomize.py, this makes a process raise on SIGUSR1, wherever in its code it happens to be.
_RAISE_ON_SIGUSR1 = "import signal\nsignal.signal(signal.SIGUSR1, lambda *_: 1 / 0)\n"
# Seconds for which a robot whose goal should be aborted is watched, once all nodes are back.
_WATCH_TIME = 0.8
# Seconds more if the goal has outlived that. The robot has to stand for those too.
_EXTRA_WATCH_TIME = 30.0
_REPLANNING_TIMEOUT = 20  # s


class Fault(NamedTuple):
    """A fault, what should become of the goal, and the calls that cause it and take it away."""

    name: str
    goal: Literal["aborted", "kept"]
    inject: Callable[[], object]
    clear: Callable[[], object] = lambda: None


def make_faults(rig: Rig, graph: LaunchProcess) -> list[Fault]:
    """The faults of one round, in order.

    Those that restart the hardware node are spread out, or the launcher would take it for broken.
    """
    probe = rig.injector

    def sender(node: str, signal_number: int) -> Callable[[], None]:
        return lambda: os.kill(graph.pids[node], signal_number)

    def ending(name: str, goal: Literal["aborted", "kept"], node: str, signal_number: int) -> Fault:
        """A fault that lasts until the launcher has started the node anew."""
        ended = []

        def inject() -> None:
            ended.append(graph.pids[node])
            os.kill(ended[-1], signal_number)

        def await_successor() -> None:
            if not probe.wait(lambda: graph.pids[node] not in ended, RECOVERY_TIMEOUT):
                raise TaskError(Reason.NOT_READY, f"no new {node} node:\n{graph.log[-3000:]}")

        return Fault(name, goal, inject, await_successor)

    def silence(name: str, topic: str) -> Fault:
        return Fault(name, "kept", lambda: probe.silent.add(topic), probe.silent.clear)

    def corrupt_ranges() -> None:
        probe.range_scale = 0.7

    def restore_ranges() -> None:
        probe.range_scale = 1.0

    def shift_odometry() -> None:
        odometry = probe.simulator.odometry
        odometry.T_odom_base = odometry.T_odom_base + np.array([0, 1, 0])

    def drop_unmapped_box() -> None:
        # With a working mapper the planner might swerve in time, and leave the stop zone untested.
        os.kill(graph.pids["mapper"], signal.SIGSTOP)
        rig.drop_box(0.5, gap=0.65)

    def remove_box() -> None:
        rig.remove_box()
        os.kill(graph.pids["mapper"], signal.SIGCONT)

    def set_clock_back() -> None:
        probe.epoch -= 100

    return [
        ending("hardware node killed", "aborted", "hardware", signal.SIGKILL),
        ending("planner killed", "aborted", "planner", signal.SIGKILL),
        Fault(
            "planner hung",
            "kept",
            sender("planner", signal.SIGSTOP),
            sender("planner", signal.SIGCONT),
        ),
        silence("odometry silent", "odom"),
        ending("hardware node hung", "aborted", "hardware", signal.SIGSTOP),
        ending("localizer killed", "kept", "localizer", signal.SIGKILL),
        silence("localizer blind", "scan"),
        Fault("localizer lost", "kept", corrupt_ranges, restore_ranges),
        ending("hardware node shut down", "aborted", "hardware", signal.SIGTERM),
        ending("mapper killed", "kept", "mapper", signal.SIGKILL),
        silence("joint states silent", "joint_states"),
        Fault("tracking error of 1 m", "kept", shift_odometry),
        Fault("box in the stop zone", "kept", drop_unmapped_box, remove_box),
        Fault(
            "emergency stop", "aborted", probe.press_emergency_stop, probe.release_emergency_stop
        ),
        ending("exception in the hardware node", "aborted", "hardware", signal.SIGUSR1),
        silence("clock paused", "/clock"),
        Fault("clock set back", "aborted", set_clock_back),
    ]


@contextmanager
def launched_rig() -> Iterator[tuple[Rig, LaunchProcess]]:
    """The simulated robot, and a graph for it whose nodes raise an exception on SIGUSR1."""
    with tempfile.TemporaryDirectory(prefix="steap-") as name:
        folder = Path(name)
        rig = Rig(folder)
        (folder / "sitecustomize.py").write_text(_RAISE_ON_SIGUSR1)
        python_path = os.pathsep.join(filter(None, (name, os.environ.get("PYTHONPATH"))))
        environment = {"PYTHONPATH": python_path}
        with (
            closing(rig.injector),
            LaunchProcess(folder / "log", rig.launch_arguments, environment=environment) as graph,
        ):
            yield rig, graph


def run_rounds(count: int) -> Iterator[Row]:
    """In each round, yield a row for each fault, for a new obstacle, and for a last arrival."""
    with launched_rig() as (rig, graph):
        for _ in range(count):
            for fault in make_faults(rig, graph):
                rig.wait_for_nodes(lambda: graph.log)
                yield {"fault": fault.name, **run_fault(rig, fault), **rig.take_violations()}
            yield {"fault": "new obstacle", **_measure_replanning(rig), **rig.take_violations()}
            yield {
                "fault": "a goal after all that",
                "recovered": rig.drive_to_nearby_goal(1.0),
                **rig.take_violations(),
            }


def run_fault(rig: Rig, fault: Fault) -> Row:
    """Start to drive, inject the fault, clear it, and see what becomes of the goal."""
    probe = rig.injector
    if not rig.start_driving():
        return _failed_start(rig)
    row = rig.measure_stop(fault.inject)
    cleared_at = time.monotonic()
    fault.clear()
    since = time.monotonic()  # The last heartbeats of a node that was ended do not count.
    row["recovered"] = probe.wait(lambda: probe.are_all_nodes_alive(since), RECOVERY_TIMEOUT)
    row["recovery_s"] = time.monotonic() - cleared_at
    if fault.goal == "aborted":
        rig.sleep(_WATCH_TIME)
        if fault.name != "planner killed":  # Its goal dies with it, unanswered.
            row["goal_outlived"] = probe.outcome is None or probe.outcome.reason is Reason.ARRIVED
            probe.wait(lambda: probe.outcome, _EXTRA_WATCH_TIME)
        row["moved_off"] = any(
            speed for stamp, speed in probe.base_commands if stamp > cleared_at + 0.1
        )
    return row


def _measure_replanning(rig: Rig) -> Row:
    """Drop a box at the end of the checked segment of the trajectory.

    The time runs from the first scan that shows the box to the first trajectory that avoids it.
    """
    probe = rig.injector
    if not rig.start_driving(min_distance=8.0):
        return _failed_start(rig)
    box_position = rig.drop_box(2.0, gap=0)
    trajectories = [probe.trajectory]  # None stands for a stop.
    probe.sent_scans.clear()

    def has_replanned() -> bool:
        if probe.trajectory is trajectories[-1]:
            return False
        trajectories.append(probe.trajectory)
        if not (probe.sent_scans and probe.trajectory):
            return False
        _, first_scan_stamp = probe.sent_scans[0]
        is_after_scan = probe.trajectory.times[0] >= first_scan_stamp - 1e-6
        return bool(is_after_scan) and rig.avoids_box(box_position)

    replanned = probe.wait(has_replanned, _REPLANNING_TIMEOUT)
    first_scan_sent = probe.sent_scans[0].sent if probe.sent_scans else math.nan
    stopped_first = None in trajectories
    row: Row = {
        "recovered": replanned,
        "replanning_s": probe.trajectory_arrival - first_scan_sent,
        "stopped_first": stopped_first,
    }
    if stopped_first or not replanned:
        row["why"] = probe.last_waiting_for
    rig.remove_box()
    return row


def _failed_start(rig: Rig) -> Row:
    cause = rig.injector.outcome or rig.injector.statuses
    return {"recovered": False, "why": f"it did not set off: {cause}"}
