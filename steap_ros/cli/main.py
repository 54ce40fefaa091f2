"""Parse the command line, and hand over to the subcommand's module.

That module is imported only when it runs, so that `steap --help` is instant.
"""

import importlib
import re
from argparse import ArgumentParser, ArgumentTypeError
from collections.abc import Sequence
from pathlib import Path

from steap_ros.process import disable_mujoco_rendering, limit_blas_threads, run_for_exit_status

_METHODS = ["steap", "slap", "open-loop"]
_SOLVERS = ["chain", "isam2"]
_PROTOCOLS = ["full", "paper"]
_BENCHMARKS = [
    "planar",
    "pr2",
    "vector",
    "speed",
    "recordings",
    "faults",
    "soak",
    "barn",
    "mbm",
    "tasks",
    "harsh",
]


def main(argv: Sequence[str] | None = None) -> int:
    """Run the `steap` command, and return its exit status."""

    def run_subcommand() -> int:
        options = _build_parser().parse_args(argv)
        limit_blas_threads()
        disable_mujoco_rendering()
        return importlib.import_module(f"steap_ros.cli.{options.module}").execute(options)

    return run_for_exit_status(run_subcommand)


def _build_parser() -> ArgumentParser:
    parser = ArgumentParser(
        prog="steap",
        description="Whole-body navigation for mobile manipulators.",
        epilog="Exit status: 0 done, 1 the task failed for a named reason, 2 bad input.",
    )
    subparsers = parser.add_subparsers(dest="command", required=True)
    for name, add_arguments, summary in (
        ("run", _add_run_arguments, "drive a scenario in closed loop, in one process"),
        ("plan", _add_scenario_arguments, "plan a scenario on its known world"),
        (
            "map",
            _add_map_arguments,
            "build a map from a recording, or convert a ROS map, mesh or cloud",
        ),
        ("localize", _add_localize_arguments, "track a recording on a map"),
        ("replay", _add_replay_arguments, "replay a failed goal's black box, and draw it"),
        ("robot", _add_robot_arguments, "make a robot file, with fitted spheres, from a URDF"),
        ("doctor", _add_doctor_arguments, "check the installation, and a running graph"),
        ("launch", _add_launch_arguments, "start the ROS 2 graph"),
        ("goal", _add_goal_arguments, "send a goal to a running graph, and wait for its end"),
        ("cancel", _add_trigger_arguments, "cancel the goal, whoever sent it"),
        ("stop", _add_trigger_arguments, "engage the emergency stop"),
        ("release", _add_trigger_arguments, "release the emergency stop"),
        ("bench", _add_bench_arguments, "run a benchmark, and write its table, JSON and plot"),
    ):
        subparser = subparsers.add_parser(name, help=summary)
        subparser.set_defaults(module=name)
        # By default, argparse takes a number such as -1e-05 for a flag.
        subparser._negative_number_matcher = re.compile(r"-\.?\d")
        add_arguments(subparser)
    return parser


def _add_scenario_arguments(parser: ArgumentParser) -> None:
    """Add the arguments that `run` and `plan` share."""
    add = parser.add_argument
    add("scenario", help="a scenario file, or the name of a shipped one")
    add("--out", type=Path, required=True, metavar="DIR", help="the folder for the results")
    add("--params-file", type=Path, metavar="FILE", help="settings, as in config/steap.yaml")


def _add_run_arguments(parser: ArgumentParser) -> None:
    _add_scenario_arguments(parser)
    add = parser.add_argument
    add("--seed", type=_whole_number, default=0, metavar="N", help="for the simulated noise")
    add("--method", choices=_METHODS, default="steap")
    add("--solver", choices=_SOLVERS)
    add("--protocol", choices=_PROTOCOLS, default="full")
    add(
        "--record",
        action="store_true",
        help="also write the sensors and poses as a bag, in DIR/bag",
    )


def _add_recording_arguments(parser: ArgumentParser) -> None:
    """Add the arguments that `map` and `localize` share."""
    add = parser.add_argument
    add("recording", type=Path, help="a ROS 1 or ROS 2 bag, or a TUM folder")
    add("--topic", action="append", default=[], metavar="NAME", help="a sensor; may be repeated")
    add("--intrinsics", type=float, nargs=4, metavar=("FX", "FY", "CX", "CY"), help="in pixels")
    add("--depth-scale", type=float, metavar="N", help="units of an integer depth image a metre")
    add("--backend", choices=["auto", "cpu", "cuda"], default="auto")


def _add_map_arguments(parser: ArgumentParser) -> None:
    _add_recording_arguments(parser)
    add = parser.add_argument
    add(
        "--out", type=Path, required=True, metavar="MAP.npz", help="or .yaml for a ROS map, or .ply"
    )
    add("--resolution", type=float, metavar="M", help="a cell's edge; default: 0.03 or 0.05")
    add(
        "--floor", type=float, metavar="Z", help="the floor's height; default: found where possible"
    )


