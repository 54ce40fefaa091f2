"""`steap run`: simulate a scenario in closed loop, in one process and without ROS."""

import sys
from argparse import Namespace
from contextlib import ExitStack
from functools import partial

from steap_ros.cli.progress_line import ProgressLine, describe_progress
from steap_ros.cores.warm_up import compile_kernels
from steap_ros.errors import InputError
from steap_ros.settings import read_settings
from steap_ros.simulation import closed_loop
from steap_ros.simulation.observer import RunStatus
from steap_ros.simulation.results import report
from steap_ros.simulation.scenario import Scenario, load_scenario


def execute(options: Namespace) -> int:
    """Simulate the scenario and write the results. The exit status is 1 if the task failed."""
    scenario = load_scenario(options.scenario)
    settings = read_settings(options.params_file).with_solver(options.solver)
    _check_options(options, scenario)
    report.prepare_folder(options.out)
    compile_kernels()

    bag_path = options.out / "bag"
    with ExitStack() as stack:
        recorder = None
        if options.record:
            # Imported only when needed, because rosbags is slow to import.
            from steap_ros.recordings.recorder import recording_to

            recorder = stack.enter_context(recording_to(bag_path, scenario.robot))
        show = partial(_show_status, stack.enter_context(ProgressLine()), scenario)
        record = closed_loop.run(
            scenario, settings, options.seed, options.method, options.protocol, recorder, show
        )

    message = report.write_run(options.out, record, settings, options.params_file)
    print(message, file=sys.stdout if record.verdict.success else sys.stderr)
    if options.record:
        print(f"Bag: {bag_path}")
    return 0 if record.verdict.success else 1


def _show_status(line: ProgressLine, scenario: Scenario, status: RunStatus) -> None:
    goal_number, time, activity = status
    goal = f"Goal {goal_number} of {len(scenario.goal_steps)}"
    if not isinstance(activity, str):
        line.show(goal, f"at {time:.1f} s, {describe_progress(activity)}", activity.phase)
    elif goal_number:
        line.show(goal, f"at {time:.1f} s, {activity}")
    else:
        line.show("Preparing", activity)


def _check_options(options: Namespace, scenario: Scenario) -> None:
    """Raise `InputError` if the scenario cannot be run with these options."""
    needs_localization = options.protocol == "paper" or not scenario.robot.is_fixed
    if needs_localization and not scenario.sensors:
        raise InputError(
            f"{scenario.path}: the robot has none of the sensors {scenario.file.sensors} "
            "to localize with"
        )
    if options.record and options.protocol == "paper":
        raise InputError(
            "--record needs --protocol full, since the paper's has neither odometry nor a clock"
        )
