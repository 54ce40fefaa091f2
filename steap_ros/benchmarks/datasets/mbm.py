"""`steap bench mbm`: plan for the Panda arm, beside OMPL's RRT-Connect.

The problems are those of MotionBenchMaker (Chamzas et al.). `mbm_checker.py` checks each path
independently. Times are CPU time in units of the yardstick Y, so that machines can be compared.
"""

import json
import time
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from tqdm import tqdm

from steap_ros.arrays import FloatArray
from steap_ros.benchmarks.datasets.mbm_checker import JointPath, PathChecker
from steap_ros.benchmarks.datasets.mbm_ompl import plan_with_ompl
from steap_ros.benchmarks.results import Results, markdown_table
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
from steap_ros.robot.importer.import_robot import import_robot
from steap_ros.robot.loading import build_robot
from steap_ros.robot.model import Robot
from steap_ros.trajectory.timing import GraphSize

_FOLDER = "planning/mbm_panda"
_MAX_FILE_BYTES = 100_000_000
_PLANNERS = ("steap", "ompl")
_CHECK_RATE = 500  # Hz, at which a trajectory is sampled for the checker
_QUICK_STRIDE = 50  # A quick run takes one problem in so many.
_PROBLEMS_PER_YARDSTICK = 50


def run(options: Options) -> Results:
    """Give each solvable problem to both planners, and check the paths that they return."""
    urdf = options.data_file(f"{_FOLDER}/panda_spherized.urdf")
    srdf = options.data_file(f"{_FOLDER}/panda.srdf")
    problems = _read_solvable_problems(options)
    robot = _without_soft_limits(import_robot(urdf, srdf, "fixed").robot)
    checker = PathChecker(robot, srdf)
    empty_world = World.load(WorldSection(), urdf.parent).to_map(robot.height)

    rows = []
    yardsticks = [measure_yardstick()]
    for number, problem in enumerate(tqdm(problems, unit="problem", mininterval=1), start=1):
        obstacles = _obstacles(problem)
        ends = np.array([_configuration(robot, problem[end]) for end in ("start", "goal")])
        for planner in _PLANNERS:
            start_time = time.process_time()
            world = empty_world.with_known_objects(obstacles)
            if planner == "steap":
                path = _plan_with_steap(robot, world, ends, options)
            else:
                path = plan_with_ompl(Clearance(robot, world), ends)
            row = {
                "planner": planner,
                "scenario": problem["scenario"],
                "index": problem["index"],
                "seconds": time.process_time() - start_time,
                "claimed": path is not None,
            }
            if path is not None:
                row["fault"] = checker.find_violation(
                    path.positions, path.speeds, ends[:, 3:], obstacles
                )
                row["length"] = path.length
            rows.append(row)
        if number % _PROBLEMS_PER_YARDSTICK == 0:
            yardsticks.append(measure_yardstick())
    return _summarize(rows, float(np.median(yardsticks)))


def _without_soft_limits(robot: Robot) -> Robot:
    """The problems are posed within the URDF's <limit>, and some goals pass the soft limits."""
    joints = {
        name: entry.model_copy(update={"limits": None})
        for name, entry in robot.description.joints.items()
    }
    return build_robot(robot.description.model_copy(update={"joints": joints}), robot.urdf)


def _read_solvable_problems(options: Options) -> list[dict[str, Any]]:
    """The problems whose start and goal are free of collision, or a quick sample of them."""
    path = options.data_file(f"{_FOLDER}/problems.json")
    solvable = [
        problem
        for problem in json.loads(read_text(path, _MAX_FILE_BYTES))
        if min(problem["start_clearance"], problem["goal_clearance"]) >= 0
    ]
    return solvable[::_QUICK_STRIDE] if options.quick else solvable


def _obstacles(problem: dict[str, Any]) -> list[Shape]:
    """The problem's boxes and cylinders."""
    shapes = []
    for obstacle in problem["obstacles"]:
        dimensions = np.array(obstacle["dimensions"], dtype=float)
        if obstacle["type"] == "box":
            half_extents = dimensions / 2
        else:
            height, radius = dimensions[:2]
            half_extents = np.array([radius, radius, height / 2])
        T_map_shape = se3.from_quaternion(obstacle["position"], obstacle["quat_xyzw"])
        shapes.append(Shape(obstacle["type"], half_extents, T_map_shape))
    return shapes


def _configuration(robot: Robot, joints: dict[str, float]) -> list[float]:
    """The base at the origin, and then the joints in the robot's order."""
    return [0, 0, 0, *(joints[name] for name in robot.joint_names)]


def _plan_with_steap(
    robot: Robot, world: Map, ends: FloatArray, options: Options
) -> JointPath | None:
    """Plan between the (2, dof) start and goal. Returns None if there is no plan."""
    start, goal = ends
    try:
        plan = batch.plan(robot, world, start, goal, options.settings.planner, GraphSize())
    except TaskError:
        return None
    duration = plan.trajectory.duration
    states = plan.trajectory.at(np.linspace(0, duration, 2 + int(_CHECK_RATE * duration)))
    return JointPath(positions=states[:, 3 : robot.dof], speeds=states[:, robot.dof + 3 :])


def _summarize(rows: list[Row], yardstick: float) -> Results:
    figure = Figure(figsize=(6, 3), dpi=90, layout="constrained")
    axes = figure.subplots(
        subplot_kw={"xscale": "log", "xlabel": "CPU time, Y", "ylabel": "share solved"}
    )
    cells = {}
    lines = []
    for planner in _PLANNERS:
        attempts = [row for row in rows if row["planner"] == planner]
        claimed = [row for row in attempts if row["claimed"]]
        solved = [row for row in claimed if not row["fault"]]
        wrong = len(claimed) - len(solved)
        times = [row["seconds"] / yardstick for row in attempts]
        median, p95 = np.percentile(times, (50, 95)).tolist()
        length = np.median([row["length"] for row in solved] or np.nan)
        cells[planner] = {
            "problems": len(attempts),
            "solved": len(solved),
            "wrong": wrong,
            "median_y": median,
            "p95_y": p95,
        }
        score = f"{len(solved)}/{len(attempts)}"
        lines.append([planner, score, wrong, f"{median:.3f}", f"{p95:.2f}", f"{length:.2f}"])
        solve_times = np.sort([row["seconds"] / yardstick for row in solved])
        share_solved = np.arange(1, len(solved) + 1) / len(attempts)
        axes.step(solve_times, share_solved, where="post", label=planner)
    axes.legend()
    header = ["Planner", "Solved", "Wrong successes", "Median, Y", "p95, Y", "Median length, rad"]
    tables = f"{markdown_table(header, lines)}\n\nY was {yardstick:.2f} s."
    return Results({"yardstick_s": yardstick, "planners": cells, "runs": rows}, tables, figure)
