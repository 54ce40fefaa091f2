"""Read ROS parameter files, and pick the sections that are for one robot."""

import posixpath
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from steap_ros.errors import InputError
from steap_ros.files import read_yaml

_NODES = ("mapper", "localizer", "planner", "hardware")
_SETTINGS_SECTIONS = (*_NODES, "frames", "drivers")
_WILDCARDS = {"**": r"(/\w+)*", "*": r"/\w+"}


class _Section(NamedTuple):
    """What stands under one `ros__parameters`."""

    name: str  # of its nodes, such as /left/planner, /** or planner
    parameters: dict[str, Any]  # by their dotted names

    @property
    def has_settings(self) -> bool:
        return any(str(key).partition(".")[0] in _SETTINGS_SECTIONS for key in self.parameters)

    @property
    def namespace(self) -> str | None:
        """The one namespace that it names, without slashes at its ends. None if it names none."""
        namespace, slash, _ = self.name.rpartition("/")
        is_any = not slash or "*" in namespace or self.name.strip("/") == "**"
        return None if is_any else namespace.strip("/")

    @property
    def node(self) -> str:
        return self.name.rpartition("/")[2]

    @property
    def names_our_node(self) -> bool:
        return self.node in (*_WILDCARDS, *_NODES) or self.node.startswith("steap")

    def is_in(self, namespace: str) -> bool:
        """Whether its nodes may be in a namespace, which has no slashes at its ends.

        A node's name alone is in the robot's namespace, as in Nav2's parameter files.
        """
        if "/" not in self.name:
            return True
        segments = self.name.strip("/").split("/")
        pattern = "".join(_WILDCARDS.get(one, "/" + re.escape(one)) for one in segments)
        node = _NODES[0] if self.node in _WILDCARDS else self.node
        return bool(re.fullmatch(pattern, posixpath.join("/", namespace, node)))


def read_parameter_file(path: Path, namespace: str | None) -> dict[str, Any]:
    """The parameters for the robot in a ROS namespace, with dotted names. Later sections win.

    A robot's nodes share their settings, so a section for one of them counts for all. So does one
    for a node of any name that is given our settings.
    Outside ROS the `namespace` is None, and the one that the file names is taken.
    Raises `InputError` if the file is only for other robots.
    """
    sections = list(_sections(read_yaml(path), "", path))
    for_steap = [one for one in sections if one.names_our_node or one.has_settings]
    if namespace is None:
        named = {section.namespace for section in for_steap} - {None}
        namespace = (named.pop() if len(named) == 1 else None) or ""
        ours = [section for section in for_steap if section.namespace in (None, namespace)]
    else:
        namespace = namespace.strip("/")
        ours = [section for section in for_steap if section.is_in(namespace)]
    if not any(section.namespace for section in for_steap):
        ours = _sections_for_any_robot(for_steap, ours, namespace, path)

    if sections and not ours:
        names = ", ".join(section.name for section in sections)
        raise InputError(
            f"{path}: none of its sections ({names}) is for the robot in the namespace "
            f"/{namespace}; /** is for every robot"
        )
    for section in for_steap:
        if namespace and section.namespace == "" and section not in ours:
            message = (
                f"{path}: {section.name} is not in the namespace /{namespace}, and is not used"
            )
            warnings.warn(message, stacklevel=1)
    return {name: value for section in ours for name, value in section.parameters.items()}


def _sections_for_any_robot(
    sections: list[_Section], matching: list[_Section], namespace: str, path: Path
) -> list[_Section]:
    """The sections to use of a file that names no robot's namespace, and so is for any robot.

    Those for /NODE count too if no other matches. If some are named like robots, as `left` and
    `right`, only the one that is named as the namespace counts.
    """
    if named := [one for one in sections if one.node == namespace and not one.names_our_node]:
        return [one for one in sections if one in named or (one in matching and one.names_our_node)]
    if sections and not matching:
        message = f"{path}: no section is in the namespace /{namespace}, so all are used"
        warnings.warn(message, stacklevel=1)
        return sections
    strangers = [one for one in matching if not one.names_our_node]
    if len(strangers) > 1:
        names = ", ".join(one.name for one in strangers)
        message = (
            f"{path}: the sections {names} name none of this package's nodes, and all are used; "
            "the robot in the namespace NAME has the section /NAME/**"
        )
        warnings.warn(message, stacklevel=1)
    return matching


def _sections(content: dict[str, Any], prefix: str, path: Path) -> Iterator[_Section]:
    """A namespace may also be a key of its own, with its nodes under it."""
    for key, entry in content.items():
        name = f"{prefix}{key}"
        if not _holds_parameters(entry):
            raise InputError(
                f"{path}: '{name}' should be a node's name or /**, with ros__parameters under it"
            )
        if "ros__parameters" not in entry:
            yield from _sections(entry, f"{name.rstrip('/')}/", path)
        elif len(entry) > 1:
            stray = next(key for key in entry if key != "ros__parameters")
            raise InputError(
                f"{path}: '{stray}' stands beside ros__parameters; indent it to put it under that"
            )
        else:
            yield _Section(name, _dotted(entry["ros__parameters"], path))


def _holds_parameters(entry: object) -> bool:
    if not isinstance(entry, dict):
        return False
    if "ros__parameters" in entry:
        return isinstance(entry["ros__parameters"], dict)
    return any(map(_holds_parameters, entry.values()))


def _dotted(entries: dict[str, Any], path: Path) -> dict[str, Any]:
    """Flatten `planner: {rate: 5}` to `planner.rate: 5`, since ROS accepts both forms."""
    parameters: dict[str, Any] = {}
    for name, entry in entries.items():
        values = (
            {f"{name}.{key}": value for key, value in entry.items()}
            if isinstance(entry, dict)
            else {name: entry}
        )
        for repeated in values.keys() & parameters.keys():
            raise InputError(
                f"{path}: the key '{repeated}' is repeated: "
                "once with a dot, and once in its section"
            )
        parameters |= values
    return parameters
