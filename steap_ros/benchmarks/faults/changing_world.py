"""Two experiments in one process: obstacles that appear or cross, and bad measurements.

The measurements are lost, late or outliers. A trial's seed fixes its room and all that happens.
"""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from steap_ros.benchmarks.faults.rig import distances_to_box
from steap_ros.benchmarks.results import Results, format_optional, markdown_table
from steap_ros.benchmarks.runs import Options, Row, run_in_parallel, summarize_runs
from steap_ros.cores import wiring
from steap_ros.cores.in_process.message_queue import Impairment
from steap_ros.messages.poses import PoseMeasurement
from steap_ros.planning import batch
from steap_ros.settings import Settings
from steap_ros.simulation.closed_loop import FullRun
from steap_ros.simulation.scenario import Scenario, build_scenario
from steap_ros.trajectory.trajectory import Trajectory

_EXPERIMENTS = ("obstacles", "measurements")
_ROOM_WIDTH = 12.0  # m
_MAPPED_BOXES = 6
_FREE_RADIUS = 2.5  # m around the start and the goal in which no box has its centre
_DEPARTURE_DELAY = 0.6  # s from the goal until the robot starts to move
_REACTION_TIME = 0.3  # s, which count towards the braking distance
_ALL_ROUND_VIEW = 6  # rad. A sensor with a wider field of view also sees behind the robot.
_LOSS_PROBABILITY = 0.2
_OUTLIER_PROBABILITY = 0.05
_POSE_DELAY_RANGE = (0.2, 0.35)  # s


def static_scenario(seed: int) -> dict[str, Any]:
    """The content of a scenario file: a room with six mapped boxes.

    The robot is Vector for every fifth seed, and planar2 for the others.
    """
    rng = np.random.default_rng([2, seed])
    is_vector = seed % 5 == 4
    length = 10.0 if is_vector else 20.0
    start = [1.8, rng.uniform(5, 7), 0.0]
    goal = [length - 1.8, rng.uniform(5, 7), 0.0]
    boxes: list[dict[str, Any]] = []
    while len(boxes) < _MAPPED_BOXES:
        centre = rng.uniform([0.5, 0.5], [length - 0.5, _ROOM_WIDTH - 0.5]).tolist()
        if min(math.dist(centre, start[:2]), math.dist(centre, goal[:2])) > _FREE_RADIUS:
            footprint = rng.uniform(0.5, 1, 2).tolist()
            boxes.append({"center": [*centre, 1.25], "size": [*footprint, 2.5]})
    return {
        "robot": "vector" if is_vector else "planar2",
        "world": {"room": [0, 0, length, _ROOM_WIDTH], "boxes": boxes},
        "start": {"base": start},
        "goal": {"base": goal},
        "noise": {"n_dyn": 0.05 if is_vector else 0.1, "n_cam": 0.005, "flaws": "typical"},
    }


def changing_scenario(seed: int, settings: Settings) -> dict[str, Any]:
    """The `static_scenario`, with events that are aimed at the robot's first plan.

    By turns, they are a box that appears on it, pedestrians who would walk into the robot, or both.
    """
    content = static_scenario(seed)
    rng = np.random.default_rng([3, seed])
    static = build_scenario(content, Path())
    plan = batch.plan(
        static.robot,
        static.known_map(),
        static.start,
        static.goal,
        settings.planner,
        static.file.graph,
    )
    has_box = seed % 3 != 1
    pedestrian_count = 0 if seed % 3 == 0 else 1 + seed % 2
    events = [_box_event(static, plan.trajectory, rng)] if has_box else []
    for index in range(pedestrian_count):
        events += _pedestrian_events(static, plan.trajectory, f"walker {index}", rng)
    return content | {"events": events}


def _box_event(scenario: Scenario, plan: Trajectory, rng: np.random.Generator) -> dict[str, Any]:
    """A box near the middle of the plan.

    It appears when the robot's nearest part is 0.1 to 1 m further away than its braking distance.
    """
    robot = scenario.robot
    times = np.arange(0, plan.duration, 0.05)
    states = plan.at(times)
    size = rng.uniform(0.3, 1.0, 2)
    impact_index = int(rng.uniform(0.45, 0.65) * len(times))
    centre = states[impact_index, :2] + rng.uniform(-0.2, 0.2, 2)
    margin = rng.uniform(0.1, 1.0)

    # Go back along the plan to the last moment at which the robot can still stop with that margin.
    appears_at = times[0]
    for time, state in zip(times[impact_index::-1], states[impact_index::-1], strict=True):
        speed = math.hypot(*state[robot.dof : robot.dof + 2])
        braking_distance = speed * _REACTION_TIME + speed**2 / (2 * robot.max_acceleration[0])
        distances = distances_to_box(robot.spheres_in_map(state[: robot.dof]), centre, size)
        if distances.min() > braking_distance + margin:
            appears_at = time
            break
    height = rng.uniform(0.5, 1.8)
    box = {"center": [*centre, height / 2], "size": [*size, height]}
    return {"at": appears_at + _DEPARTURE_DELAY, "box": box}


