"""steap run"""

import sys
from argparse import Namespace
from contextlib import ExitStack

from steap_ros.cores.warm_up import compile_kernels
from steap_ros.errors import InputError
from steap_ros.files import make_folder
from steap_ros.settings import read_settings
from steap_ros.simulation import closed_loop
from steap_ros.simulation.results import report
from steap_ros.simulation.scenario import load_scenario


def execute(options: Namespace) -> int:
    scenario, settings = (
        load_scenario(options.scenario),
        read_settings(options.params_file).with_solver(options.solver),
    )
    if not scenario.sensors and (options.protocol == "paper" or not scenario.robot.is_fixed):
        raise InputError(
            f"{scenario.path}: the robot has none of the sensors {scenario.file.sensors} to localize with"
        )
    if options.record and options.protocol == "paper":
        raise InputError(
            "--record needs --protocol full, since the paper's has neither odometry nor a clock"
        )
    make_folder(options.out)
    compile_kernels()
    with ExitStack() as stack:
        recorder = None
        if options.record:
            from steap_ros.recordings.recorder import (
                recording_to,  # Late, since rosbags is slow to import.
            )

            recorder = stack.enter_context(recording_to(options.out / "bag", scenario.robot))
        record = closed_loop.run(
            scenario, settings, options.seed, options.method, options.protocol, recorder
        )
    print(
        report.write_run(options.out, record, settings),
        file=sys.stdout if record.verdict.success else sys.stderr,
    )
    if options.record:
        print(f"Bag: {options.out / 'bag'}")
    return 0 if record.verdict.success else 1
