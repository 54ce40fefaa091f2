"""Goal after goal for eight simulated hours: do memory and step time stay flat?"""

import itertools
import os
import time
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.ndimage import distance_transform_edt
from tqdm import tqdm

from steap_ros.benchmarks.results import Results, markdown
from steap_ros.benchmarks.runs import Options, Row
from steap_ros.errors import Reason, TaskError
from steap_ros.messages.goal import Goal
from steap_ros.messages.outcome import Phase
from steap_ros.settings import Settings
from steap_ros.simulation.closed_loop import FullRun
from steap_ros.simulation.scenario import build_scenario

_PERIODS = 8
_PILLARS, _CRATE = [(5.0, 3.5), (11.0, 3.5), (5.0, 8.5), (11.0, 8.5)], (8.0, 6.0)
# A machine's speed drifts over an hour, so a small yardstick is timed beside the steps.
_REFERENCE = np.random.default_rng(0).random((40, 40, 20)) > 0.02
_CLEAR = 2.1  # Goals are this far from their centres, in metres.


def _content() -> dict[str, Any]:
    """A room with four pillars. Not on its map are a crate, and someone who walks along a wall every minute."""
    events: list[dict[str, Any]] = [
        {"at": 0, "box": {"center": [*_CRATE, 0.5], "size": [1, 1, 1]}},
        {
            "at": 0,
            "cylinder": {
                "name": "walker",
                "center": [0.5, 0.4, 0.9],
                "radius": 0.25,
                "height": 1.8,
            },
        },
        *(
            {"at": 60 * n, "move": "walker", "to": [0.5 if n % 2 else 15.5, 0.4], "speed": 1.2}
            for n in range(480)
        ),
    ]
    return {
        "robot": "planar2",
        "world": {
            "room": [0, 0, 16, 12],
            "boxes": [{"center": [*xy, 0.5], "size": [1, 1, 1]} for xy in _PILLARS],
        },
        "start": {"base": [2, 3, 0]},
        "goal": {"base": [14, 10, 0]},
        "noise": {"n_dyn": 0.1, "n_cam": 0.005},
        "events": events,
    }


class Errands(FullRun):
    """Gives a random goal whenever the last has ended, and one in ten while it is under way."""

    def __init__(self, settings: Settings) -> None:
        scenario = build_scenario(_content(), Path("soak"))
        super().__init__(scenario, scenario.known_map(), settings, 0)
        self.stop_recording()
        self._rng, self._change_of_mind = np.random.default_rng(0), np.inf
        self._step_ms: list[float] = []
        self._reference_ms: list[float] = []
        timer = self.graph.planner.step_timer
        timer.work = partial(self._time_step, timer.work)

    def work(self, seconds: float) -> Row:
        """Run for some simulated time, and sum it up."""
        simulator, reasons, self._step_ms, self._reference_ms = (
            self.simulator,
            Counter[str](),
            [],
            [],
        )
        end, navigator = simulator.time + seconds, self.navigator
        while simulator.time < end and not simulator.referee.contact:
            self.tick()
            if (task := self.task).outcome or simulator.time > self._change_of_mind:
                self._next_goal()
                assert task.outcome is not None
                reasons[
                    simulator.referee.rule(
                        task.outcome, task.end if isinstance(task.end, np.ndarray) else None
                    ).outcome.reason.value
                ] += 1
        pages = int(Path("/proc/self/statm").read_text().split()[1])
        median, p99 = np.percentile(self._step_ms or [np.nan], (50, 99)).tolist()
        return {
            "reasons": dict(reasons),
            "states": len(navigator.estimator.graph.times) if navigator.estimator else 0,
            "memory_mb": pages * os.sysconf("SC_PAGE_SIZE") / 2**20,
            "step_ms_median": median,
            "step_ms_p99": p99,
            "step_p99_relative": p99 / float(np.mean(self._reference_ms or [np.nan])),
        }

    def _time_step(self, step: Callable[[], object]) -> None:
        began, moving = time.process_time(), self.task.phase is Phase.MOVING
        step()
        self._step_ms += [1000 * (time.process_time() - began)] * moving
        if self.simulator.is_due(0.1):
            began = time.process_time()
            distance_transform_edt(_REFERENCE)
            self._reference_ms.append(1000 * (time.process_time() - began))

    def _next_goal(self) -> None:
        draws = (
            self._rng.uniform([1.6, 2.6, -np.pi], [14.4, 10.4, np.pi]) for _ in itertools.count()
        )
        pose = next(
            p
            for p in draws
            if np.linalg.norm(np.array([*_PILLARS, _CRATE]) - p[:2], axis=1).min() > _CLEAR
        )
        joints = dict(zip(("joint1", "joint2"), self._rng.uniform(-2, 2, 2).tolist(), strict=True))
        self.task = self.graph.planner.go_to(Goal(pose, joints=joints))
        self._change_of_mind = self.simulator.time + 2.5 if self._rng.random() < 0.1 else np.inf


def run(options: Options) -> Results:
    errands, seconds = Errands(options.settings), 20.0 if options.quick else 3600.0
    rows: list[Row] = []
    for _ in tqdm(range(_PERIODS), unit="period"):
        rows.append(errands.work(seconds))
        if contact := errands.simulator.referee.contact:
            raise TaskError(Reason.CONTACT, f"after {errands.simulator.time:.0f} s, {contact}")
    names = ("step_ms_p99", "step_p99_relative", "memory_mb")
    lines = [
        [
            f"{(n + 1) * seconds / 3600:.3g}",
            ", ".join(f"{count} {reason}" for reason, count in sorted(row["reasons"].items())),
            f"{row['step_ms_median']:.2f}",
            *(f"{row[name]:.2f} ({row[name] / rows[0][name] - 1:+.0%})" for name in names),
        ]
        for n, row in enumerate(rows)
    ]
    figure = Figure(figsize=(9, 3), dpi=90, layout="constrained")
    for axes, name in zip(figure.subplots(1, 3), names, strict=True):
        axes.plot(np.arange(1, _PERIODS + 1) * seconds / 3600, [row[name] for row in rows], "o-")
        axes.set(
            title=name, xlabel="simulated hours", ylim=(0, 1.3 * max(row[name] for row in rows))
        )
    header = ["Hour", "Goals", "Step ms, median", "p99", "p99 in small yardsticks", "Memory MB"]
    return Results({"periods": rows}, markdown(header, lines), figure)
