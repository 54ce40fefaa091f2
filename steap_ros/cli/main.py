"""Parse the command line. Commands import what they need when they run, so that --help is instant."""

import argparse
import importlib
from collections.abc import Sequence
from pathlib import Path

from steap_ros.process import exit_status, single_threaded

_METHODS, _SOLVERS, _PROTOCOLS = ["steap", "slap", "open-loop"], ["chain", "isam2"], ["full", "paper"]


def _whole_number(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"'{text}' is not a whole number from 0 up")
    return int(text)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="steap",
        description="Whole-body navigation for mobile manipulators.",
        epilog="Exit status: 0 done, 1 the task failed for a named reason, 2 bad input.",
    )
    commands = parser.add_subparsers(dest="command", required=True)
    run = commands.add_parser("run", help="drive a scenario in closed loop, in one process")
    plan = commands.add_parser("plan", help="plan a scenario on its known world")
    for command in (run, plan):
        command.add_argument("scenario", help="a scenario file, or the name of a shipped one")
        command.add_argument("--out", type=Path, required=True, metavar="DIR", help="the folder for the results")
        command.add_argument("--params-file", type=Path, metavar="FILE", help="settings, as in config/steap.yaml")
    run.add_argument("--seed", type=_whole_number, default=0, metavar="N", help="for the simulated noise")
    run.add_argument("--method", choices=_METHODS, default="steap")
    run.add_argument("--solver", choices=_SOLVERS)
    run.add_argument("--protocol", choices=_PROTOCOLS, default="full")
    launch = commands.add_parser("launch", help="start the ROS 2 graph")
    launch.add_argument("graph", choices=["sim", "robot"])
    launch.add_argument("arguments", nargs="*", metavar="name:=value", help="as for ros2 launch")
    launch.add_argument("--show-args", action="store_true", help="list the graph's arguments")
    bench = commands.add_parser("bench", help="run a benchmark, and write its table, JSON and plot")
    bench.add_argument("name", choices=["planar", "pr2", "vector", "speed"])
    bench.add_argument("--quick", action="store_true", help="run a small sample")
    bench.add_argument("--out", type=Path, default=Path("out/bench"), metavar="DIR", help="default: out/bench")
    bench.add_argument("--method", choices=_METHODS, action="append", help="only this one; may be repeated")
    bench.add_argument("--protocol", choices=_PROTOCOLS, action="append", help="only this one, for planar and pr2")
    bench.add_argument("--solver", choices=_SOLVERS)
    bench.add_argument("--jobs", type=_whole_number, metavar="N", help="processes; default: one a core")
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """The `steap` command."""
    options = _parser().parse_args(argv)
    single_threaded()
    return exit_status(lambda: importlib.import_module(f"steap_ros.cli.{options.command}").execute(options))
