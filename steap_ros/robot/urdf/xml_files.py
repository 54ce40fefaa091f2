"""XML as people save it, within limits of size and nesting."""

import codecs
import math
import re
from pathlib import Path
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.errors import InputError
from steap_ros.files import read_text

MAX_XML_BYTES = 10_000_000
MAX_XML_DEPTH = 100
MAX_XML_ELEMENTS = 200_000
_DECLARATION = re.compile(r"\s*<\?xml\s[^>]*\?>")
_ENCODING = re.compile(r"""encoding\s*=\s*["']([\w.:-]+)""")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)


class Located(Element):
    """An element that knows its line, unless a program wrote it."""

    line: int | None = None


class ElementError(ValueError):
    """Something is wrong with an element. `place` continues a file's name."""

    def __init__(self, element: Element, cause: str) -> None:
        super().__init__(cause)
        line = getattr(element, "line", None)
        self.element, self.place = element, f", line {line}" if line else ""


def read_xml_text(path: Path) -> str:
    """The text without its declaration, whose encoding holds for a file that is neither UTF-8 nor UTF-16."""
    text = read_text(path, MAX_XML_BYTES)
    if (
        not text.isascii()
        and (head := _DECLARATION.match(text))
        and (declared := _ENCODING.search(head[0]))
    ):
        text = _as_declared(path, declared[1]) or text
    head = _DECLARATION.match(text)
    return "\n" * head[0].count("\n") + text[head.end() :] if head else text


def _as_declared(path: Path, encoding: str) -> str | None:
    data = path.read_bytes()
    marked = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    if (
        marked
        or encoding.lower().startswith("utf")
        or data.decode(errors="replace").encode() == data
    ):
        return None
    try:
        return data.decode(encoding)
    except (LookupError, UnicodeError):
        raise InputError(
            f"{path}, line 1: the file cannot be read as {encoding}, which it declares"
        ) from None


def parse_xml(text: str, source: object, numbered: bool = True) -> Element:
    """The root element. Prefixes stay part of the names, as old URDFs use some that they never declare."""
    parser, builder, depth, count = expat.ParserCreate(), TreeBuilder(element_factory=Located), 0, 0

    def refuse(cause: str) -> None:
        raise InputError(f"{source}, line {parser.CurrentLineNumber}: {cause}")

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth, count
        depth, count = depth + 1, count + 1
        if depth > MAX_XML_DEPTH:
            refuse(f"nested deeper than the limit of {MAX_XML_DEPTH} levels")
        if count > MAX_XML_ELEMENTS:
            refuse(f"more than the limit of {MAX_XML_ELEMENTS} elements")
        element = builder.start(tag, attributes)
        if numbered and isinstance(element, Located):
            element.line = parser.CurrentLineNumber

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1
        builder.end(tag)

    parser.StartElementHandler, parser.EndElementHandler, parser.CharacterDataHandler = (
        start,
        end,
        builder.data,
    )
    parser.EntityDeclHandler = lambda *_: refuse(
        "XML entities are not allowed; use xacro properties"
    )
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        line = text.split("\n")[error.lineno - 1 :][:1] or [""]
        cause = (
            f"not well-formed XML ({expat.ErrorString(error.code)}), at {line[0].strip()[:60]!r}"
        )
        raise InputError(f"{source}, line {error.lineno}: {cause}") from None
    return builder.close()


def child(element: Element, tag: str) -> Element:
    """The child that has to be there."""
    if (found := element.find(tag)) is None:
        raise ElementError(element, f"<{element.tag}> has no <{tag.removesuffix('/*')}>")
    return found


def attribute(element: Element, name: str) -> str:
    """The attribute that has to be there."""
    if not (text := element.get(name, "").strip()):
        raise ElementError(element, f"the attribute '{name}' is missing in <{element.tag}>")
    return text


def numbers(
    element: Element | None, name: str, count: int, default: float | None = None
) -> FloatArray:
    """(count,) from an attribute. Without a `default`, it has to be there."""
    if element is None or (default is not None and name not in element.attrib):
        return np.full(count, default, dtype=float)
    text = attribute(element, name)
    values = np.array(
        [float(word) if _NUMBER.fullmatch(word) else math.nan for word in text.split()]
    )
    if len(values) != count or not np.isfinite(values).all():
        hint = ", with decimal points and no commas" if "," in text else ""
        raise ElementError(
            element, f'{name}="{text[:60]}" should be {count} finite number(s){hint}'
        )
    return values
