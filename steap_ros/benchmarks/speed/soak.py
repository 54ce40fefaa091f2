"""A soak test: do memory and step time stay flat over eight simulated hours of goal after goal?"""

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

from steap_ros.arrays import FloatArray
from steap_ros.benchmarks.results import Results, markdown_table
from steap_ros.benchmarks.runs import Options, Row
from steap_ros.errors import Reason, TaskError
from steap_ros.messages.goal import Goal
from steap_ros.messages.outcome import Phase
from steap_ros.settings import Settings
from steap_ros.simulation.closed_loop import FullRun
from steap_ros.simulation.scenario import build_scenario

_PERIODS = 8  # of an hour each
_PILLARS = [(5.0, 3.5), (11.0, 3.5), (5.0, 8.5), (11.0, 8.5)]  # m
_CRATE = (8.0, 6.0)  # m
_GOAL_CLEARANCE = 2.1  # m from a goal to the centres of the pillars and the crate
_PREEMPTED_SHARE = 0.1  # of the goals, which are replaced while they are under way
_PREEMPTION_DELAY = 2.5  # s
# A machine's speed drifts over an hour, so a small yardstick is timed beside the steps.
_YARDSTICK_CELLS = np.random.default_rng(0).random((40, 40, 20)) > 0.02
_YARDSTICK_RATE = 0.1  # Hz
_TREND_KEYS = ("step_ms_p99", "step_p99_relative", "memory_mb")


def _scenario_content() -> dict[str, Any]:
    """A room with four pillars. Not on its map are a crate, and a person who walks every minute."""
    walker = {"name": "walker", "center": [0.5, 0.4, 0.9], "radius": 0.25, "height": 1.8}
    events: list[dict[str, Any]] = [
        {"at": 0, "box": {"center": [*_CRATE, 0.5], "size": [1, 1, 1]}},
        {"at": 0, "cylinder": walker},
    ]
    for minute in range(60 * _PERIODS):
        end_of_wall = [0.5 if minute % 2 else 15.5, 0.4]
        events.append({"at": 60 * minute, "move": "walker", "to": end_of_wall, "speed": 1.2})
    return {
        "robot": "planar2",
        "world": {
            "room": [0, 0, 16, 12],
            "boxes": [{"center": [*xy, 0.5], "size": [1, 1, 1]} for xy in _PILLARS],
        },
        "start": {"base": [2, 3, 0]},
        "goal": {"base": [14, 10, 0]},
        "noise": {"n_dyn": 0.1, "n_cam": 0.005, "flaws": "typical"},
        "events": events,
    }


