"""Parse the command line. Commands import what they need when they run, so that --help is instant."""

import argparse
import importlib
import re
from collections.abc import Sequence
from pathlib import Path

from steap_ros.process import exit_status, single_threaded, without_graphics

_METHODS, _SOLVERS, _PROTOCOLS = (
    ["steap", "slap", "open-loop"],
    ["chain", "isam2"],
    ["full", "paper"],
)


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
        command.add_argument(
            "--out", type=Path, required=True, metavar="DIR", help="the folder for the results"
        )
        command.add_argument(
            "--params-file", type=Path, metavar="FILE", help="settings, as in config/steap.yaml"
        )
    run.add_argument(
        "--seed", type=_whole_number, default=0, metavar="N", help="for the simulated noise"
    )
    run.add_argument("--method", choices=_METHODS, default="steap")
    run.add_argument("--solver", choices=_SOLVERS)
    run.add_argument("--protocol", choices=_PROTOCOLS, default="full")
    run.add_argument(
        "--record",
        action="store_true",
        help="also write the sensors and poses as a bag, in DIR/bag",
    )
    mapping = commands.add_parser(
        "map", help="build a map from a recording, or convert a ROS map, mesh or cloud"
    )
    localize = commands.add_parser("localize", help="track a recording on a map")
    for command in (mapping, localize):
        command._negative_number_matcher = re.compile(
            r"-\.?\d"
        )  # Or -1e-05 would be taken for a flag.
        command.add_argument("recording", type=Path, help="a ROS 1 or ROS 2 bag, or a TUM folder")
        command.add_argument(
            "--topic", action="append", default=[], metavar="NAME", help="a sensor; may be repeated"
        )
        command.add_argument(
            "--intrinsics", type=float, nargs=4, metavar=("FX", "FY", "CX", "CY"), help="in pixels"
        )
        command.add_argument(
            "--depth-scale", type=float, metavar="N", help="units of an integer depth image a metre"
        )
        command.add_argument("--backend", choices=["auto", "cpu", "cuda"], default="auto")
    mapping.add_argument(
        "--out", type=Path, required=True, metavar="MAP.npz", help="or .yaml for a ROS map, or .ply"
    )
    mapping.add_argument(
        "--resolution", type=float, metavar="M", help="a cell's edge; default: 0.03 or 0.05"
    )
    mapping.add_argument(
        "--floor", type=float, metavar="Z", help="the floor's height; default: found where possible"
    )
    localize.add_argument("--map", type=Path, required=True)
    localize.add_argument(
        "--start", nargs="+", metavar="POSE", help="x y yaw, or x y z qx qy qz qw for a free camera"
    )
    localize.add_argument("--out", type=Path, required=True, metavar="FILE.tum")

    robot = commands.add_parser("robot", help="make a robot file, with fitted spheres, from a URDF")
    robot.add_argument("urdf", type=Path, help="a URDF or xacro file")
    robot.add_argument(
        "--out", type=Path, required=True, metavar="ROBOT.yaml", help="a picture is put beside it"
    )
    robot.add_argument(
        "--srdf",
        type=Path,
        metavar="FILE",
        help="the pairs of links not to check; default: by sampling",
    )
    robot.add_argument(
        "--base", choices=["omni", "diff", "fixed"], help="default: diff with two wheels, else omni"
    )
    robot.add_argument("--tool", metavar="LINK", help="the link that tool goals place")
    robot.add_argument(
        "--tolerance",
        type=float,
        metavar="M",
        help="how far spheres may stand out; half that on arms",
    )
    robot.add_argument(
        "--skip-missing-meshes",
        action="store_true",
        help="go on, though those parts may hit things",
    )
    for flag, value, text in (
        ("--lock", "JOINT=VALUE", "hold a joint at a position"),
        ("--plan", "JOINT", "plan a joint that would be left out"),
        ("--package-path", "DIR", "where to look for packages"),
        ("--arg", "NAME=VALUE", "an argument for xacro"),
    ):
        robot.add_argument(
            flag, action="append", default=[], metavar=value, help=f"{text}; may be repeated"
        )

    doctor = commands.add_parser("doctor", help="check the installation, and a running graph")
    doctor.add_argument(
        "arguments", nargs="*", metavar="name:=value", help="those that the graph was launched with"
    )

    launch = commands.add_parser("launch", help="start the ROS 2 graph")
    launch.add_argument("graph", choices=["sim", "gazebo", "robot", "mapping"])
    launch.add_argument("arguments", nargs="*", metavar="name:=value", help="as for ros2 launch")
    launch.add_argument("--show-args", action="store_true", help="list the graph's arguments")
    bench = commands.add_parser("bench", help="run a benchmark, and write its table, JSON and plot")
    bench.add_argument(
        "name",
        choices=[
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
        ],
    )
    bench.add_argument("--quick", action="store_true", help="run a small sample")
    bench.add_argument(
        "--out", type=Path, default=Path("out/bench"), metavar="DIR", help="default: out/bench"
    )
    bench.add_argument(
        "--method", choices=_METHODS, action="append", help="only this one; may be repeated"
    )
    bench.add_argument(
        "--protocol", choices=_PROTOCOLS, action="append", help="only this one, for planar and pr2"
    )
    bench.add_argument("--solver", choices=_SOLVERS)
    bench.add_argument(
        "--data",
        type=Path,
        metavar="DIR",
        help="the folder of public data, for recordings, barn and mbm",
    )
    bench.add_argument(
        "--jobs", type=_whole_number, metavar="N", help="processes; default: one a core"
    )
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """The `steap` command."""
    options = _parser().parse_args(argv)
    single_threaded()
    without_graphics()
    return exit_status(
        lambda: importlib.import_module(f"steap_ros.cli.{options.command}").execute(options)
    )
