"""Parse the command line. Commands import what they need when they run, so that --help is instant."""

import argparse
import importlib
from collections.abc import Sequence
from pathlib import Path

from steap_ros.process import exit_status, single_threaded


def _seed(text: str) -> int:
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
    run.add_argument("--seed", type=_seed, default=0, metavar="N", help="for the simulated noise")
    run.add_argument("--method", choices=["steap", "slap", "open-loop"], default="steap")
    run.add_argument("--solver", choices=["chain", "isam2"])
    run.add_argument("--protocol", choices=["full", "paper"], default="full")
    launch = commands.add_parser("launch", help="start the ROS 2 graph")
    launch.add_argument("graph", choices=["sim", "robot"])
    launch.add_argument("arguments", nargs="*", metavar="name:=value", help="as for ros2 launch")
    launch.add_argument("--show-args", action="store_true", help="list the graph's arguments")
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """The `steap` command."""
    options = _parser().parse_args(argv)
    single_threaded()
    return exit_status(lambda: importlib.import_module(f"steap_ros.cli.{options.command}").execute(options))
