"""steap plan"""

import time
from argparse import Namespace

import numpy as np

from steap_ros.errors import Reason, TaskError
from steap_ros.files import make_folder
from steap_ros.navigation.route import plan_route
from steap_ros.planning.batch import Plan
from steap_ros.planning.warm_up import warm_up
from steap_ros.process import saying_if_slow
from steap_ros.robot.attached_objects import with_attached_objects
from steap_ros.settings import read_settings
from steap_ros.simulation.results import report
from steap_ros.simulation.scenario import load_scenario
from steap_ros.trajectory.timing import GraphSize
from steap_ros.trajectory.trajectory import Trajectory

_ROWS_A_SECOND = 50


def execute(options: Namespace) -> int:
    scenario, settings = load_scenario(options.scenario), read_settings(options.params_file)
    (world, scene), robot, table = (
        scenario.exactly_known(),
        scenario.robot,
        options.out / "plan.csv",
    )
    make_folder(options.out)
    with saying_if_slow("Compiling the planner's kernels, once. It takes a minute."):
        warm_up(robot)  # so that plan_ms is only the planning
    began, here, plans = time.perf_counter(), scenario.start, list[Plan]()
    try:
        for goal, grasp in scenario.stops:
            scene = scene.changed(grasp, robot.T_map_link(robot.tool, here)) if grasp else scene
            size = GraphSize() if plans else scenario.file.graph
            plans += plan_route(
                with_attached_objects(robot, scene.held, here),
                world.knowing(scene.objects.values()),
                here,
                goal,
                settings.planner,
                size,
            )
            here = plans[-1].trajectory.configurations[-1]
    except TaskError as error:
        table.unlink(missing_ok=True)  # An earlier plan must not pass for this one.
        report.write_summary(
            options.out,
            {"success": False, "reason": error.reason.value, "message": str(error)},
            settings,
        )
        raise
    plan_ms, trajectory = (
        1000 * (time.perf_counter() - began),
        Trajectory.joined([plan.trajectory for plan in plans]),
    )
    times = np.linspace(
        0, trajectory.duration, int(np.ceil(trajectory.duration * _ROWS_A_SECOND)) + 1
    )
    report.write_table(
        table, np.column_stack([times, trajectory.at(times)[:, : robot.dof]]), robot.joint_names
    )
    clearance = min(map(_least_clearance, plans))
    message = f"{trajectory.length:.1f} m in {trajectory.duration:.1f} s, with {100 * clearance:.1f} cm to spare"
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


def _least_clearance(plan: Plan) -> float:
    trajectory = plan.trajectory
    configurations = trajectory.at(np.arange(0, trajectory.duration, 1 / _ROWS_A_SECOND))[
        :, : trajectory.dof
    ]
    return float(plan.objective.clearance(configurations, enough=10.0)[0].min())
