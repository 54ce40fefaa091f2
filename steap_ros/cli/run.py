"""steap run"""

import sys
from argparse import Namespace

from steap_ros.control.kernels import compile_kernels
from steap_ros.errors import InputError
from steap_ros.settings import read_settings
from steap_ros.simulation import closed_loop, report
from steap_ros.simulation.scenario import load_scenario


def execute(options: Namespace) -> int:
    scenario, settings = load_scenario(options.scenario), read_settings(options.params_file).with_solver(options.solver)
    if not scenario.sensors:
        raise InputError(f"{scenario.path}: the robot has none of the sensors {scenario.file.sensors} to localize with")
    report.make_folder(options.out)
    compile_kernels()
    record = closed_loop.run(scenario, settings, options.seed, options.method, options.protocol)
    print(report.write_run(options.out, record, settings), file=sys.stdout if record.ruling.success else sys.stderr)
    return 0 if record.ruling.success else 1
