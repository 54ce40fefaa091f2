"""steap bench"""

import importlib
import os
from argparse import Namespace

from steap_ros.benchmarks.runs import Options
from steap_ros.cores.warm_up import compile_kernels
from steap_ros.files import make_folder
from steap_ros.settings import read_settings

_MODULES = {
    "planar": "paper.planar",
    "pr2": "paper.pr2",
    "vector": "vector",
    "speed": "speed.suite",
    "recordings": "datasets.recordings",
    "faults": "faults.suite",
    "soak": "speed.soak",
    "barn": "datasets.barn",
    "mbm": "datasets.mbm",
    "tasks": "tasks",
}


def execute(arguments: Namespace) -> int:
    options = Options(
        read_settings(None).with_solver(arguments.solver),
        arguments.quick,
        tuple(dict.fromkeys(arguments.protocol or Options.protocols)),
        tuple(dict.fromkeys(arguments.method or Options.methods)),
        arguments.jobs or os.cpu_count() or 1,
        arguments.data,
    )
    make_folder(arguments.out)
    compile_kernels()
    results = importlib.import_module(f"steap_ros.benchmarks.{_MODULES[arguments.name]}").run(
        options
    )
    stem = arguments.out / arguments.name
    results.write(
        stem, {"quick": options.quick, "settings": options.settings.model_dump(mode="json")}
    )
    print(f"{results.tables}\n\nWrote {stem}.json and {stem}.png")
    return 0
