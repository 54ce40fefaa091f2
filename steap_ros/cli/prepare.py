"""The slow things that happen once: `python -m steap_ros.cli.prepare`, which scripts/setup runs."""

import importlib
import sys
from concurrent.futures import ThreadPoolExecutor

from steap_ros.cores.warm_up import compile_kernels
from steap_ros.nodes.standalone.interfaces import (
    build_interfaces,
    link_into_environment,
    require_ros,
)
from steap_ros.process import exit_status

_ENTRANCES = [
    *(f"cli.{command}" for command in ("main", "run", "plan", "map", "localize", "launch")),
    *(f"nodes.{node}.node" for node in ("mapper", "localizer", "planner", "hardware")),
    "nodes.main",
    "nodes.sim.simulator",
    "simulation.results.picture",
]


def prepare() -> None:
    """Build the interfaces on one core while the kernels are compiled on another."""
    require_ros()
    with ThreadPoolExecutor(1) as pool:
        built = pool.submit(build_interfaces)
        compile_kernels()
        built.result()


def _main() -> int:
    prepare()
    link_into_environment()
    for (
        module
    ) in _ENTRANCES:  # This writes their bytecode, also for shells with PYTHONDONTWRITEBYTECODE.
        importlib.import_module(f"steap_ros.{module}")
    return 0


if __name__ == "__main__":
    sys.exit(exit_status(_main))
