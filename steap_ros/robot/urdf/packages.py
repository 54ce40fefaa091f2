"""Find the ROS packages and the files that a URDF names, with or without a ROS installation."""

import os
import re
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from urllib.parse import unquote

# package://NAME/PATH, model://NAME/PATH or $(find NAME)/PATH
_PACKAGE_URI = re.compile(
    r"(?:(?:package|model)://|(?:file://)?\$\(find\s+)(?P<package>[^/)\s]+)\)?/+(?P<path>.*)"
)
_SEARCH_DEPTH = 4  # levels of folders


class PackageResolver:
    """Finds packages for one URDF.

    It looks in the folders of `package_path`, around the URDF, in ROS_PACKAGE_PATH and in
    AMENT_PREFIX_PATH, in that order.
    """

    def __init__(self, urdf: Path, package_path: Sequence[Path] = ()) -> None:
        self._urdf_folder = urdf.resolve().parent
        self._package_path = [folder.resolve() for folder in package_path]

    def package_folders(self, package: str) -> Iterator[Path]:
        """Each folder that may be the package, the likeliest first."""
        for folder in self._search_folders:
            if package in (folder.name, _package_name(folder)):
                yield folder
            if is_folder(folder / package):
                yield folder / package

    def find_file(self, name: str) -> Path | None:
        """The file behind a `package://` or `file://` URI, or a path relative to the URDF."""
        for spelling in dict.fromkeys([name, unquote(name).replace("\\", "/")]):
            candidates = self._candidate_paths(spelling.removeprefix("file://"))
            if found := next(filter(os.path.isfile, candidates), None):
                return found
        return None

    def _candidate_paths(self, name: str) -> Iterator[Path]:
        if match := _PACKAGE_URI.fullmatch(name):
            return (folder / match["path"] for folder in self.package_folders(match["package"]))
        return (folder / name for folder in (self._urdf_folder, *self._package_path))

    @cached_property
    def _search_folders(self) -> list[Path]:
        """The folders that may be a package or hold one, in the order of the search."""
        folders = []
        for root in self._package_path:
            folders += [root, *_packages_under(root)]
        folders += [self._urdf_folder, *self._urdf_folder.parents]
        # The nearest `src` above the URDF is that of its workspace.
        if sources := [folder for folder in self._urdf_folder.parents if folder.name == "src"]:
            folders += _packages_under(sources[0])
        for root in _paths_in_variable("ROS_PACKAGE_PATH"):
            folders += [root, *_packages_under(root)]
        folders += [prefix / "share" for prefix in _paths_in_variable("AMENT_PREFIX_PATH")]
        return folders


def is_folder(path: Path) -> bool:
    """Like `Path.is_dir`, but false where that raises because it may not look."""
    return os.path.isdir(path)  # noqa: PTH112


def _paths_in_variable(variable: str) -> list[Path]:
    entries = os.environ.get(variable, "").split(os.pathsep)
    return [Path(entry).absolute() for entry in entries if entry]


def _package_name(folder: Path) -> str | None:
    """The name in a folder's package.xml, if it has one."""
    try:
        match = re.search(rb"<name>\s*([\w-]+)\s*</name>", (folder / "package.xml").read_bytes())
    except OSError:
        return None
    return match[1].decode() if match else None


def _packages_under(folder: Path, depth: int = _SEARCH_DEPTH) -> Iterator[Path]:
    if _package_name(folder):
        yield folder
    elif depth:
        _, subfolders, _ = next(os.walk(folder), ("", [], []))
        for name in sorted(subfolders):
            if not name.startswith("."):
                yield from _packages_under(folder / name, depth - 1)
