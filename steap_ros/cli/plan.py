"""`steap plan`: plan a scenario on its exactly known world, and write the plan as a table."""

import time
from argparse import Namespace
from pathlib import Path

import numpy as np

from steap_ros.errors import Reason, TaskError
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.messages.scene import Scene
from steap_ros.navigation.route import plan_route
from steap_ros.planning.batch import Plan
from steap_ros.planning.warm_up import warm_up
from steap_ros.process import print_if_slow
from steap_ros.robot.attached_objects import with_attached_objects
from steap_ros.robot.model import Robot
from steap_ros.settings import Settings, read_settings
from steap_ros.simulation.goal_sequence import name_failed_goal
from steap_ros.simulation.results import report
from steap_ros.simulation.scenario import Scenario, load_scenario
from steap_ros.trajectory.timing import GraphSize
from steap_ros.trajectory.trajectory import Trajectory
from steap_ros.zones.annotated_map import annotate

_SAMPLE_RATE = 50  # Hz, for the rows of plan.csv and for the clearance


def execute(options: Namespace) -> int:
    """Write plan.csv and summary.json. Without a plan, write the summary and raise `TaskError`."""
    scenario = load_scenario(options.scenario)
    settings = read_settings(options.params_file)
    world, scene = scenario.planning_map_and_scene()
    csv_path = options.out / "plan.csv"
    report.prepare_folder(options.out, [csv_path.name])
    # Compile first, so that plan_ms measures only the planning.
    with print_if_slow("Compiling the planner's kernels, once. It takes a minute."):
        warm_up(scenario.robot)

    start_time = time.perf_counter()
    try:
        plans = _plan_all_goals(scenario, world, scene, settings)
    except TaskError as error:
        csv_path.unlink(missing_ok=True)  # An earlier plan must not pass for this one.
        failure = {"success": False, "reason": error.reason.value, "message": str(error)}
        report.write_summary(options.out, failure, settings, options.params_file)
        raise
    plan_ms = 1000 * (time.perf_counter() - start_time)

    trajectory = Trajectory.concatenate([plan.trajectory for plan in plans])
    _write_trajectory(csv_path, trajectory, scenario.robot)
    clearance = min(map(_min_clearance, plans))
    message = (
        f"{trajectory.length:.1f} m in {trajectory.duration:.1f} s, "
        f"with {100 * clearance:.1f} cm to spare"
    )
    summary = {
        "success": True,
        "reason": Reason.PLANNED.value,
        "message": message,
        "duration_s": trajectory.duration,
        "length_m": trajectory.length,
        "clearance_m": clearance,
        "states": len(trajectory.times),
        "plan_ms": plan_ms,
    }
    report.write_summary(options.out, summary, settings, options.params_file)
    print(f"Planned {message}: {csv_path}")
    return 0


def _plan_all_goals(scenario: Scenario, world: Map, scene: Scene, settings: Settings) -> list[Plan]:
    """Plan to each of the scenario's goals in turn, from where the previous plan ends."""
    robot = scenario.robot
    start = scenario.start
    plans: list[Plan] = []
    for number, (goal, grasp) in enumerate(scenario.goal_steps, start=1):
        if grasp:
            scene = scene.with_change(grasp, robot.T_map_link(robot.tool, start))
        # The size of the graph that the scenario file gives is meant for its first goal alone.
        graph_size = GraphSize() if plans else scenario.file.graph
        loaded_robot = with_attached_objects(robot, scene.attached, start)
        annotated = annotate(world, scene.objects, scenario.zones.at(0.0))
        try:
            plans += plan_route(loaded_robot, annotated, start, goal, settings.planner, graph_size)
        except TaskError as error:
            message = name_failed_goal(str(error), number, len(scenario.goal_steps))
            raise TaskError(error.reason, message) from None
        start = plans[-1].trajectory.configurations[-1]
    return plans


def _write_trajectory(path: Path, trajectory: Trajectory, robot: Robot) -> None:
    """Write rows of a time and a configuration, evenly spaced from the start to the end."""
    row_count = int(np.ceil(trajectory.duration * _SAMPLE_RATE)) + 1
    times = np.linspace(0, trajectory.duration, row_count)
    configurations = trajectory.at(times)[:, : robot.dof]
    report.write_table(path, np.column_stack([times, configurations]), robot.joint_names)


def _min_clearance(plan: Plan) -> float:
    """The smallest distance in metres between the robot and an obstacle along the plan."""
    trajectory = plan.trajectory
    times = np.arange(0, trajectory.duration, 1 / _SAMPLE_RATE)
    configurations = trajectory.at(times)[:, : trajectory.dof]
    return float(plan.objective.clearance.to_obstacles(configurations, max_distance=10.0).min())