class SoakRun(FullRun):
    """Sends a random goal whenever the last has ended, and sometimes while it is under way."""

    def __init__(self, settings: Settings) -> None:
        scenario = build_scenario(_scenario_content(), Path("soak"))
        super().__init__(scenario, scenario.known_map(), settings, 0)
        self.stop_recording()
        self._rng = np.random.default_rng(0)
        self._preempt_at = np.inf
        self._step_ms: list[float] = []
        self._yardstick_ms: list[float] = []
        timer = self.graph.planner.step_timer
        timer.callback = partial(self._time_step, timer.callback)

    def run_period(self, seconds: float) -> Row:
        """Run for some simulated time, or until a contact, and return that period's statistics."""
        simulator = self.simulator
        navigator = self.navigator
        reasons = Counter[str]()
        self._step_ms = []
        self._yardstick_ms = []
        end_time = simulator.time + seconds
        while simulator.time < end_time and not simulator.referee.contact:
            self.tick()
            task = self.task
            if task.outcome or simulator.time > self._preempt_at:
                self._send_next_goal()  # This ends a task that is still under way.
                assert task.outcome is not None
                end = task.route.leg.final_target if task.route.leg else None
                target = end if isinstance(end, np.ndarray) else None
                verdict = simulator.referee.evaluate(task.outcome, target)
                reasons[verdict.outcome.reason.value] += 1
        memory_mb = _resident_memory_mb()
        median, p99 = np.percentile(self._step_ms or [np.nan], (50, 99)).tolist()
        return {
            "reasons": dict(reasons),
            "states": len(navigator.estimator.graph.times) if navigator.estimator else 0,
            "memory_mb": memory_mb,
            "step_ms_median": median,
            "step_ms_p99": p99,
            "step_p99_relative": p99 / float(np.mean(self._yardstick_ms or [np.nan])),
        }

    def _time_step(self, step: Callable[[], object]) -> None:
        """Run one step of the planner, and keep its CPU time if the robot is on its way."""
        began = time.process_time()
        is_moving = self.task.phase is Phase.MOVING
        step()
        if is_moving:
            self._step_ms.append(1000 * (time.process_time() - began))
        if self.simulator.is_due(_YARDSTICK_RATE):
            began = time.process_time()
            distance_transform_edt(_YARDSTICK_CELLS)
            self._yardstick_ms.append(1000 * (time.process_time() - began))

    def _send_next_goal(self) -> None:
        pose = self._random_free_pose()
        joints = dict(zip(("joint1", "joint2"), self._rng.uniform(-2, 2, 2).tolist(), strict=True))
        self.task = self.graph.planner.go_to(Goal(pose, joints=joints))
        is_preempted = self._rng.random() < _PREEMPTED_SHARE
        self._preempt_at = self.simulator.time + _PREEMPTION_DELAY if is_preempted else np.inf

    def _random_free_pose(self) -> FloatArray:
        obstacles = np.array([*_PILLARS, _CRATE])
        while True:
            pose = self._rng.uniform([1.6, 2.6, -np.pi], [14.4, 10.4, np.pi])
            if np.linalg.norm(obstacles - pose[:2], axis=1).min() > _GOAL_CLEARANCE:
                return pose


def _resident_memory_mb() -> float:
    _, resident_pages, *_ = Path("/proc/self/statm").read_text().split()
    return int(resident_pages) * os.sysconf("SC_PAGE_SIZE") / 2**20


def run(options: Options) -> Results:
    """Run `steap bench soak`. Raises `TaskError` if the robot touches anything."""
    soak = SoakRun(options.settings)
    period_seconds = 20.0 if options.quick else 3600.0
    rows: list[Row] = []
    for _ in tqdm(range(_PERIODS), unit="period"):
        rows.append(soak.run_period(period_seconds))
        if contact := soak.simulator.referee.contact:
            raise TaskError(Reason.CONTACT, f"after {soak.simulator.time:.0f} s, {contact}")
    hours = np.arange(1, _PERIODS + 1) * period_seconds / 3600
    return Results({"periods": rows}, _table(hours, rows), _plot(hours, rows))


def _table(hours: FloatArray, rows: list[Row]) -> str:
    first = rows[0]
    lines = [
        [
            f"{hour:.3g}",
            ", ".join(f"{count} {reason}" for reason, count in sorted(row["reasons"].items())),
            f"{row['step_ms_median']:.2f}",
            *(f"{row[key]:.2f} ({row[key] / first[key] - 1:+.0%})" for key in _TREND_KEYS),
        ]
        for hour, row in zip(hours, rows, strict=True)
    ]
    header = ["Hour", "Goals", "Step ms, median", "p99", "p99 in small yardsticks", "Memory MB"]
    return markdown_table(header, lines)


def _plot(hours: FloatArray, rows: list[Row]) -> Figure:
    figure = Figure(figsize=(9, 3), dpi=90, layout="constrained")
    for axes, key in zip(figure.subplots(1, 3), _TREND_KEYS, strict=True):
        values = [row[key] for row in rows]
        axes.plot(hours, values, "o-")
        axes.set(title=key, xlabel="simulated hours", ylim=(0, 1.3 * max(values)))
    return figure
