"""`steap bench`: run one benchmark, print its tables, and write its JSON file and its plot."""

import importlib
import os
from argparse import Namespace

from steap_ros.benchmarks.results import check_may_replace
from steap_ros.benchmarks.runs import Options
from steap_ros.cores.warm_up import compile_kernels
from steap_ros.files import make_output_folder
from steap_ros.settings import read_settings

# Each benchmark's module under steap_ros.benchmarks. It has a function `run(options)`.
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
    "harsh": "harsh.suite",
}


def execute(arguments: Namespace) -> int:
    """Run the benchmark. The exit status is 0, however good or bad its results are."""
    options = Options(
        settings=read_settings(None).with_solver(arguments.solver),
        quick=arguments.quick,
        protocols=tuple(dict.fromkeys(arguments.protocol or Options.protocols)),
        methods=tuple(dict.fromkeys(arguments.method or Options.methods)),
        jobs=arguments.jobs or os.cpu_count() or 1,
        data=arguments.data,
    )
    make_output_folder(arguments.out)
    stem = arguments.out / arguments.name
    check_may_replace(stem)
    compile_kernels()
    benchmark = importlib.import_module(f"steap_ros.benchmarks.{_MODULES[arguments.name]}")
    results = benchmark.run(options)

    context = {"quick": options.quick, "settings": options.settings.model_dump(mode="json")}
    results.write(stem, context)
    print(f"{results.tables}\n\nWrote {stem}.json and {stem}.png")
    return 0
