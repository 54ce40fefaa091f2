"""Write a robot file that is pleasant to edit."""

import os
import textwrap
from pathlib import Path
from typing import Any

import yaml

from steap_ros.robot.importer.import_robot import Imported


def robot_file(imported: Imported, folder: Path) -> str:
    """The text of a robot file that is to be kept in `folder`."""
    content = imported.robot.description.model_dump(exclude_none=True)
    content["urdf"] = _relative(content["urdf"], folder)
    content["package_path"] = [_relative(path, folder) for path in content["package_path"]]
    spheres = content.pop("spheres")
    notes = [
        *(f"Guess: {note}" for note in imported.guesses),
        *(f"Warning: {note}" for note in imported.warnings),
    ]
    lines = ["# Written by `steap robot`. Check what it guessed before the real robot moves."]
    for note in notes:
        lines += textwrap.wrap(
            " ".join(note.split()), 120, initial_indent="# ", subsequent_indent="#   "
        )
    for key, value in content.items():
        if not isinstance(value, dict | list):
            lines.append(f"{key}: {_flow(value)}")
        elif isinstance(value, dict) and value:
            lines += [
                f"{key}:",
                *(f"  {_flow(name)}: {_flow(item)}" for name, item in value.items()),
            ]
        elif key == "ignore_collisions" and value:
            lines += [
                f"{key}:",
                *(f"  - {_flow(pair)}  # {imported.ignored[pair]}" for pair in value),
            ]
        elif value:
            lines += [f"{key}:", *(f"  - {_flow(item)}" for item in value)]
    lines.append("spheres:  # x, y, z and radius, in each link's frame")
    for link, fit in spheres.items():
        lines += [
            f"  {_flow(link)}:",
            *(f"    {key}: {_flow(fit[key])}" for key in ("geometry", "overshoot")),
        ]
        lines += [
            "    balls:" if fit["balls"] else "    balls: []",
            *(f"      - {_flow(b)}" for b in fit["balls"]),
        ]
    return "\n".join(lines) + "\n"


def _flow(value: Any) -> str:
    """On one line."""
    return yaml.safe_dump(
        [value], default_flow_style=True, sort_keys=False, width=10**6, allow_unicode=True
    )[1:-2]


def _relative(path: str, folder: Path) -> str:
    """Relative if the two share a folder, so that they can be moved together."""
    target, folder = Path(path).parent.resolve() / Path(path).name, folder.resolve()
    return (
        str(target)
        if os.path.commonpath([target, folder]) == folder.anchor
        else os.path.relpath(target, folder)
    )
