"""End the hardware node again and again, and see whether each new one connects.

The node is started here, because the launcher would take one that ends so often for broken.
"""

import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from steap_ros.benchmarks.faults.launch_process import LaunchProcess
from steap_ros.benchmarks.faults.rig import Rig
from steap_ros.benchmarks.results import markdown_table
from steap_ros.benchmarks.runs import Row
from steap_ros.errors import Reason, TaskError
from steap_ros.nodes.standalone.launcher import set_parent_death_signal

_RESTART_COUNT = 200
_TIMEOUT = 30.0  # s for a node to end, and for a new one to answer
_SHORT_DRIVE = 0.2  # m


class Termination(NamedTuple):
    """One way to end the hardware node."""

    name: str
    signal: int
    in_motion: bool
    twice: bool = False  # The next node is killed too, at a random moment of its start-up.


TERMINATIONS = (
    Termination("killed in motion", signal.SIGKILL, in_motion=True),
    Termination("hung in motion", signal.SIGSTOP, in_motion=True),
    Termination("shut down in motion", signal.SIGTERM, in_motion=True),
    Termination("killed again while starting", signal.SIGKILL, in_motion=True, twice=True),
    Termination("killed at rest", signal.SIGKILL, in_motion=False),
    Termination("shut down at rest", signal.SIGTERM, in_motion=False),
)


class _HardwareProcess:
    """The hardware node's latest process."""

    def __init__(self, rig: Rig, log: Path) -> None:
        self._probe = rig.injector
        self._log = log
        self._process = self._start()

    def restart(self, signal_number: int) -> None:
        """Send a signal, and start the next node once this one has ended, as the launcher does."""
        self._process.send_signal(signal_number)
        if not self._probe.wait(lambda: self._process.poll() is not None, _TIMEOUT):
            self.close()
        self._process = self._start()

    def close(self) -> None:
        self._process.kill()
        self._process.wait()

    def _start(self) -> subprocess.Popen[bytes]:
        namespace = self._probe.get_namespace()
        ros_arguments = f"--ros-args -p robot:=planar2 -p use_sim_time:=true -r __ns:={namespace}"
        command = [sys.executable, "-m", "steap_ros.nodes.main", "hardware", *ros_arguments.split()]
        with self._log.open("a") as file:
            return subprocess.Popen(
                command, stdout=file, stderr=file, preexec_fn=set_parent_death_signal
            )


def restarts(count: int) -> Iterator[Row]:
    """Yield a row for each of `count` restarts, all in one long-lived graph."""
    with tempfile.TemporaryDirectory(prefix="steap-") as name:
        folder = Path(name)
        rig = Rig(folder)
        hardware_log = folder / "hardware"
        with (
            closing(rig.injector),
            LaunchProcess(folder / "others", [*rig.launch_arguments, "machine:=desktop"]) as others,
            closing(_HardwareProcess(rig, hardware_log)) as hardware,
        ):
            rig.wait_for_nodes(lambda: others.log + hardware_log.read_text())
            if not _follows_a_goal(rig, TERMINATIONS[0]):
                cause = rig.injector.outcome or rig.injector.statuses
                raise TaskError(Reason.NOT_READY, f"the robot did not set off: {cause}")
            yield from _restart_repeatedly(rig, hardware, count)


def _restart_repeatedly(rig: Rig, hardware: _HardwareProcess, count: int) -> Iterator[Row]:
    """The terminations take turns. The robot must be ready for the first of them."""
    probe = rig.injector
    rng = np.random.default_rng(0)
    startup_time = 0.0  # s, as last measured
    for turn in range(count):
        termination = TERMINATIONS[turn % len(TERMINATIONS)]
        next_termination = TERMINATIONS[(turn + 1) % len(TERMINATIONS)]
        hardware.restart(termination.signal)
        if termination.twice:
            rig.sleep(rng.uniform(0.5, 1.0) * startup_time)
            hardware.restart(signal.SIGKILL)

        started_at = time.monotonic()
        probe.wait(lambda: not probe.are_all_nodes_alive(), _TIMEOUT)
        row: Row = {"ending": termination.name}
        if probe.wait(probe.are_all_nodes_alive, _TIMEOUT):
            startup_time = time.monotonic() - started_at
            row["answer_s"] = startup_time
        row["connected"] = _follows_a_goal(rig, next_termination)
        if not row["connected"]:
            row["why"] = f"{probe.outcome} {probe.statuses}"
        yield row | rig.take_violations()


def _follows_a_goal(rig: Rig, next_termination: Termination) -> bool:
    """Whether the robot follows a goal. It is left in motion or at rest, as the next turn needs.

    For that the hardware node must receive from the robot, the localizer and the planner, and both
    the robot and the planner must receive from it.
    """
    # The planner aborts its goal when it first learns of a new node, so that gets a second try.
    for _ in range(2):
        followed = (
            rig.start_driving()
            if next_termination.in_motion
            else rig.drive_to_nearby_goal(_SHORT_DRIVE)
        )
        if followed:
            return True
        if (
            rig.injector.outcome is None
            or rig.injector.outcome.reason is not Reason.HARDWARE_RESTARTED
        ):
            break
    return False


def table(rows: Sequence[Row]) -> str:
    """A Markdown table with a line for each termination. The times are the median and the worst."""
    lines = []
    for termination in TERMINATIONS:
        group = [row for row in rows if row["ending"] == termination.name]
        connected = sum(row["connected"] for row in group)
        times = [row["answer_s"] for row in group if "answer_s" in row]
        median_and_worst = f"{np.median(times):.1f} / {max(times):.1f}" if times else "-"
        lines.append([termination.name, f"{connected}/{len(group)}", median_and_worst])
    return markdown_table(["Hardware node", "Drove again", "Answered after, s"], lines)


def run(quick: bool) -> list[Row]:
    """Do all the restarts with a progress bar. A quick run has each termination once."""
    count = len(TERMINATIONS) if quick else _RESTART_COUNT
    return list(tqdm(restarts(count), total=count, unit="restart", mininterval=1))


if __name__ == "__main__":
    print(table(run(quick="--quick" in sys.argv)))