def _add_localize_arguments(parser: ArgumentParser) -> None:
    _add_recording_arguments(parser)
    add = parser.add_argument
    add("--map", type=Path, required=True)
    add(
        "--start", nargs="+", metavar="POSE", help="x y yaw, or x y z qx qy qz qw for a free camera"
    )
    add("--out", type=Path, required=True, metavar="FILE.tum")


def _add_replay_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("box", type=Path, help="the folder that the log names when a goal has failed")
    add("--out", type=Path, required=True, metavar="DIR", help="the folder for the results")
    add("--map", type=Path, help="a map in place of the box's")


def _add_robot_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("urdf", type=Path, help="a URDF or xacro file")
    add("--out", type=Path, required=True, metavar="ROBOT.yaml", help="a picture is put beside it")
    add(
        "--srdf",
        type=Path,
        metavar="FILE",
        help="the pairs of links not to check; default: by sampling",
    )
    add(
        "--base", choices=["omni", "diff", "fixed"], help="default: diff with two wheels, else omni"
    )
    add("--tool", metavar="LINK", help="the link that tool goals place")
    add(
        "--tolerance",
        type=float,
        metavar="M",
        help="how far spheres may stand out; half that on arms",
    )
    add(
        "--skip-missing-meshes",
        action="store_true",
        help="go on, though those parts may hit things",
    )
    for flag, metavar, summary in (
        ("--lock", "JOINT=VALUE", "hold a joint at a position"),
        ("--plan", "JOINT", "plan a joint that would be left out"),
        ("--package-path", "DIR", "where to look for packages"),
        ("--arg", "NAME=VALUE", "an argument for xacro"),
    ):
        add(flag, action="append", default=[], metavar=metavar, help=f"{summary}; may be repeated")


def _add_doctor_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "arguments", nargs="*", metavar="name:=value", help="those that the graph was launched with"
    )


def _add_launch_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("graph", choices=["sim", "gazebo", "robot", "mapping"])
    add("arguments", nargs="*", metavar="name:=value", help="as for ros2 launch")
    add("--show-args", action="store_true", help="list the graph's arguments")


def _add_client_arguments(parser: ArgumentParser) -> None:
    """Add the arguments of the commands that talk to a running graph."""
    add = parser.add_argument
    add("--namespace", default="", metavar="NAME", help="the one that the graph was launched with")
    add(
        "--timeout",
        type=_seconds,
        default=10.0,
        metavar="S",
        help="how long to wait for the graph to answer; default: 10",
    )


def _add_trigger_arguments(parser: ArgumentParser) -> None:
    _add_client_arguments(parser)
    parser.set_defaults(module="trigger")


def _add_goal_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "base", type=float, nargs="*", metavar="X Y [YAW]", help="for the base; YAW is 0 by default"
    )
    add("--tool", type=float, nargs="+", metavar="N", help="x y z, or x y z qx qy qz qw")
    add("--frame", default="", help="of the base's or the tool's goal; default: the map frame")
    add("--place", default="", metavar="NAME", help="a place of the site file")
    add("--arm", default="", metavar="NAME", help="an arm pose of the robot file")
    add("--joint", action="append", default=[], metavar="NAME=POSITION", help="may be repeated")
    add("--upright", type=float, default=0.0, metavar="RAD", help="how far the tool may tilt")
    add("--plan-only", action="store_true", help="plan, show the plan in rviz2, and do not move")
    _add_client_arguments(parser)


def _add_bench_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("name", choices=_BENCHMARKS)
    add("--quick", action="store_true", help="run a small sample")
    add("--out", type=Path, default=Path("out/bench"), metavar="DIR", help="default: out/bench")
    add("--method", choices=_METHODS, action="append", help="only this one; may be repeated")
    add("--protocol", choices=_PROTOCOLS, action="append", help="only this one, for planar and pr2")
    add("--solver", choices=_SOLVERS)
    add(
        "--data",
        type=Path,
        metavar="DIR",
        help="the folder of public data, for recordings, barn, mbm and harsh",
    )
    add("--jobs", type=_whole_number, metavar="N", help="processes; default: one a core")


def _seconds(text: str) -> float:
    if not re.fullmatch(r"\d+\.?\d*|\.\d+", text) or not float(text):
        raise ArgumentTypeError(f"'{text}' is not a number of seconds above 0")
    return float(text)


def _whole_number(text: str) -> int:
    if not text.isdecimal():
        raise ArgumentTypeError(f"'{text}' is not a whole number from 0 up")
    return int(text)
