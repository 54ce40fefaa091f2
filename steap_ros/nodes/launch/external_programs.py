"""Programs from other ROS packages, and the files that are written for them."""

import hashlib
import math
import os
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import yaml

from steap_ros.errors import InputError
from steap_ros.nodes.launch.parts import Program
from steap_ros.resources import cache_dir


def to_install(package: str) -> str:
    """The words that say how to get a ROS package."""
    name = f"ros-{os.environ.get('ROS_DISTRO', '$ROS_DISTRO')}-{package.replace('_', '-')}"
    return f"run 'sudo apt install {name}' and source ROS's setup.bash"


def can_show(otherwise: str) -> bool:
    """Whether there is a display. If not, it says so and what happens `otherwise`; a window would abort instead."""
    if any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"))):
        return True
    print(f"There is no display, so {otherwise}.", file=sys.stderr)
    return False


def find_executable(package: str, name: str) -> Path | None:
    """Where `ros2 run` would find it."""
    prefixes = filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep))
    return next(
        (path for prefix in prefixes if (path := Path(prefix, "lib", package, name)).is_file()),
        None,
    )


def ros_program(
    name: str, start: list[str], parameters: dict[str, Any], essential: bool
) -> Program:
    """A node whose command begins with the words `start`."""
    return Program(
        name,
        [*start, "--ros-args", "--params-file", str(parameter_file(name, parameters))],
        essential,
    )


def remapped(program: Program, rules: dict[str, str]) -> Program:
    """With these remappings, if it is a node."""
    words = [word for old, new in rules.items() for word in ("-r", f"{old}:={new}")]
    return (
        replace(program, command=program.command + words)
        if "--ros-args" in program.command
        else program
    )


def parameter_file(name: str, parameters: dict[str, Any]) -> Path:
    return written(
        f"{name}.yaml", yaml.safe_dump({"/**": {"ros__parameters": parameters}}, width=math.inf)
    )


def written(name: str, text: str) -> Path:
    """A file in the cache that holds `text`. Launches that differ get different files."""
    path = cache_dir() / "launch" / f"{hashlib.sha256(text.encode()).hexdigest()[:12]}-{name}"
    draft = path.with_suffix(f".{os.getpid()}")  # Another launch may be writing the same file.
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_text(text)
        return draft.replace(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
