"""Find the files that a URDF names, with or without a ROS installation."""

import os
import re
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from urllib.parse import unquote

_IN_PACKAGE = re.compile(r"(?:(?:package|model)://|(?:file://)?\$\(find\s+)([^/)\s]+)\)?/+(.*)")
_SEARCH_DEPTH = 4


class Packages:
    """Looks in the `given` folders, around the URDF, in ROS_PACKAGE_PATH and in AMENT_PREFIX_PATH, in that order."""

    def __init__(self, urdf: Path, given: Sequence[Path] = ()) -> None:
        self._folder, self._given = urdf.resolve().parent, [folder.resolve() for folder in given]

    def folders(self, package: str) -> Iterator[Path]:
        """Each folder that may be the package, the likeliest first."""
        for folder in self._places:
            if package in (folder.name, _declared_name(folder)):
                yield folder
            if os.path.isdir(folder / package):  # noqa: PTH112 - Path.is_dir raises where it may not look.
                yield folder / package

    def find(self, name: str) -> Path | None:
        """The file behind a `package://` or `file://` address, or a path relative to the URDF."""
        for text in dict.fromkeys([name, unquote(name).replace("\\", "/")]):
            if match := _IN_PACKAGE.fullmatch(text.removeprefix("file://")):
                paths = (folder / match[2] for folder in self.folders(match[1]))
            else:
                paths = (
                    folder / text.removeprefix("file://") for folder in (self._folder, *self._given)
                )
            if found := next(filter(os.path.isfile, paths), None):
                return found
        return None

    @cached_property
    def _places(self) -> list[Path]:
        workspaces, prefixes = (_listed(name) for name in ("ROS_PACKAGE_PATH", "AMENT_PREFIX_PATH"))
        sources = [folder for folder in self._folder.parents if folder.name == "src"]
        return [
            *(
                folder
                for root in self._given
                for folder in (root, *_packages_under(root, _SEARCH_DEPTH))
            ),
            self._folder,
            *self._folder.parents,
            *(folder for root in sources[:1] for folder in _packages_under(root, _SEARCH_DEPTH)),
            *(
                folder
                for root in workspaces
                for folder in (root, *_packages_under(root, _SEARCH_DEPTH))
            ),
            *(prefix / "share" for prefix in prefixes),
        ]


def _listed(variable: str) -> list[Path]:
    return [
        Path(text).absolute() for text in os.environ.get(variable, "").split(os.pathsep) if text
    ]


def _declared_name(folder: Path) -> str | None:
    try:
        match = re.search(rb"<name>\s*([\w-]+)\s*</name>", (folder / "package.xml").read_bytes())
    except OSError:
        return None
    return match[1].decode() if match else None


def _packages_under(folder: Path, depth: int) -> Iterator[Path]:
    if _declared_name(folder):
        yield folder
    elif depth:
        for name in sorted(next(os.walk(folder), ("", [], []))[1]):
            if not name.startswith("."):
                yield from _packages_under(folder / name, depth - 1)
