"""steap plan"""

import time
from argparse import Namespace

import numpy as np

from steap_ros.errors import Reason, TaskError
from steap_ros.planning import batch
from steap_ros.planning.warm_up import warm_up
from steap_ros.process import saying_if_slow
from steap_ros.settings import read_settings
from steap_ros.simulation import report
from steap_ros.simulation.scenario import load_scenario

_ROWS_A_SECOND = 50


def execute(options: Namespace) -> int:
    scenario, settings = load_scenario(options.scenario), read_settings(options.params_file)
    world, robot, table = scenario.known_map(), scenario.robot, options.out / "plan.csv"
    report.make_folder(options.out)
    with saying_if_slow("Compiling the planner's kernels, once. It takes a minute."):
        warm_up(robot)  # so that plan_ms is only the planning
    began = time.perf_counter()
    try:
        plan = batch.plan(robot, world, scenario.start, scenario.goal, settings.planner, scenario.file.graph)
    except TaskError as error:
        table.unlink(missing_ok=True)  # An earlier plan must not pass for this one.
        report.write_summary(
            options.out, {"success": False, "reason": error.reason.value, "message": str(error)}, settings
        )
        raise
    plan_ms, trajectory = 1000 * (time.perf_counter() - began), plan.trajectory
    times = np.linspace(0, trajectory.duration, int(np.ceil(trajectory.duration * _ROWS_A_SECOND)) + 1)
    configurations = trajectory.at(times)[:, : robot.dof]
    report.write_table(table, np.column_stack([times, configurations]), robot.joint_names)
    clearance = float(plan.objective.clearance(configurations, enough=10.0)[0].min())
    message = f"{trajectory.length:.1f} m in {trajectory.duration:.1f} s, with {100 * clearance:.0f} cm to spare"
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
    report.write_summary(options.out, summary, settings)
    print(f"Planned {message}: {table}")
    return 0
