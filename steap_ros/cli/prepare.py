"""Do the slow things that are needed only once: build steap_msgs, and compile the kernels.

scripts/setup runs this as `python -m steap_ros.cli.prepare`.
"""

import importlib
import sys
from concurrent.futures import ThreadPoolExecutor

from steap_ros.cores.warm_up import compile_kernels
from steap_ros.nodes.standalone.interfaces import (
    build_interfaces,
    link_into_environment,
    require_ros,
)
from steap_ros.process import run_for_exit_status

# The modules, under steap_ros, from which the commands and the nodes import all the others.
_ENTRY_MODULES = [
    *(f"cli.{command}" for command in ("main", "run", "plan", "map", "localize", "launch")),
    *(f"nodes.{node}.node" for node in ("mapper", "localizer", "planner", "hardware")),
    "nodes.main",
    "nodes.sim.simulator",
    "simulation.results.picture",
]


def prepare() -> None:
    """Build the ROS interfaces on one core while the kernels are compiled on another."""
    require_ros()
    with ThreadPoolExecutor(1) as pool:
        build = pool.submit(build_interfaces)
        compile_kernels()
        build.result()


def _main() -> int:
    prepare()
    link_into_environment()
    # An import writes the bytecode, which a later shell with PYTHONDONTWRITEBYTECODE would not.
    for module in _ENTRY_MODULES:
        importlib.import_module(f"steap_ros.{module}")
    return 0


if __name__ == "__main__":
    sys.exit(run_for_exit_status(_main))
