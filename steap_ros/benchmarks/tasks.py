"""Vector brings its hand to random poses in the furnished room, and carries a cup from table to table."""

import math
from dataclasses import dataclass, replace

import numpy as np
from matplotlib.figure import Figure

from steap_ros.arrays import FloatArray
from steap_ros.benchmarks.results import Results, markdown
from steap_ros.benchmarks.runs import Options, Row, in_parallel
from steap_ros.collision.clearance import Clearance
from steap_ros.geometry import se3
from steap_ros.messages.goal import Goal
from steap_ros.messages.scene import SceneChange
from steap_ros.planning.seeding.lattice import search_base
from steap_ros.settings import Settings
from steap_ros.simulation import closed_loop
from steap_ros.simulation.goal_sequence import Stop
from steap_ros.simulation.scenario import Scenario, load_scenario

NEAR, ALIGNED, LEVEL = 0.02, math.radians(3), math.radians(10)
_ROOM = 0.05  # The configuration that a goal is drawn from is this far from everything, in metres.
_GOALS_A_MAP = 10


def random_tool_pose(room: Scenario, clearance: Clearance, seed: int) -> FloatArray:
    """(7,) of the tool in a random configuration that is free in the true room, where the base can get."""
    robot, rng = room.robot, np.random.default_rng([7, seed])
    low, high = np.where(
        np.isfinite(robot.lower), (robot.lower, robot.upper), [[-math.pi], [math.pi]]
    )
    low[:2], high[:2] = room.world.bounds
    while True:
        drawn = rng.uniform(low, high)
        (to_map,), (to_self,) = clearance(drawn, _ROOM)
        is_free = to_map >= _ROOM and to_self > 0
        if (
            is_free
            and search_base(clearance, room.start, drawn, robot.home[3:], False, np.empty((0, 2)))
            is not None
        ):
            T_map_tool = robot.T_map_link(robot.tool, drawn)
            return np.append(T_map_tool[:3, 3], se3.quaternion(T_map_tool))


@dataclass(frozen=True)
class ToolGoals:
    """From the room's start to each goal, on one surveyed map."""

    seeds: range
    settings: Settings

    def __call__(self) -> list[Row]:
        room, rows = load_scenario("room"), []
        clearance = Clearance(room.robot, room.known_map())
        world = closed_loop.surveyed_map(room, self.seeds[0], self.settings.mapper.resolution)
        for seed in self.seeds:
            stop = Stop(Goal(tool=random_tool_pose(room, clearance, seed)), SceneChange())
            row = (
                closed_loop.FullRun(replace(room, stops=[stop]), world, self.settings, seed)
                .record()
                .summary()
            )
            reached = (
                row["success"] and row["goal_error_m"] <= NEAR and row["goal_error_rad"] <= ALIGNED
            )
            rows.append({"task": "tool goals", "met": reached, **row})
        return rows


@dataclass(frozen=True)
class Cup:
    seed: int
    settings: Settings

    def __call__(self) -> list[Row]:
        row = closed_loop.run(load_scenario("errand"), self.settings, self.seed).summary()
        return [{"task": "cup", "met": row["success"] and row["tilt_rad"] <= LEVEL, **row}]


def run(options: Options) -> Results:
    goals, cups, settings = *((2, 1) if options.quick else (100, 20)), options.settings
    work = [
        ToolGoals(range(goals)[n : n + _GOALS_A_MAP], settings)
        for n in range(0, goals, _GOALS_A_MAP)
    ]
    rows = in_parallel(
        [*work, *(Cup(seed, settings) for seed in range(cups))], goals + cups, options.jobs
    )
    figure, lines = Figure(figsize=(9, 3), dpi=90, layout="constrained"), []
    shown = {
        "tool goals": ("goal_error_m", 100, "the tool's error, cm"),
        "cup": ("tilt_rad", 180 / math.pi, "tilt, deg"),
    }
    for axes, (task, (key, scale, label)) in zip(figure.subplots(1, 2), shown.items(), strict=True):
        own = [row for row in rows if row["task"] == task]
        values = [
            scale * row[key]
            for row in own
            if row[key] is not None and (row["success"] or task == "cup")
        ]
        counts = [
            sum(row["reason"] == reason for row in own) for reason in ("contact", "missed_goal")
        ]
        spread = f"{label}: {np.median(values):.1f} / {max(values):.1f}" if values else "-"
        lines.append([task, f"{sum(row['met'] for row in own)}/{len(own)}", *counts, spread])
        axes.hist(values, 20)
        axes.set(title=task, xlabel=label, ylabel="runs")
    return Results(
        {"runs": rows},
        markdown(["Task", "Met", "Contacts", "False successes", "Median / worst"], lines),
        figure,
    )
