"""Where the shipped files and the user's cache are."""

import importlib.metadata
import os
import shlex
import sys
from functools import cache
from pathlib import Path

from steap_ros.errors import InputError


@cache
def share_dir() -> Path:
    """The folder that holds config/, urdf/ and worlds/: the checkout, or share/steap_ros."""
    parents = Path(__file__).resolve().parents
    checkout = parents[1]
    installed = [parent / "share" / "steap_ros" for parent in parents]
    for folder in (checkout, *installed):
        if (folder / "package.xml").is_file() and (folder / "urdf").is_dir():
            return folder
    raise InputError("steap_ros is installed without its share/steap_ros folder; install it again")


def cache_dir() -> Path:
    """The folder for compiled kernels and interfaces. It is safe to delete."""
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "steap_ros"


def install_command(extra: str) -> str:
    """The shell command that installs one of the extras in setup.py.

    It names this interpreter, where pip finds steap_ros installed and only adds what is missing.
    It keeps NumPy 1, for which a ROS installation's messages may have been compiled.
    """
    has_numpy_1 = importlib.metadata.version("numpy").startswith("1.")
    packages = [f"steap_ros[{extra}]", *["numpy<2"] * has_numpy_1]
    return shlex.join([sys.executable, "-m", "pip", "install", *packages])


def user_path(text: str | os.PathLike[str]) -> Path:
    """A path that the user gave, with ~ expanded where that is possible."""
    # Path.expanduser would raise for an unknown user.
    return Path(os.path.expanduser(text))  # noqa: PTH111


def find_file(kind: str, name: str | Path, folder: str, relative_to: Path = Path()) -> Path:
    """Find the YAML file that is shipped in `folder` under `name`, or else the file at that path.

    If there is neither, raise an `InputError` that calls the file a `kind`, such as "robot".
    """
    shipped = {path.stem: path for path in sorted((share_dir() / folder).glob("*.yaml"))}
    if str(name) in shipped:
        return shipped[str(name)]
    path = relative_to / user_path(name)
    if not os.path.isfile(path):  # noqa: PTH113 - Path.is_file raises for an overlong name.
        raise InputError(f"{kind} '{path}': no such file, and not one of {', '.join(shipped)}")
    return path
