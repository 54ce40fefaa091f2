"""Run xacro without a ROS installation, and within limits."""

import itertools
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from xml.dom import minidom
from xml.etree.ElementTree import Element
from xml.parsers.expat import ExpatError

import xacro
from xacro import substitution_args

from steap_ros.errors import InputError
from steap_ros.robot.urdf.packages import Packages
from steap_ros.robot.urdf.xml_files import parse_xml, read_xml_text

MAX_EXPANSIONS = 10_000  # of macros and included files
_ONE_AT_A_TIME = threading.Lock()  # xacro keeps its state in globals


def read_expanded(
    path: Path, packages: Packages, arguments: Mapping[str, str]
) -> tuple[str, Element]:
    """An XML file's text and root, after xacro where the file uses it."""
    text = read_xml_text(path)
    root = parse_xml(text, path)
    has_macros = any(element.tag.startswith("xacro:") for element in root.iter())
    if has_macros or ("xmlns:xacro" in root.attrib and "$" in text):
        text = _expand(path, packages, arguments)
        root = parse_xml(text, f"{path}, expanded", numbered=False)
    return text.lstrip(), root


def _expand(path: Path, packages: Packages, arguments: Mapping[str, str]) -> str:
    calls, call_macro = itertools.count(), xacro.handle_macro_call

    def count() -> None:
        if next(calls) > MAX_EXPANSIONS:
            raise InputError(f"more than the limit of {MAX_EXPANSIONS} macro calls and includes")

    def find(package: str) -> str:
        """What is not found may not be needed: a plugin's settings, say. A mesh is named as missing later."""
        return str(next(packages.folders(package), f"package://{package}"))

    def parse(_: None, filename: str) -> minidom.Document:
        count()
        if "package://" in filename:
            package = filename.partition("package://")[2].split("/")[0]
            raise InputError(
                f"the package '{package}' is not found; give its folder with --package-path"
            )
        text = read_xml_text(Path(filename))
        parse_xml(text, filename)
        return minidom.parseString(text)

    def counted(node: Any, *scope: Any) -> Any:
        if node.tagName.startswith("xacro:"):
            count()
        return call_macro(node, *scope)

    with (
        _ONE_AT_A_TIME,
        _replaced(vars(xacro), parse=parse, handle_macro_call=counted),
        _replaced(vars(substitution_args), _eval_find=find),
        _replaced(substitution_args._eval_dict, find=find),
    ):
        try:
            xacro.init_stacks(str(path.absolute()))
            document = parse(None, str(path))
            xacro.process_doc(document, mappings=dict(arguments))
            return document.documentElement.toxml() if document.documentElement else ""
        except RecursionError:
            raise InputError(
                f"{path}: its macros or includes call each other without end"
            ) from None
        except (xacro.XacroException, ExpatError, ValueError, OSError) as error:
            inner = f", in {xacro.filestack[-1]}" if len(xacro.filestack) > 1 else ""
            hint = (
                "; give it with --arg NAME=VALUE" if "Undefined substitution" in str(error) else ""
            )
            raise InputError(f"{path}{inner}: {' '.join(str(error).split())}{hint}") from None


@contextmanager
def _replaced(names: dict[str, Any], **replacements: Any) -> Iterator[None]:
    """xacro has no hooks for finding packages or decoding files."""
    before = {name: names[name] for name in replacements}
    names.update(replacements)
    try:
        yield
    finally:
        names.update(before)
