"""Plan for the Panda in the MotionBenchMaker problems (Chamzas et al.), beside OMPL's RRT-Connect."""

import json
import time
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from tqdm import tqdm

from steap_ros.arrays import FloatArray
from steap_ros.benchmarks.datasets.mbm_checker import Judge
from steap_ros.benchmarks.datasets.mbm_ompl import plan_with_ompl
from steap_ros.benchmarks.results import Results, markdown
from steap_ros.benchmarks.runs import Options, Row
from steap_ros.benchmarks.speed.yardstick import measure_yardstick
from steap_ros.collision.clearance import Clearance
from steap_ros.errors import TaskError
from steap_ros.files import read_text
from steap_ros.geometry import se3
from steap_ros.geometry.shapes import Shape
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.mapping.world import World, WorldSection
from steap_ros.planning import batch
from steap_ros.robot.importer.import_robot import describe
from steap_ros.robot.model import Robot
from steap_ros.trajectory.timing import GraphSize

_FOLDER = "planning/mbm_panda"
_CHECKS_A_SECOND = 500


def shapes_of(problem: dict[str, Any]) -> list[Shape]:
    shapes = []
    for obstacle in problem["obstacles"]:
        size = np.array(obstacle["dimensions"], dtype=float)
        half = size / 2 if obstacle["type"] == "box" else np.array([size[1], size[1], size[0] / 2])
        shapes.append(
            Shape(
                obstacle["type"],
                half,
                se3.from_quaternion(obstacle["position"], obstacle["quat_xyzw"]),
            )
        )
    return shapes


def _plan(
    robot: Robot, world: Map, ends: FloatArray, options: Options
) -> tuple[FloatArray, FloatArray] | None:
    """(N, n) joints and their speeds, densely."""
    try:
        trajectory = batch.plan(
            robot, world, ends[0], ends[1], options.settings.planner, GraphSize()
        ).trajectory
    except TaskError:
        return None
    states = trajectory.at(
        np.linspace(0, trajectory.duration, 2 + int(_CHECKS_A_SECOND * trajectory.duration))
    )
    return states[:, 3 : robot.dof], states[:, robot.dof + 3 :]


def run(options: Options) -> Results:
    urdf, srdf = (
        options.data_file(f"{_FOLDER}/{name}") for name in ("panda_spherized.urdf", "panda.srdf")
    )
    problems = json.loads(read_text(options.data_file(f"{_FOLDER}/problems.json"), 100_000_000))
    solvable = [one for one in problems if min(one["start_clearance"], one["goal_clearance"]) >= 0]
    robot = describe(urdf, srdf, "fixed").robot
    judge, empty = Judge(robot, srdf), World.load(WorldSection(), urdf.parent).to_map(robot.height)
    rows, yardsticks = list[Row](), [measure_yardstick()]
    for index, problem in enumerate(
        tqdm(solvable[:: 50 if options.quick else 1], unit="problem", mininterval=1)
    ):
        shapes = shapes_of(problem)
        ends = np.array(
            [
                [0, 0, 0, *(problem[end][name] for name in robot.joint_names)]
                for end in ("start", "goal")
            ]
        )
        for planner in ("steap", "ompl"):
            began, world = time.process_time(), empty.knowing(shapes)
            found = (
                _plan(robot, world, ends, options)
                if planner == "steap"
                else plan_with_ompl(Clearance(robot, world), ends)
            )
            row = {"planner": planner, "scenario": problem["scenario"], "index": problem["index"]}
            rows.append(
                row | {"seconds": time.process_time() - began, "claimed": found is not None}
            )
            if found is not None:
                rows[-1]["fault"] = judge.fault(*found, ends[:, 3:], shapes)
                rows[-1]["length"] = float(np.linalg.norm(np.diff(found[0], axis=0), axis=1).sum())
        yardsticks += [measure_yardstick()] if index % 50 == 49 else []
    return _results(rows, float(np.median(yardsticks)))


def _results(rows: list[Row], yardstick: float) -> Results:
    figure, lines, cells = Figure(figsize=(6, 3), dpi=90, layout="constrained"), [], {}
    axes = figure.subplots(
        subplot_kw={"xscale": "log", "xlabel": "CPU time, Y", "ylabel": "share solved"}
    )
    for planner in ("steap", "ompl"):
        own = [row for row in rows if row["planner"] == planner]
        good = [row for row in own if row["claimed"] and not row["fault"]]
        median, p95 = np.percentile([row["seconds"] / yardstick for row in own], (50, 95)).tolist()
        wrong, length = (
            sum(row["claimed"] for row in own) - len(good),
            np.median([row["length"] for row in good] or np.nan),
        )
        cells[planner] = {
            "problems": len(own),
            "solved": len(good),
            "wrong": wrong,
            "median_y": median,
            "p95_y": p95,
        }
        lines.append(
            [
                planner,
                f"{len(good)}/{len(own)}",
                wrong,
                f"{median:.3f}",
                f"{p95:.2f}",
                f"{length:.2f}",
            ]
        )
        times = np.sort([row["seconds"] / yardstick for row in good])
        axes.step(times, np.arange(1, len(times) + 1) / len(own), where="post", label=planner)
    axes.legend()
    header = ["Planner", "Solved", "Wrong successes", "Median, Y", "p95, Y", "Median length, rad"]
    tables = f"{markdown(header, lines)}\n\nY was {yardstick:.2f} s."
    return Results({"yardstick_s": yardstick, "planners": cells, "runs": rows}, tables, figure)
