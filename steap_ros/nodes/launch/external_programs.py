"""Helpers to find and start programs from other ROS packages, and to write their files."""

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

_DISPLAY_VARIABLES = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")


def install_hint(package: str) -> str:
    """The part of an error message that says how to install a ROS package."""
    distro = os.environ.get("ROS_DISTRO", "$ROS_DISTRO")
    apt_package = f"ros-{distro}-{package.replace('_', '-')}"
    return f"run 'sudo apt install {apt_package}' and source ROS's setup.bash"


def check_display(otherwise: str) -> bool:
    """Whether there is a display. If not, print that, and what happens `otherwise`.

    A program that opens a window would abort without one.
    """
    if any(os.environ.get(name) for name in _DISPLAY_VARIABLES):
        return True
    print(f"There is no display, so {otherwise}.", file=sys.stderr)
    return False


def find_executable(package: str, name: str) -> Path | None:
    """The executable that `ros2 run PACKAGE NAME` would start, if it is installed."""
    for prefix in os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep):
        path = Path(prefix, "lib", package, name)
        if prefix and path.is_file():
            return path
    return None


def ros_program(
    name: str, command: list[str], parameters: dict[str, Any], required: bool
) -> Program:
    """A node from another package, with its parameters in a file that is added to `command`."""
    params_file = write_parameter_file(name, parameters)
    return Program(name, [*command, "--ros-args", "--params-file", str(params_file)], required)


def with_remappings(program: Program, remappings: dict[str, str]) -> Program:
    """The program with these remappings, if it is a ROS node. Any other is left as it is."""
    if "--ros-args" not in program.command:
        return program
    return replace(program, command=program.command + remapping_arguments(remappings))


def remapping_arguments(remappings: dict[str, str]) -> list[str]:
    """The remappings as the command-line arguments that follow `--ros-args`."""
    return [word for old, new in remappings.items() for word in ("-r", f"{old}:={new}")]


def write_parameter_file(name: str, parameters: dict[str, Any]) -> Path:
    """Write a ROS parameter file for the node `name` into the cache, and return its path."""
    text = yaml.safe_dump({"/**": {"ros__parameters": parameters}}, width=math.inf)
    return write_to_cache(f"{name}.yaml", text)


def write_to_cache(name: str, text: str) -> Path:
    """Write a file into the cache, and return its path. Different texts get different paths."""
    digest = hashlib.sha256(text.encode()).hexdigest()[:12]
    path = cache_dir() / "launch" / f"{digest}-{name}"
    temporary = path.with_suffix(f".{os.getpid()}")  # Another launch may be writing the same file.
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        temporary.write_text(text)
        return temporary.replace(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
