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
from steap_ros.benchmarks.results import markdown
from steap_ros.benchmarks.runs import Row
from steap_ros.errors import Reason, TaskError
from steap_ros.nodes.standalone.launcher import end_with_parent

_COUNT = 200
_DEADLINE = 30.0  # seconds for a node to end, and for a new one to answer
_SHORT_DRIVE = 0.2  # metres


class Ending(NamedTuple):
    name: str
    signal: int
    in_motion: bool
    twice: bool = False  # The next node is killed too, at a random moment of its start.


ENDINGS = (
    Ending("killed in motion", signal.SIGKILL, in_motion=True),
    Ending("hung in motion", signal.SIGSTOP, in_motion=True),
    Ending("shut down in motion", signal.SIGTERM, in_motion=True),
    Ending("killed again while starting", signal.SIGKILL, in_motion=True, twice=True),
    Ending("killed at rest", signal.SIGKILL, in_motion=False),
    Ending("shut down at rest", signal.SIGTERM, in_motion=False),
)


class _Hardware:
    """The hardware node's latest process."""

    def __init__(self, rig: Rig, log: Path) -> None:
        self._probe = rig.probe
        self._log = log
        self._process = self._start()

    def restart(self, number: int) -> None:
        """Send a signal, and start the next node as soon as this one has ended, as the launcher does."""
        self._process.send_signal(number)
        if not self._probe.wait(lambda: self._process.poll() is not None, _DEADLINE):
            self._process.kill()
            self._process.wait()
        self._process = self._start()

    def close(self) -> None:
        self._process.kill()
        self._process.wait()

    def _start(self) -> subprocess.Popen[bytes]:
        words = f"hardware --ros-args -p robot:=planar2 -p use_sim_time:=true -r __ns:={self._probe.get_namespace()}"
        command = [sys.executable, "-m", "steap_ros.nodes.main", *words.split()]
        with self._log.open("a") as file:
            return subprocess.Popen(command, stdout=file, stderr=file, preexec_fn=end_with_parent)


def restarts(count: int) -> Iterator[Row]:
    """A row for each restart, in one long-lived graph. The endings take turns."""
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory(prefix="steap-") as name:
        rig = Rig(Path(name))
        probe = rig.probe
        log = Path(name, "hardware")
        with (
            closing(probe),
            LaunchProcess(Path(name, "others"), [*rig.words, "machine:=desktop"]) as others,
            closing(_Hardware(rig, log)) as hardware,
        ):
            rig.await_nodes(lambda: others.log + log.read_text())
            if not _drives(rig, ENDINGS[0]):
                raise TaskError(
                    Reason.NOT_READY,
                    f"the robot did not set off: {probe.outcome or probe.statuses}",
                )
            start_takes = 0.0
            for turn in range(count):
                ending = ENDINGS[turn % len(ENDINGS)]
                hardware.restart(ending.signal)
                if ending.twice:
                    probe.wait(lambda: False, rng.uniform(0.5, 1.0) * start_takes)
                    hardware.restart(signal.SIGKILL)
                began = time.monotonic()
                probe.wait(lambda: not probe.is_whole(), _DEADLINE)
                row: Row = {"ending": ending.name}
                if probe.wait(probe.is_whole, _DEADLINE):
                    start_takes = row["answer_s"] = time.monotonic() - began
                row["connected"] = _drives(rig, ENDINGS[(turn + 1) % len(ENDINGS)])
                if not row["connected"]:
                    row["why"] = f"{probe.outcome} {probe.statuses}"
                yield row | rig.verdict()


def _drives(rig: Rig, before: Ending) -> bool:
    """Whether the robot follows a goal, which it leaves moving or at rest as the next ending needs it.

    For that the node must hear the robot, the localizer and the planner, and the robot and the planner must hear it.
    """
    for _ in range(2):  # The planner ends the goal that it has when it first hears a new node.
        if rig.set_off() if before.in_motion else rig.arrive(_SHORT_DRIVE):
            return True
        if rig.probe.outcome is None or rig.probe.outcome.reason is not Reason.HARDWARE_RESTARTED:
            break
    return False


def table(rows: Sequence[Row]) -> str:
    lines = []
    for ending in ENDINGS:
        own = [row for row in rows if row["ending"] == ending.name]
        times = [row["answer_s"] for row in own if "answer_s" in row]
        spread = f"{np.median(times):.1f} / {max(times):.1f}" if times else "-"
        lines.append([ending.name, f"{sum(row['connected'] for row in own)}/{len(own)}", spread])
    return markdown(["Hardware node", "Drove again", "Answered after, s"], lines)


def run(quick: bool) -> list[Row]:
    count = len(ENDINGS) if quick else _COUNT
    return list(tqdm(restarts(count), total=count, unit="restart", mininterval=1))


if __name__ == "__main__":
    print(table(run(quick="--quick" in sys.argv)))
