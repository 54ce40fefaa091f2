"""YAML, read as its writer meant it or not at all."""

import re
import reprlib
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import yaml
from yaml.parser import ParserError
from yaml.scanner import ScannerError

from steap_ros.errors import InputError
from steap_ros.files.disk import read_text

MAX_BYTES, MAX_DEPTH, MAX_VALUES = 1_000_000, 20, 200_000
_INTEGER, _FLOAT = "tag:yaml.org,2002:int", "tag:yaml.org,2002:float"
_INVISIBLE = {
    r" *\t\s*[^\s#]": "indent with spaces, not tabs",
    r"[^#]*\xa0": "replace the no-break space by a plain one",
}


def _fault(place: Any, problem: str) -> yaml.MarkedYAMLError:
    return yaml.MarkedYAMLError(problem=problem, problem_mark=place.start_mark)


class _Loader(getattr(yaml, "CSafeLoader", yaml.SafeLoader)):  # type: ignore[misc]
    def construct_document(self, node: yaml.Node) -> Any:
        for _, _, part in _walk(
            node
        ):  # Before `<<` merges mappings, where a key may well come twice.
            if isinstance(part, yaml.MappingNode):
                _refuse_repeats([key for key, _ in part.value])
                _refuse_decimal_commas([item for pair in part.value for item in pair], spaced=True)
            elif isinstance(part, yaml.SequenceNode):
                _refuse_decimal_commas(
                    part.value, spaced=not all(_touch(*pair) for pair in pairwise(part.value))
                )
        return super().construct_document(node)

    def construct_number(self, node: yaml.ScalarNode) -> Any:
        """YAML 1.1 takes 010 for 8 and 1:30 for 90, which nobody means."""
        if ":" in node.value:
            return node.value
        if node.tag == _INTEGER and re.fullmatch(r"[-+]?\d+", node.value):
            return int(node.value)
        return (
            self.construct_yaml_int(node)
            if node.tag == _INTEGER
            else self.construct_yaml_float(node)
        )


_Loader.add_implicit_resolver(
    _FLOAT, re.compile(r"[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+$"), list("-+.0123456789")
)
_Loader.add_constructor(_INTEGER, _Loader.construct_number)
_Loader.add_constructor(_FLOAT, _Loader.construct_number)


def read_yaml(path: Path) -> dict[str, Any]:
    """The mapping at the top of a YAML file."""
    text = read_text(path, MAX_BYTES)
    try:
        _check_size(text)
        data = yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        raise InputError(f"{path}, {_explained(error, text)}") from None
    except yaml.YAMLError:
        raise InputError(f"{path}: not a text file in YAML") from None
    except (
        ValueError,
        LookupError,
        AttributeError,
    ) as error:  # from the constructor of a tag, such as !!int
        raise InputError(f"{path}: a value cannot be read: {error}") from None
    if not isinstance(data, dict):
        found = "nothing" if data is None else reprlib.repr(data)
        raise InputError(f"{path}: expected lines of 'key: value', found {found}")
    return data


def line_numbers(path: Path) -> dict[str, int]:
    """The line of each entry of a file that `read_yaml` takes, by a dotted name such as `world.boxes.0.size`."""
    try:
        text = read_text(path, MAX_BYTES)
        _check_size(text)
        root = yaml.compose(text, _Loader)
    except (InputError, yaml.YAMLError):
        return {}
    return (
        {name: place.start_mark.line + 1 for name, place, _ in _walk(root) if name} if root else {}
    )


def _explained(error: yaml.MarkedYAMLError, text: str) -> str:
    """The line and the cause. What the eye misses is named, and the parser may trip over that only a line later."""
    lines = text.split("\n")
    index = min(error.problem_mark.line if error.problem_mark else 0, len(lines) - 1)
    if isinstance(error, ScannerError | ParserError):
        for at in range(max(index - 1, 0), index + 1):
            for pattern, cause in _INVISIBLE.items():
                if re.match(pattern, lines[at]):
                    return f"line {at + 1}: {cause}, at {lines[at][:60].rstrip()!r}"
    return f"line {index + 1}: {error.problem}, at {lines[index][:60].rstrip()!r}"


def _check_size(text: str) -> None:
    """An alias counts as all that it stands for, since a few lines of them can stand for billions of values."""
    count, opened = 0, list[tuple[str | None, int]]()
    sizes: dict[str | None, int] = {}
    for event in yaml.parse(text, _Loader):
        if isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, count))
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = opened.pop()
            sizes[anchor] = count - before
        elif isinstance(event, yaml.AliasEvent):
            if any(anchor == event.anchor for anchor, _ in opened):
                raise _fault(event, f"*{event.anchor} is part of itself")
            count += sizes.get(event.anchor, 0)
        count += isinstance(event, yaml.NodeEvent)
        if len(opened) > MAX_DEPTH:
            raise _fault(event, f"nested deeper than the limit of {MAX_DEPTH} levels")
        if count > MAX_VALUES:
            raise _fault(event, f"more than the limit of {MAX_VALUES:,} values")


def _walk(root: yaml.Node) -> Iterator[tuple[str, yaml.Node, yaml.Node]]:
    """Each value's dotted name, its key or else itself, and itself, in the order of the text."""
    pending = [("", root, root)]
    while pending:
        name, _, node = entry = pending.pop()
        yield entry
        prefix = f"{name[-200:]}." if name else ""
        if isinstance(node, yaml.MappingNode):
            pending += [
                (f"{prefix}{k.value}", k, v)
                for k, v in node.value[::-1]
                if isinstance(k, yaml.ScalarNode)
            ]
        elif isinstance(node, yaml.SequenceNode):
            pending += [(f"{prefix}{index}", item, item) for index, item in enumerate(node.value)][
                ::-1
            ]


def _refuse_repeats(keys: Sequence[yaml.Node]) -> None:
    lines: dict[str, int] = {}
    for key in keys:
        if isinstance(key, yaml.ScalarNode):
            if key.value in lines:
                raise _fault(key, f"the key '{key.value}' is repeated from line {lines[key.value]}")
            lines[key.value] = key.start_mark.line + 1


def _refuse_decimal_commas(items: Sequence[yaml.Node], spaced: bool) -> None:
    """Among items that are otherwise `spaced`, 1,5 may be one number or two."""
    for left, right in pairwise(items if spaced else ()):
        numbers = (
            isinstance(left.value, str)
            and isinstance(right.value, str)
            and f"{left.value},{right.value}"
        )
        if (
            numbers
            and _touch(left, right)
            and re.fullmatch(r"[-+]?\d+,\d+([eE][-+]?\d+)?", numbers)
        ):
            point, apart = numbers.replace(",", "."), numbers.replace(",", ", ")
            raise _fault(
                left,
                f"{numbers} looks like a decimal comma: write {point}, or {apart} for two numbers",
            )


def _touch(left: yaml.Node, right: yaml.Node) -> bool:
    """Whether there is just one character between them, on one line."""
    return (left.end_mark.line, left.end_mark.column + 1) == (
        right.start_mark.line,
        right.start_mark.column,
    )
