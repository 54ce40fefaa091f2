"""`steap robot`: write a robot file and a picture of its collision spheres, from a URDF."""

import io
import math
import sys
from argparse import Namespace
from pathlib import Path

from steap_ros.errors import InputError
from steap_ros.files import atomic_write, check_output, make_output_folder
from steap_ros.files.disk import starts_with
from steap_ros.files.side_files import picture_beside
from steap_ros.process import print_if_slow
from steap_ros.robot.importer.import_robot import ImportedRobot, import_robot
from steap_ros.robot.importer.picture import draw_robot
from steap_ros.robot.importer.writer import FIRST_WORDS, format_robot_file
from steap_ros.robot.kinematics import BASE_DOF
from steap_ros.robot.model import Robot
from steap_ros.simulation.pose_check import PoseCheck

_NOTABLE_HOLLOW = 0.5  # centimetres of overshoot at the meshes, beyond that at their hulls


def execute(options: Namespace) -> int:
    """Run the command, and return its exit status."""
    out: Path = options.out
    if out.suffix not in (".yaml", ".yml"):
        raise InputError(f"--out {out}: a robot file's name ends in .yaml")
    check_output(out, *filter(None, (options.urdf, options.srdf)))
    if out.exists() and not starts_with(out, FIRST_WORDS.encode()):
        raise InputError(
            f"--out {out}: `steap robot` did not write that file; remove it, or choose another name"
        )
    locks = _parse_assignments("--lock", options.lock)
    imported = import_robot(
        options.urdf,
        options.srdf,
        options.base,
        lock={name: _parse_position(name, text) for name, text in locks.items()},
        plan=options.plan,
        tool=options.tool,
        package_path=options.package_path,
        xacro_args=_parse_assignments("--arg", options.arg),
        tolerance=options.tolerance,
        skip_missing_meshes=options.skip_missing_meshes,
    )
    own_faults, named_faults = _try_poses(imported)
    imported.warnings.extend([*own_faults, *named_faults])
    make_output_folder(out.parent)
    summary = _summary(imported.robot)
    picture = picture_beside(out, "robot")
    # The blocks are nested so that a failure to draw leaves the old robot file as well.
    with atomic_write(out) as draft:
        draft.write_text(format_robot_file(imported, out.parent), encoding="utf-8")
        with atomic_write(picture) as picture_draft:
            draw_robot(imported.robot, f"{out.stem}: {summary}", picture_draft)
    _print_report(imported)
    print(f"Wrote {out} and {picture}: {summary}")
    if own_faults:
        print("The robot cannot use its own poses; edit them as the warnings say.", file=sys.stderr)
        return 1
    return 0


@print_if_slow("Trying the poses. The first time, this compiles the planner's kernels.")
def _try_poses(imported: ImportedRobot) -> tuple[list[str], list[str]]:
    """The faults of home and the travel pose, and those of the SRDF's poses."""
    check = PoseCheck(imported)
    own_faults = check.faults_of_own_poses()
    named_faults = check.faults_of_named_poses()
    return own_faults, named_faults


def _parse_assignments(flag: str, texts: list[str]) -> dict[str, str]:
    """The values of a repeated flag, each of which is NAME=VALUE or NAME:=VALUE."""
    values: dict[str, str] = {}
    for text in texts:
        name, equals, value = (part.strip() for part in text.replace(":=", "=", 1).partition("="))
        if not name or not equals:
            raise InputError(f"{flag} {text}: expected NAME=VALUE")
        if name in values:
            raise InputError(f"{flag} {text}: '{name}' is repeated")
        values[name] = value
    return values


def _parse_position(joint: str, text: str) -> float:
    try:
        position = float(text)
    except ValueError:
        position = math.nan
    if not math.isfinite(position):
        raise InputError(f"--lock {joint}={text}: expected radians or metres, with a decimal point")
    return position


def _summary(robot: Robot) -> str:
    """One line about the base, the joints, the spheres and their worst overshoot."""
    overshoots = [fit.overshoot for fit in robot.description.spheres.values()]
    beyond_hulls_cm = 100 * max(hulls for hulls, _ in overshoots)
    beyond_meshes_cm = 100 * max(meshes for _, meshes in overshoots)
    summary = (
        f"{robot.description.base.type} base, {len(robot.joint_names)} joints, "
        f"{len(robot.spheres.spheres_body)} spheres, overshoot {beyond_hulls_cm:.1f} cm"
    )
    if beyond_meshes_cm > beyond_hulls_cm + _NOTABLE_HOLLOW:
        summary += f" ({beyond_meshes_cm:.1f} cm at a mesh's hollows)"
    return summary


def _print_report(imported: ImportedRobot) -> None:
    """Print a table of each link's spheres, and then the guesses and the warnings."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # The terminal's encoding may lack a letter of a link's name.
        sys.stdout.reconfigure(errors="backslashreplace")
    fits = imported.robot.description.spheres
    width = max(map(len, fits))
    print(f"{'Link':{width}}  Spheres  Overshoot in cm, beyond its hulls and its meshes")
    for link, fit in fits.items():
        overshoot = "".join(f"{100 * metres:7.1f}" for metres in fit.overshoot)
        print(f"{link:{width}}  {len(fit.balls):7}{overshoot if fit.balls else '  MISSING'}")
    robot = imported.robot
    speeds = zip(robot.joint_names, robot.max_speed[BASE_DOF:], strict=True)
    print(f"Planned joints: {', '.join(robot.joint_names) or 'none'}")
    for name, speed in speeds:
        unit = "m/s" if robot.urdf.joints[name].kind == "prismatic" else "rad/s"
        print(f"- {name}: up to {speed:g} {unit}")
    print("Guessed:", *imported.guesses, sep="\n- ")
    for warning in imported.warnings:
        print(f"Warning: {warning}")
