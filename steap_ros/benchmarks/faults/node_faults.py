"""One fault after another, in one graph of real processes."""

import os
import signal
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Literal, NamedTuple

from steap_ros.benchmarks.faults.launch_process import LaunchProcess
from steap_ros.benchmarks.faults.rig import Rig
from steap_ros.benchmarks.runs import Row
from steap_ros.errors import Reason

_RAISES = "import signal\nsignal.signal(signal.SIGUSR1, lambda *_: 1 / 0)\n"  # wherever the process happens to be
_WATCH = 0.8  # seconds for which a robot whose goal is void is watched, once all nodes are back
_LATE = (
    5.0  # seconds more if the goal has outlived that, so that its end does not spoil the next row
)


class Fault(NamedTuple):
    name: str
    goal: Literal["void", "kept"]
    strike: Callable[[], object]
    heal: Callable[[], object] = lambda: None


def faults_of(rig: Rig, graph: LaunchProcess) -> list[Fault]:
    """Those that restart the hardware node are spread out, or the launcher would take it for broken."""
    probe = rig.probe

    def send(node: str, number: int) -> Callable[[], None]:
        return lambda: os.kill(graph.pids[node], number)

    def silence(name: str, topic: str) -> Fault:
        return Fault(name, "kept", lambda: probe.silent.add(topic), probe.silent.clear)

    def scale_ranges(factor: float) -> Callable[[], None]:
        return lambda: setattr(probe, "range_scale", factor)

    def jolt_odometry() -> None:
        probe.simulator.odometry.T_odom_base = probe.simulator.odometry.T_odom_base + (0, 1, 0)  # noqa: RUF005

    def drop_unmapped_box() -> None:
        send(
            "mapper", signal.SIGSTOP
        )()  # Or the planner might swerve in time, and leave the zone untried.
        rig.drop_box(0.5, ahead=0.65)

    def remove_box() -> None:
        rig.remove_box()
        send("mapper", signal.SIGCONT)()

    return [
        Fault("hardware node killed", "void", send("hardware", signal.SIGKILL)),
        Fault("planner killed", "void", send("planner", signal.SIGKILL)),
        Fault(
            "planner hung", "kept", send("planner", signal.SIGSTOP), send("planner", signal.SIGCONT)
        ),
        silence("odometry silent", "odom"),
        Fault("hardware node hung", "void", send("hardware", signal.SIGSTOP)),
        Fault("localizer killed", "kept", send("localizer", signal.SIGKILL)),
        silence("localizer blind", "scan"),
        Fault("localizer lost", "kept", scale_ranges(0.7), scale_ranges(1.0)),
        Fault("hardware node shut down", "void", send("hardware", signal.SIGTERM)),
        Fault("mapper killed", "kept", send("mapper", signal.SIGKILL)),
        silence("joint states silent", "joint_states"),
        Fault("tracking error of 1 m", "kept", jolt_odometry),
        Fault("box in the stop zone", "kept", drop_unmapped_box, remove_box),
        Fault("emergency stop", "void", probe.press_emergency_stop, probe.release_emergency_stop),
        Fault("exception in the hardware node", "void", send("hardware", signal.SIGUSR1)),
        silence("clock paused", "/clock"),
        Fault("clock set back", "void", lambda: setattr(probe, "epoch", probe.epoch - 100)),
    ]


@contextmanager
def launched_rig() -> Iterator[tuple[Rig, LaunchProcess]]:
    """The simulated robot, under nodes that raise an exception on SIGUSR1."""
    with tempfile.TemporaryDirectory(prefix="steap-") as name:
        folder, rig = Path(name), Rig(Path(name))
        (folder / "sitecustomize.py").write_text(_RAISES)
        path = os.pathsep.join(filter(None, (name, os.environ.get("PYTHONPATH"))))
        with (
            closing(rig.probe),
            LaunchProcess(folder / "log", rig.words, environment={"PYTHONPATH": path}) as graph,
        ):
            yield rig, graph


def rounds(count: int) -> Iterator[Row]:
    """A row for each fault in each round, and for a new obstacle and a last arrival."""
    with launched_rig() as (rig, graph):
        for _ in range(count):
            for fault in faults_of(rig, graph):
                rig.await_nodes(lambda: graph.log)
                yield {"fault": fault.name, **suffer(rig, fault), **rig.verdict()}
            yield {"fault": "new obstacle", **_replan(rig), **rig.verdict()}
            yield {"fault": "a goal after all that", "recovered": rig.arrive(1.0), **rig.verdict()}


def suffer(rig: Rig, fault: Fault) -> Row:
    """Set off, let the fault strike, heal it, and see what becomes of the goal."""
    probe = rig.probe
    if not rig.set_off():
        return {"recovered": False, "why": f"it did not set off: {probe.outcome or probe.statuses}"}
    row, began = rig.watch_stop(fault.strike), time.monotonic()
    fault.heal()
    row |= {"recovered": probe.wait(probe.is_whole, 60), "recovery_s": time.monotonic() - began}
    if fault.goal == "void":
        probe.wait(lambda: False, _WATCH)
        if fault.name != "planner killed":  # Its goal dies with it, unanswered.
            row["goal_outlived"] = probe.outcome is None or probe.outcome.reason is Reason.ARRIVED
            probe.wait(lambda: probe.outcome, _LATE)
        row["moved_off"] = any(speed for when, speed in probe.speeds if when > began + 0.1)
    return row


def _replan(rig: Rig) -> Row:
    """From the first scan that shows a box at the end of the checked stretch, to a trajectory that misses it."""
    probe = rig.probe
    if not rig.set_off(room_needed=8.0):
        return {"recovered": False, "why": f"it did not set off: {probe.outcome or probe.statuses}"}
    place, tried = rig.drop_box(2.0, ahead=0), [probe.trajectory]
    probe.scans.clear()

    def is_answered() -> bool:
        if probe.trajectory is tried[-1]:
            return False
        tried.append(probe.trajectory)
        is_later = (
            probe.scans
            and probe.trajectory
            and probe.trajectory.times[0] >= probe.scans[0][1] - 1e-6
        )
        return bool(is_later) and rig.misses_box(place)

    answered = probe.wait(is_answered, 20)
    row: Row = {
        "recovered": answered,
        "replanning_s": probe.trajectory_came - probe.scans[0][0],
        "stopped_first": None in tried,
    }
    if not answered or None in tried:
        row["why"] = probe.stopped_for
    rig.remove_box()
    return row
