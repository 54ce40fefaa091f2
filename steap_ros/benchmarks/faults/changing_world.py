"""Things that appear in the robot's way or cross it, and measurements that are lost, late or wild."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from steap_ros.benchmarks.results import Results, figure_of, markdown
from steap_ros.benchmarks.runs import Options, Row, in_parallel, statistics
from steap_ros.cores import wiring
from steap_ros.cores.in_process.message_queue import Impairment
from steap_ros.messages.poses import PoseMeasurement
from steap_ros.planning import batch
from steap_ros.settings import Settings
from steap_ros.simulation.closed_loop import FullRun
from steap_ros.simulation.scenario import Scenario, build_scenario
from steap_ros.trajectory.trajectory import Trajectory

_WIDTH = 12.0  # of the room, in metres
_DEPARTURE = 0.6  # seconds from the goal to the robot's setting off
_REACTION = 0.3  # seconds, which count towards the braking distance
_DROPPED, _OUTLIER_SIGMAS, _LATE = 0.2, 0.05, (0.2, 0.35)


def quiet_world(seed: int) -> dict[str, Any]:
    """The content of a scenario file: a room with six mapped boxes. Every fifth is for Vector."""
    rng, vector = np.random.default_rng([2, seed]), seed % 5 == 4
    length = 10.0 if vector else 20.0
    start, goal = [1.8, rng.uniform(5, 7), 0.0], [length - 1.8, rng.uniform(5, 7), 0.0]
    boxes: list[dict[str, Any]] = []
    while len(boxes) < 6:
        centre = rng.uniform([0.5, 0.5], [length - 0.5, _WIDTH - 0.5]).tolist()
        if min(math.dist(centre, start[:2]), math.dist(centre, goal[:2])) > 2.5:
            boxes.append(
                {"center": [*centre, 1.25], "size": [*rng.uniform(0.5, 1, 2).tolist(), 2.5]}
            )
    return {
        "robot": "vector" if vector else "planar2",
        "world": {"room": [0, 0, length, _WIDTH], "boxes": boxes},
        "start": {"base": start},
        "goal": {"base": goal},
        "noise": {"n_dyn": 0.05 if vector else 0.1, "n_cam": 0.005},
    }


def changing_world(seed: int, settings: Settings) -> dict[str, Any]:
    """That room, with a box that appears on the first plan, people who would walk into the robot, or both."""
    content, rng = quiet_world(seed), np.random.default_rng([3, seed])
    quiet = build_scenario(content, Path())
    plan = batch.plan(
        quiet.robot, quiet.known_map(), quiet.start, quiet.goal, settings.planner, quiet.file.graph
    )
    events = _box(quiet, plan.trajectory, rng) if seed % 3 != 1 else []
    for walker in range(seed % 3 and 1 + seed % 2):
        events += _walker(quiet, plan.trajectory, f"walker {walker}", rng)
    return content | {"events": events}


def _box(quiet: Scenario, plan: Trajectory, rng: np.random.Generator) -> list[dict[str, Any]]:
    """It appears when the nearest part of the robot is 0.1 to 1 m more than its braking distance away."""
    robot, times = quiet.robot, np.arange(0, plan.duration, 0.05)
    states, size = plan.at(times), rng.uniform(0.3, 1.0, 2)
    met = int(rng.uniform(0.45, 0.65) * len(times))
    centre, spare = states[met, :2] + rng.uniform(-0.2, 0.2, 2), rng.uniform(0.1, 1.0)
    for at, state in zip(times[met::-1], states[met::-1], strict=True):  # noqa: B007
        speed, balls = (
            math.hypot(*state[robot.dof : robot.dof + 2]),
            robot.balls(state[: robot.dof]),
        )
        gaps = (
            np.linalg.norm(np.maximum(np.abs(balls[:, :2] - centre) - size / 2, 0), axis=1)
            - balls[:, 3]
        )
        if gaps.min() > speed * _REACTION + speed**2 / (2 * robot.acceleration[0]) + spare:
            break
    height = rng.uniform(0.5, 1.8)
    return [
        {"at": at + _DEPARTURE, "box": {"center": [*centre, height / 2], "size": [*size, height]}}
    ]


def _walker(
    quiet: Scenario, plan: Trajectory, name: str, rng: np.random.Generator
) -> list[dict[str, Any]]:
    """Walks straight across the room at 1 to 1.5 m/s, and looks at nothing.

    It comes at 60 to 120 degrees to the robot's way, but not from behind a robot whose laser only looks ahead.
    """
    least = math.radians(60 if max(sensor.fov for sensor in quiet.sensors) > 6 else 90)
    world, along = quiet.known_map(), np.linspace(0, 1, 100)[:, None]
    while True:
        when, speed, heading = rng.uniform(
            [0.35 * plan.duration, 1.0, least], [0.75 * plan.duration, 1.5, 2.1]
        )
        place, direction = (
            plan.at(when)[0, :2],
            np.array([np.cos(heading), rng.choice((-1, 1)) * np.sin(heading)]),
        )
        before, after = np.sort((np.array([0.6, _WIDTH - 0.6]) - place[1]) / direction[1])
        before = max(before, -speed * when)
        first, last = place + before * direction, place + after * direction
        if (
            world.distance(
                np.column_stack([first + along * (last - first), np.ones(len(along))])
            ).min()
            > 0.3
        ):
            break
    at = when + _DEPARTURE + before / speed + rng.uniform(-0.4, 0.4)
    return [
        {
            "at": at,
            "cylinder": {"name": name, "center": [*first, 0.9], "radius": 0.25, "height": 1.8},
        },
        {"at": at, "move": name, "to": last.tolist(), "speed": speed},
    ]


def bad_link(seed: int) -> list[Impairment]:
    """Drops a fifth of all measurements. Poses come 200 to 350 ms late, so out of order, and 5% of them are wild."""
    rng = np.random.default_rng([5, seed])

    def spoil(pose: PoseMeasurement) -> PoseMeasurement:
        if rng.random() >= _OUTLIER_SIGMAS:
            return pose
        return replace(pose, T_map_base=pose.T_map_base + rng.uniform(-1, 1, 3) * [2, 2, 1])

    return [
        Impairment(wiring.ODOMETRY, loss=_DROPPED),
        Impairment(wiring.JOINT_STATES, loss=_DROPPED),
        Impairment(wiring.POSE, loss=_DROPPED, delay=_LATE, alter=spoil),
    ]


@dataclass(frozen=True)
class Trial:
    experiment: str  # "obstacles" or "measurements"
    seed: int
    settings: Settings

    def __call__(self) -> list[Row]:
        name = Path(f"{self.experiment}-{self.seed}")
        has_obstacles = self.experiment == "obstacles"
        content = (
            changing_world(self.seed, self.settings) if has_obstacles else quiet_world(self.seed)
        )
        scenario = build_scenario(content, name)
        loop = FullRun(scenario, scenario.known_map(), self.settings, self.seed)
        if not has_obstacles:
            loop.graph.queue.impairments += bad_link(self.seed)
        record = loop.record()
        facts = {"stops": loop.task.stops, "drove_into_it": loop.simulator.referee.drove_into_it}
        return [{"experiment": self.experiment, **facts, **record.summary(), **record.coverage()}]


def run(options: Options) -> Results:
    experiments, seeds = ("obstacles", "measurements"), range(5 if options.quick else 100)
    trials = [
        Trial(experiment, seed, options.settings) for experiment in experiments for seed in seeds
    ]
    rows, cells, lines = in_parallel(trials, len(trials), options.jobs), {}, []
    figure = Figure(figsize=(9, 3), dpi=90, layout="constrained")
    for experiment, axes in zip(experiments, figure.subplots(1, 2), strict=True):
        own = [row for row in rows if row["experiment"] == experiment]
        cell = cells[experiment] = statistics(own) | {
            "drove_into_it": sum(row["drove_into_it"] for row in own),
            "false_successes": sum(row["reason"] == "missed_goal" for row in own),
            "without_stopping": sum(row["success"] and not row["stops"] for row in own),
        }
        counts = (
            cell[name]
            for name in ("without_stopping", "contacts", "drove_into_it", "false_successes")
        )
        lines.append(
            [
                experiment,
                f"{cell['successes']}/{cell['runs']}",
                *counts,
                figure_of(cell["goal_error_m"], ".3f"),
            ]
        )
        axes.hist([row["duration_s"] for row in own if row["success"]], 20)
        axes.set(title=experiment, xlabel="seconds to the goal", ylabel="runs")
    header = [
        "Experiment",
        "Arrivals",
        "Without a stop",
        "Contacts",
        "Moving towards it",
        "False successes",
        "Goal m",
    ]
    return Results(
        {"changing_world": cells, "changing_world_runs": rows}, markdown(header, lines), figure
    )
