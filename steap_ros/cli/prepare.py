"""The slow things that happen once: `python -m steap_ros.cli.prepare`, which scripts/setup runs."""

import sys

from steap_ros.control.kernels import compile_kernels
from steap_ros.nodes.interfaces import link_into_environment
from steap_ros.process import exit_status


def _prepare() -> int:
    link_into_environment()
    compile_kernels()
    return 0


if __name__ == "__main__":
    sys.exit(exit_status(_prepare))
