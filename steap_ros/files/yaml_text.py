"""A strict YAML reader, which refuses what it could misread.

It refuses repeated keys, decimal commas and documents that expand without bound, and it reads
numbers as people mean them and not as YAML 1.1 does.
"""

import re
import reprlib
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import yaml
from yaml.parser import ParserError
from yaml.scanner import ScannerError

from steap_ros.errors import InputError
from steap_ros.files.disk import read_text

MAX_BYTES = 1_000_000
MAX_DEPTH = 20  # levels of nesting
MAX_VALUES = 200_000  # with the aliases expanded
_MAX_PREFIX_CHARACTERS = 200  # of a dotted name
MAX_QUOTED_CHARACTERS = 60  # of a line, in a message

_INTEGER_TAG = "tag:yaml.org,2002:int"
_FLOAT_TAG = "tag:yaml.org,2002:float"
_FLOAT_WITH_EXPONENT = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+$")
_DECIMAL_COMMA = re.compile(r"[-+]?\d+,\d+([eE][-+]?\d+)?")
# Patterns for lines with a mistake that cannot be seen, and the advice for each.
_INVISIBLE_MISTAKES = {
    r" *\t\s*[^\s#]": "indent with spaces, not tabs",
    r"[^#]*\xa0": "replace the no-break space by a plain one",
}


class _Entry(NamedTuple):
    """A value in a document."""

    name: str  # dotted, such as "world.boxes.0.size"; empty for the root
    start: yaml.Node  # its key, or the value itself where it has none
    value: yaml.Node


class _Loader(getattr(yaml, "CSafeLoader", yaml.SafeLoader)):  # type: ignore[misc]
    def construct_document(self, node: yaml.Node) -> Any:
        # The checks come before `<<` merges mappings, where a key may well come twice.
        for entry in _walk(node):
            items = entry.value.value
            if isinstance(entry.value, yaml.MappingNode):
                _refuse_repeated_keys([key for key, _ in items])
                _refuse_decimal_commas([item for pair in items for item in pair])
            elif isinstance(entry.value, yaml.SequenceNode):
                # In a list without any spaces, such as [1,5,2], every comma is a separator.
                is_compact = all(_are_adjacent(*pair) for pair in pairwise(items))
                if not is_compact:
                    _refuse_decimal_commas(items)
        return super().construct_document(node)

    def construct_number(self, node: yaml.ScalarNode) -> Any:
        """Read 010 as 10 and leave 1:30 as text. YAML 1.1 takes them for 8 and 90."""
        if ":" in node.value:
            return node.value
        if node.tag != _INTEGER_TAG:
            return self.construct_yaml_float(node)
        if re.fullmatch(r"[-+]?\d+", node.value):
            return int(node.value)
        return self.construct_yaml_int(node)


# YAML 1.1 takes 1e-3 for text.
_Loader.add_implicit_resolver(_FLOAT_TAG, _FLOAT_WITH_EXPONENT, list("-+.0123456789"))
_Loader.add_constructor(_INTEGER_TAG, _Loader.construct_number)
_Loader.add_constructor(_FLOAT_TAG, _Loader.construct_number)


def read_yaml(path: Path) -> dict[str, Any]:
    """Read a YAML file whose top level is a mapping. Raises `InputError` for any other file."""
    text = _read(path)
    try:
        _check_size(text)
        data = yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        raise InputError(f"{path}, {_explain(error, text)}") from None
    except yaml.YAMLError:
        raise InputError(f"{path}: not a text file in YAML") from None
    except (ValueError, LookupError, AttributeError) as error:
        # These come from the constructor of a tag, such as !!int.
        raise InputError(f"{path}: a value cannot be read: {error}") from None
    if not isinstance(data, dict):
        found = "nothing" if data is None else reprlib.repr(data)
        raise InputError(f"{path}: expected lines of 'key: value', found {found}")
    return data


def _read(path: Path) -> str:
    """A file's text, with the first line that OpenCV writes made a comment: it is no YAML."""
    return re.sub(r"\A%YAML:", "#", read_text(path, MAX_BYTES))


def line_numbers(path: Path) -> dict[str, int]:
    """The line of each entry of a YAML file, by a dotted name such as `world.boxes.0.size`.

    The result is empty if the file cannot be parsed.
    """
    try:
        text = _read(path)
        _check_size(text)
        root = yaml.compose(text, _Loader)
    except (InputError, yaml.YAMLError):
        return {}
    if not root:
        return {}
    return {entry.name: entry.start.start_mark.line + 1 for entry in _walk(root) if entry.name}


