"""Format an imported robot as a robot file that is pleasant to edit."""

import os
import textwrap
from pathlib import Path
from typing import Any

import yaml

from steap_ros.robot.importer.import_robot import ImportedRobot

FIRST_WORDS = "# Written by `steap robot`."  # They tell its files from hand-written ones.
_COMMENT_WIDTH = 120  # characters


def format_robot_file(imported: ImportedRobot, folder: Path) -> str:
    """The text of a robot file that is to be kept in `folder`."""
    content = imported.robot.description.model_dump(exclude_none=True)
    content["urdf"] = _portable_path(content["urdf"], folder)
    content["package_path"] = [_portable_path(path, folder) for path in content["package_path"]]
    spheres = content.pop("spheres")
    lines = _header_lines(imported)
    for key, value in content.items():
        if not isinstance(value, dict | list):
            lines.append(f"{key}: {_inline_yaml(value)}")
        elif value:
            lines.append(f"{key}:")
            lines += _section_lines(key, value, imported)
    lines += _sphere_lines(spheres)
    return "\n".join(lines) + "\n"


def _header_lines(imported: ImportedRobot) -> list[str]:
    """The comment at the top, with the guesses and the warnings."""
    lines = [f"{FIRST_WORDS} Check what it guessed before the real robot moves."]
    notes = [f"Guess: {note}" for note in imported.guesses]
    notes += [f"Warning: {note}" for note in imported.warnings]
    for note in notes:
        text = " ".join(note.split())
        lines += textwrap.wrap(text, _COMMENT_WIDTH, initial_indent="# ", subsequent_indent="#   ")
    return lines


def _section_lines(
    key: str, section: dict[str, Any] | list[Any], imported: ImportedRobot
) -> list[str]:
    """One line for each entry of a mapping or a list. An ignored pair gets its reason."""
    if isinstance(section, dict):
        return [f"  {_inline_yaml(name)}: {_inline_yaml(item)}" for name, item in section.items()]
    if key == "ignore_collisions":
        return [f"  - {_inline_yaml(pair)}  # {imported.ignored_pairs[pair]}" for pair in section]
    return [f"  - {_inline_yaml(item)}" for item in section]


def _sphere_lines(fits: dict[str, dict[str, Any]]) -> list[str]:
    lines = ["spheres:  # x, y, z and radius, in each link's frame"]
    for link, fit in fits.items():
        lines.append(f"  {_inline_yaml(link)}:")
        lines.append(f"    geometry: {_inline_yaml(fit['geometry'])}")
        lines.append(f"    overshoot: {_inline_yaml(fit['overshoot'])}")
        lines.append("    balls:" if fit["balls"] else "    balls: []")
        lines += [f"      - {_inline_yaml(sphere)}" for sphere in fit["balls"]]
    return lines


def _inline_yaml(value: Any) -> str:
    """A value as YAML on one line."""
    # Inside a list, a lone scalar gets no marker for the end of the document.
    text = yaml.safe_dump(
        [value], default_flow_style=True, sort_keys=False, width=10**6, allow_unicode=True
    )
    return text[len("[") : -len("]\n")]


def _portable_path(path: str, folder: Path) -> str:
    """`path` relative to `folder` if they share an ancestor, so that they can be moved together."""
    target = Path(path).parent.resolve() / Path(path).name
    folder = folder.resolve()
    if os.path.commonpath([target, folder]) == folder.anchor:
        return str(target)
    return os.path.relpath(target, folder)