def _pedestrian_events(
    scenario: Scenario, plan: Trajectory, name: str, rng: np.random.Generator
) -> list[dict[str, Any]]:
    """A pedestrian who walks straight across the room at 1 to 1.5 m/s, and ignores the robot.

    The two paths cross at 60 to 120 degrees, but nobody comes from behind a robot whose laser only
    looks ahead.
    """
    sees_behind = max(sensor.fov for sensor in scenario.sensors) > _ALL_ROUND_VIEW
    min_heading = math.radians(60 if sees_behind else 90)
    world = scenario.known_map()
    fractions = np.linspace(0, 1, 100)[:, None]
    y_limits = np.array([0.6, _ROOM_WIDTH - 0.6])
    while True:  # Draw until the pedestrian's path keeps clear of the mapped boxes.
        crossing_time, speed, heading = rng.uniform(
            [0.35 * plan.duration, 1.0, min_heading], [0.75 * plan.duration, 1.5, 2.1]
        )
        crossing = plan.at(crossing_time)[0, :2]
        direction = np.array([np.cos(heading), rng.choice((-1, 1)) * np.sin(heading)])
        # These are signed distances along the pedestrian's path, from the crossing.
        start_offset, end_offset = np.sort((y_limits - crossing[1]) / direction[1])
        start_offset = max(start_offset, -speed * crossing_time)
        start = crossing + start_offset * direction
        end = crossing + end_offset * direction
        points = np.column_stack([start + fractions * (end - start), np.ones(len(fractions))])
        if world.distance(points).min() > 0.3:
            break
    start_time = crossing_time + _DEPARTURE_DELAY + start_offset / speed + rng.uniform(-0.4, 0.4)
    body = {"name": name, "center": [*start, 0.9], "radius": 0.25, "height": 1.8}
    return [
        {"at": start_time, "cylinder": body},
        {"at": start_time, "move": name, "to": end.tolist(), "speed": speed},
    ]


def bad_measurements(seed: int) -> list[Impairment]:
    """Impairments that drop a fifth of all measurements.

    Poses also come 200 to 350 ms late, and so out of order, and 5% of them are outliers.
    """
    rng = np.random.default_rng([5, seed])

    def corrupt(pose: PoseMeasurement) -> PoseMeasurement:
        if rng.random() >= _OUTLIER_PROBABILITY:
            return pose
        return replace(pose, T_map_base=pose.T_map_base + rng.uniform(-1, 1, 3) * [2, 2, 1])

    return [
        Impairment(wiring.ODOMETRY, loss=_LOSS_PROBABILITY),
        Impairment(wiring.JOINT_STATES, loss=_LOSS_PROBABILITY),
        Impairment(wiring.POSE, loss=_LOSS_PROBABILITY, delay=_POSE_DELAY_RANGE, alter=corrupt),
    ]


@dataclass(frozen=True)
class Trial:
    """One closed-loop run, which can be sent to another process. A call gives its one row."""

    experiment: str  # "obstacles" or "measurements"
    seed: int
    settings: Settings

    def __call__(self) -> list[Row]:
        if self.experiment == "obstacles":
            content = changing_scenario(self.seed, self.settings)
            impairments = []
        else:
            content = static_scenario(self.seed)
            impairments = bad_measurements(self.seed)
        scenario = build_scenario(content, Path(f"{self.experiment}-{self.seed}"))
        loop = FullRun(scenario, scenario.known_map(), self.settings, self.seed)
        loop.graph.queue.impairments += impairments
        record = loop.run_to_end()
        row = {
            "experiment": self.experiment,
            "stops": loop.task.stops,
            "drove_into_it": loop.simulator.referee.robot_caused_contact,
            **record.summary(),
            **record.coverage(),
        }
        return [row]


def run(options: Options) -> Results:
    """Run both experiments on 100 seeds each, or on 5 if the options say `quick`."""
    seeds = range(5 if options.quick else 100)
    trials = [Trial(name, seed, options.settings) for name in _EXPERIMENTS for seed in seeds]
    return _summarize(run_in_parallel(trials, len(trials), options.jobs))


def _summarize(rows: list[Row]) -> Results:
    count_columns = {
        "Without a stop": "without_stopping",
        "Contacts": "contacts",
        "Moving towards it": "drove_into_it",
        "False successes": "false_successes",
    }
    cells = {}
    lines = []
    figure = Figure(figsize=(9, 3), dpi=90, layout="constrained")
    for experiment, axes in zip(_EXPERIMENTS, figure.subplots(1, 2), strict=True):
        group = [row for row in rows if row["experiment"] == experiment]
        cell = summarize_runs(group) | {
            "drove_into_it": sum(row["drove_into_it"] for row in group),
            "false_successes": sum(row["reason"] == "missed_goal" for row in group),
            "without_stopping": sum(row["success"] and not row["stops"] for row in group),
        }
        cells[experiment] = cell
        arrivals = f"{cell['successes']}/{cell['runs']}"
        counts = [cell[key] for key in count_columns.values()]
        lines.append([experiment, arrivals, *counts, format_optional(cell["goal_error_m"], ".3f")])
        axes.hist([row["duration_s"] for row in group if row["success"]], 20)
        axes.set(title=experiment, xlabel="seconds to the goal", ylabel="runs")
    table = markdown_table(["Experiment", "Arrivals", *count_columns, "Goal m"], lines)
    return Results({"changing_world": cells, "changing_world_runs": rows}, table, figure)
