"""Vector brings its tool to random poses in a furnished room, and carries a cup between tables."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from steap_ros.arrays import FloatArray
from steap_ros.benchmarks.results import Results, markdown_table
from steap_ros.benchmarks.runs import Options, Row, run_in_parallel
from steap_ros.collision.clearance import Clearance
from steap_ros.geometry import se3
from steap_ros.messages.goal import Goal
from steap_ros.messages.scene import SceneChange
from steap_ros.planning.seeding.lattice import search_base
from steap_ros.settings import Settings
from steap_ros.simulation import closed_loop
from steap_ros.simulation.goal_sequence import GoalStep
from steap_ros.simulation.scenario import Scenario, load_scenario

_MAX_POSITION_ERROR = 0.02  # m, of the tool at its goal
_MAX_ROTATION_ERROR = math.radians(3)
_MAX_CUP_TILT = math.radians(10)
_GOAL_CLEARANCE = 0.05  # m from everything, of the configuration that a goal is drawn from
_GOALS_PER_MAP = 10


class _Metric(NamedTuple):
    """What the table and the histogram show of a task's runs."""

    key: str
    scale: float  # to the label's unit
    label: str
    includes_failures: bool


_METRICS = {
    "tool goals": _Metric("goal_error_m", 100, "the tool's error, cm", includes_failures=False),
    "cup": _Metric("tilt_rad", 180 / math.pi, "tilt, deg", includes_failures=True),
}


def random_tool_pose(room: Scenario, clearance: Clearance, seed: int) -> FloatArray:
    """The tool's (7,) position and quaternion in a random configuration.

    That configuration is free of collision in the true room, and the base can get to it.
    """
    robot = room.robot
    rng = np.random.default_rng([7, seed])
    has_limits = np.isfinite(robot.lower)
    low = np.where(has_limits, robot.lower, -math.pi)
    high = np.where(has_limits, robot.upper, math.pi)
    low[:2], high[:2] = room.world.bounds
    nothing_to_avoid = np.empty((0, 2))
    while True:
        drawn = rng.uniform(low, high)
        (to_map,) = clearance.to_obstacles(drawn, _GOAL_CLEARANCE)
        (to_self,) = clearance.to_self(drawn)
        if not (to_map >= _GOAL_CLEARANCE and to_self > 0):
            continue
        path = search_base(clearance, room.start, drawn, robot.home[3:], False, nothing_to_avoid)
        if path is not None:
            T_map_tool = robot.T_map_link(robot.tool, drawn)
            return np.append(T_map_tool[:3, 3], se3.quaternion(T_map_tool))


@dataclass(frozen=True)
class ToolGoalRuns:
    """Runs from the room's start to a random tool pose for each seed, all on one surveyed map."""

    seeds: range
    settings: Settings

    def __call__(self) -> list[Row]:
        room = load_scenario("room")
        clearance = Clearance(room.robot, room.known_map())
        world = closed_loop.surveyed_map(room, self.seeds[0], self.settings.mapper.resolution)
        rows = []
        for seed in self.seeds:
            stop = GoalStep(Goal(tool=random_tool_pose(room, clearance, seed)), SceneChange())
            scenario = replace(room, goal_steps=[stop])
            row = closed_loop.FullRun(scenario, world, self.settings, seed).run_to_end().summary()
            is_met = (
                row["success"]
                and row["goal_error_m"] <= _MAX_POSITION_ERROR
                and row["goal_error_rad"] <= _MAX_ROTATION_ERROR
            )
            rows.append({"task": "tool goals", "met": is_met, **row})
        return rows


@dataclass(frozen=True)
class CupRun:
    """One run that carries a cup, which must stay level."""

    seed: int
    settings: Settings

    def __call__(self) -> list[Row]:
        row = closed_loop.run(load_scenario("errand"), self.settings, self.seed).summary()
        is_met = row["success"] and row["tilt_rad"] <= _MAX_CUP_TILT
        return [{"task": "cup", "met": is_met, **row}]


def run(options: Options) -> Results:
    """Run `steap bench tasks`."""
    goal_count = 2 if options.quick else 100
    cup_count = 1 if options.quick else 20
    tool_goals = [
        ToolGoalRuns(range(goal_count)[first : first + _GOALS_PER_MAP], options.settings)
        for first in range(0, goal_count, _GOALS_PER_MAP)
    ]
    cups = [CupRun(seed, options.settings) for seed in range(cup_count)]
    return _results(run_in_parallel([*tool_goals, *cups], goal_count + cup_count, options.jobs))


def _results(rows: list[Row]) -> Results:
    figure = Figure(figsize=(9, 3), dpi=90, layout="constrained")
    lines = []
    for axes, (task, metric) in zip(figure.subplots(1, 2), _METRICS.items(), strict=True):
        runs = [row for row in rows if row["task"] == task]
        values = [
            metric.scale * row[metric.key]
            for row in runs
            if row[metric.key] is not None and (row["success"] or metric.includes_failures)
        ]
        met = sum(row["met"] for row in runs)
        contacts = sum(row["reason"] == "contact" for row in runs)
        false_successes = sum(row["reason"] == "missed_goal" for row in runs)
        spread = f"{metric.label}: {np.median(values):.1f} / {max(values):.1f}" if values else "-"
        lines.append([task, f"{met}/{len(runs)}", contacts, false_successes, spread])
        axes.hist(values, 20)
        axes.set(title=task, xlabel=metric.label, ylabel="runs")
    header = ["Task", "Met", "Contacts", "False successes", "Median / worst"]
    return Results({"runs": rows}, markdown_table(header, lines), figure)
