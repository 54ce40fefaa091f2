"""Parse XML in any encoding, within limits of size and nesting, and keep the line numbers."""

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
from steap_ros.files.yaml_text import MAX_QUOTED_CHARACTERS

MAX_XML_BYTES = 10_000_000
MAX_XML_DEPTH = 100
MAX_XML_ELEMENTS = 200_000
_DECLARATION = re.compile(r"\s*<\?xml\s[^>]*\?>")
_ENCODING = re.compile(r"""encoding\s*=\s*["']([\w.:-]+)""")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)


class _ElementWithLine(Element):
    """An element that knows its line in the file, unless a program such as xacro wrote it."""

    line: int | None = None


class ElementError(ValueError):
    """Something is wrong with an element. `location` is the text to put after the file's name."""

    def __init__(self, element: Element, cause: str) -> None:
        super().__init__(cause)
        line = getattr(element, "line", None)
        self.element = element
        self.location = f", line {line}" if line else ""


def read_xml_text(path: Path) -> str:
    """An XML file's text without its declaration, and with its line numbers unchanged.

    The declared encoding is used only if the file is neither UTF-8 nor UTF-16.
    """
    text = read_text(path, MAX_XML_BYTES)
    if not text.isascii():
        text = _decode_as_declared(path, text) or text
    declaration = _DECLARATION.match(text)
    if not declaration:
        return text
    return "\n" * declaration[0].count("\n") + text[declaration.end() :]


def _decode_as_declared(path: Path, text: str) -> str | None:
    """The file in the encoding that `text` declares, or None if `text` is to be kept."""
    declaration = _DECLARATION.match(text)
    match = _ENCODING.search(declaration[0]) if declaration else None
    if not match:
        return None
    encoding = match[1]
    data = path.read_bytes()
    is_utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    is_utf8 = data.decode(errors="replace").encode() == data
    if is_utf16 or is_utf8 or encoding.lower().startswith("utf"):
        return None
    try:
        return data.decode(encoding)
    except (LookupError, UnicodeError):
        raise InputError(
            f"{path}, line 1: the file cannot be read as {encoding}, which it declares"
        ) from None


def parse_xml(text: str, source: object, with_line_numbers: bool = True) -> Element:
    """The root element of `text`, which an error calls `source`.

    Namespace prefixes stay part of the names, as old URDFs use some that they never declare.
    """
    parser = expat.ParserCreate()
    builder = TreeBuilder(element_factory=_ElementWithLine)
    depth = 0
    count = 0

    def refuse(cause: str) -> None:
        raise InputError(f"{source}, line {parser.CurrentLineNumber}: {cause}")

    def on_start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth, count
        depth += 1
        count += 1
        if depth > MAX_XML_DEPTH:
            refuse(f"nested deeper than the limit of {MAX_XML_DEPTH} levels")
        if count > MAX_XML_ELEMENTS:
            refuse(f"more than the limit of {MAX_XML_ELEMENTS} elements")
        element = builder.start(tag, attributes)
        if with_line_numbers and isinstance(element, _ElementWithLine):
            element.line = parser.CurrentLineNumber

    def on_end(tag: str) -> None:
        nonlocal depth
        depth -= 1
        builder.end(tag)

    def on_entity(*_: object) -> None:
        refuse("XML entities are not allowed; use xacro properties")

    parser.StartElementHandler = on_start
    parser.EndElementHandler = on_end
    parser.CharacterDataHandler = builder.data
    parser.EntityDeclHandler = on_entity
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        lines = text.split("\n")
        line = lines[error.lineno - 1] if error.lineno <= len(lines) else ""
        excerpt = line.strip()[:MAX_QUOTED_CHARACTERS]
        cause = f"not well-formed XML ({expat.ErrorString(error.code)}), at {excerpt!r}"
        raise InputError(f"{source}, line {error.lineno}: {cause}") from None
    return builder.close()


def required_child(element: Element, tag: str) -> Element:
    """The first child with a tag. Raises `ElementError` if there is none."""
    child = element.find(tag)
    if child is None:
        raise ElementError(element, f"<{element.tag}> has no <{tag.removesuffix('/*')}>")
    return child


def required_attribute(element: Element, name: str) -> str:
    """An attribute's stripped text. Raises `ElementError` if it is missing or empty."""
    text = element.get(name, "").strip()
    if not text:
        raise ElementError(element, f"the attribute '{name}' is missing in <{element.tag}>")
    return text


def read_numbers(
    element: Element | None, name: str, count: int, default: float | None = None
) -> FloatArray:
    """The (count,) finite numbers in an attribute, which is required unless it has a `default`."""
    if element is None or (default is not None and name not in element.attrib):
        return np.full(count, default, dtype=float)
    text = required_attribute(element, name)
    words = text.split()
    values = np.array([float(word) if _NUMBER.fullmatch(word) else math.nan for word in words])
    if len(values) != count or not np.isfinite(values).all():
        excerpt = text[:MAX_QUOTED_CHARACTERS]
        hint = ", with decimal points and no commas" if "," in text else ""
        raise ElementError(element, f'{name}="{excerpt}" should be {count} finite number(s){hint}')
    return values


def read_number(element: Element | None, name: str, default: float | None = None) -> float:
    """The one finite number in an attribute, which is required unless it has a `default`."""
    return float(read_numbers(element, name, 1, default)[0])
