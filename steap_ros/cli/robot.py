"""steap robot"""

import io
import math
import sys
from argparse import Namespace
from pathlib import Path

from steap_ros.errors import InputError
from steap_ros.files import check_output, make_folder, replacing
from steap_ros.robot.importer.import_robot import Imported, describe
from steap_ros.robot.importer.picture import draw_robot
from steap_ros.robot.importer.writer import robot_file


def execute(options: Namespace) -> int:
    out: Path = options.out
    if out.suffix not in (".yaml", ".yml"):
        raise InputError(f"--out {out}: a robot file's name ends in .yaml")
    check_output(out)
    imported = describe(
        options.urdf,
        options.srdf,
        options.base,
        lock={
            name: _position(name, text)
            for name, text in _assignments("--lock", options.lock).items()
        },
        plan=options.plan,
        tool=options.tool,
        package_path=options.package_path,
        arguments=_assignments("--arg", options.arg),
        tolerance=options.tolerance,
        skip_missing_meshes=options.skip_missing_meshes,
    )
    make_folder(out.parent)
    headline, picture = _headline(imported), out.with_suffix(".png")
    with replacing(out) as draft:
        draft.write_text(robot_file(imported, out.parent), encoding="utf-8")
        with replacing(picture) as sketch:
            draw_robot(imported.robot, f"{out.stem}: {headline}", sketch)
    _report(imported)
    print(f"Wrote {out} and {picture}: {headline}")
    return 0


def _assignments(flag: str, texts: list[str]) -> dict[str, str]:
    values: dict[str, str] = {}
    for text in texts:
        name, equals, value = (part.strip() for part in text.replace(":=", "=", 1).partition("="))
        if not name or not equals:
            raise InputError(f"{flag} {text}: expected NAME=VALUE")
        if name in values:
            raise InputError(f"{flag} {text}: '{name}' is repeated")
        values[name] = value
    return values


def _position(name: str, text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"--lock {name}={text}: expected radians or metres, with a decimal point")
    return value


def _headline(imported: Imported) -> str:
    robot = imported.robot
    hulls, meshes = (
        100 * max(fit.overshoot[i] for fit in robot.description.spheres.values()) for i in (0, 1)
    )
    fit = f"overshoot {hulls:.1f} cm" + (
        f" ({meshes:.1f} cm at a mesh's hollows)" if meshes > hulls + 0.5 else ""
    )
    return f"{robot.description.base.type} base, {robot.dof - 3} joints, {len(robot.spheres.balls)} spheres, {fit}"


def _report(imported: Imported) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(
            errors="backslashreplace"
        )  # The terminal may lack a letter of a link's name.
    fits = imported.robot.description.spheres
    width = max(map(len, fits))
    print(f"{'Link':{width}}  Spheres  Overshoot in cm, beyond its hulls and its meshes")
    for link, fit in fits.items():
        overshoot = (
            "".join(f"{100 * metres:7.1f}" for metres in fit.overshoot)
            if fit.balls
            else "  MISSING"
        )
        print(f"{link:{width}}  {len(fit.balls):7}{overshoot}")
    print(f"Planned joints: {', '.join(imported.robot.joint_names) or 'none'}")
    print("Guessed:", *imported.guesses, sep="\n- ")
    for warning in imported.warnings:
        print(f"Warning: {warning}")