def _error_at(node_or_event: Any, problem: str) -> yaml.MarkedYAMLError:
    return yaml.MarkedYAMLError(problem=problem, problem_mark=node_or_event.start_mark)


def _explain(error: yaml.MarkedYAMLError, text: str) -> str:
    """The line number, the cause and the beginning of the line."""
    lines = text.split("\n")

    def message(index: int, cause: str | None) -> str:
        return f"line {index + 1}: {cause}, at {lines[index][:MAX_QUOTED_CHARACTERS].rstrip()!r}"

    reported = min(error.problem_mark.line if error.problem_mark else 0, len(lines) - 1)
    if isinstance(error, ScannerError | ParserError):
        # The parser may notice an invisible mistake only a line later.
        for index in range(max(reported - 1, 0), reported + 1):
            for pattern, advice in _INVISIBLE_MISTAKES.items():
                if re.match(pattern, lines[index]):
                    return message(index, advice)
    return message(reported, error.problem)


def _check_size(text: str) -> None:
    """Refuse a document that is too deep or has too many values.

    An alias counts as all that it stands for, since a few lines of them can stand for billions.
    """
    count = 0
    open_collections: list[tuple[str | None, int]] = []  # the anchor, and the count before it
    anchor_sizes: dict[str | None, int] = {}
    for event in yaml.parse(text, _Loader):
        if isinstance(event, yaml.CollectionStartEvent):
            open_collections.append((event.anchor, count))
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, count_before = open_collections.pop()
            anchor_sizes[anchor] = count - count_before
        elif isinstance(event, yaml.AliasEvent):
            if any(anchor == event.anchor for anchor, _ in open_collections):
                raise _error_at(event, f"*{event.anchor} is part of itself")
            count += anchor_sizes.get(event.anchor, 0)
        if isinstance(event, yaml.NodeEvent):
            count += 1
        if len(open_collections) > MAX_DEPTH:
            raise _error_at(event, f"nested deeper than the limit of {MAX_DEPTH} levels")
        if count > MAX_VALUES:
            raise _error_at(event, f"more than the limit of {MAX_VALUES:,} values")


def _walk(root: yaml.Node) -> Iterator[_Entry]:
    """Every value of a document, in the order of the text."""
    stack = [_Entry("", root, root)]
    while stack:
        entry = stack.pop()
        yield entry
        stack += reversed(_children(entry))


def _children(entry: _Entry) -> list[_Entry]:
    prefix = f"{entry.name[-_MAX_PREFIX_CHARACTERS:]}." if entry.name else ""
    node = entry.value
    if isinstance(node, yaml.MappingNode):
        return [
            _Entry(f"{prefix}{key.value}", key, value)
            for key, value in node.value
            if isinstance(key, yaml.ScalarNode)
        ]
    if isinstance(node, yaml.SequenceNode):
        return [_Entry(f"{prefix}{index}", item, item) for index, item in enumerate(node.value)]
    return []


def _refuse_repeated_keys(keys: Sequence[yaml.Node]) -> None:
    lines: dict[str, int] = {}
    for key in keys:
        if not isinstance(key, yaml.ScalarNode):
            continue
        if key.value in lines:
            raise _error_at(key, f"the key '{key.value}' is repeated from line {lines[key.value]}")
        lines[key.value] = key.start_mark.line + 1


def _refuse_decimal_commas(items: Sequence[yaml.Node]) -> None:
    """Refuse 1,5 among items that have spaces between them, where it may be one number or two."""
    for left, right in pairwise(items):
        if not (isinstance(left.value, str) and isinstance(right.value, str)):
            continue
        typed = f"{left.value},{right.value}"
        if _are_adjacent(left, right) and _DECIMAL_COMMA.fullmatch(typed):
            one_number = typed.replace(",", ".")
            two_numbers = typed.replace(",", ", ")
            advice = f"write {one_number}, or {two_numbers} for two numbers"
            raise _error_at(left, f"{typed} looks like a decimal comma: {advice}")


def _are_adjacent(left: yaml.Node, right: yaml.Node) -> bool:
    """Whether two nodes are on one line, with just one character between them."""
    end, start = left.end_mark, right.start_mark
    return end.line == start.line and end.column + 1 == start.column
