"""Run xacro without a ROS installation, and with limits on its memory, time and output."""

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

from steap_ros.confinement import Caps, ConfinementError, call_confined
from steap_ros.errors import InputError
from steap_ros.resources import share_dir
from steap_ros.robot.urdf.packages import PackageResolver
from steap_ros.robot.urdf.xml_files import MAX_XML_BYTES, parse_xml, read_xml_text

MAX_EXPANSIONS = 10_000  # of macros and included files
CAPS = Caps(seconds=10, memory=300e6)
_XACRO_LOCK = threading.Lock()  # xacro keeps its state in globals


def read_expanded(
    path: Path, packages: PackageResolver, xacro_args: Mapping[str, str]
) -> tuple[str, Element]:
    """An XML file's text and root element, with xacro expanded if the file uses it."""
    text = read_xml_text(path)
    root = parse_xml(text, path)
    if uses_xacro(root, text):
        text = _expand(path, packages, xacro_args)
        root = parse_xml(text, f"{path}, expanded", with_line_numbers=False)
    return text.lstrip(), root


def uses_xacro(root: Element, text: str) -> bool:
    """Whether an XML text, whose root element is given too, has macros or substitutions."""
    has_macros = any(element.tag.startswith("xacro:") for element in root.iter())
    return has_macros or ("xmlns:xacro" in root.attrib and "$" in text)


def _expand(path: Path, packages: PackageResolver, xacro_args: Mapping[str, str]) -> str:
    """The expanded text of a file. It is a program, so only our own runs in this process."""
    is_shipped = path.resolve().parent == (share_dir() / "urdf").resolve()
    if is_shipped and not any("$" in value for value in xacro_args.values()):
        return _run_xacro(path, packages, xacro_args)
    try:
        return call_confined(_run_xacro, path, packages, dict(xacro_args), caps=CAPS)
    except ConfinementError as error:
        raise InputError(f"{path}: expanding its macros and expressions {error}") from None


def _run_xacro(path: Path, packages: PackageResolver, xacro_args: Mapping[str, str]) -> str:
    """The expanded text of a file.

    xacro has no hooks for finding packages, decoding files or counting macro calls, so its own
    functions are replaced while it runs.
    """
    expansions = itertools.count()
    original_handle_macro_call = xacro.handle_macro_call

    def count_expansion() -> None:
        if next(expansions) > MAX_EXPANSIONS:
            raise InputError(f"more than the limit of {MAX_EXPANSIONS} macro calls and includes")

    def find_package(package: str) -> str:
        # A missing package is no error yet, as it may hold only a plugin's settings. An included
        # file or a mesh in it is reported later.
        return str(next(packages.package_folders(package), f"package://{package}"))

    def parse(_: None, filename: str) -> minidom.Document:
        count_expansion()
        if "package://" in filename:
            package = filename.partition("package://")[2].split("/")[0]
            raise InputError(
                f"the package '{package}' is not found; give its folder with --package-path"
            )
        text = read_xml_text(Path(filename))
        parse_xml(text, filename)  # For its limits and its messages.
        return minidom.parseString(text)

    def handle_macro_call(node: Any, *scope: Any) -> Any:
        if node.tagName.startswith("xacro:"):
            count_expansion()
        return original_handle_macro_call(node, *scope)

    with (
        _XACRO_LOCK,
        _patched(vars(xacro), parse=parse, handle_macro_call=handle_macro_call),
        _patched(vars(substitution_args), _eval_find=find_package),
        _patched(substitution_args._eval_dict, find=find_package),
    ):
        try:
            xacro.init_stacks(str(path.absolute()))
            document = parse(None, str(path))
            xacro.process_doc(document, mappings=dict(xacro_args))
            text = document.documentElement.toxml() if document.documentElement else ""
            if len(text) > MAX_XML_BYTES:
                raise InputError(f"it expands to more than the limit of {MAX_XML_BYTES / 1e6:g} MB")
            return text
        except RecursionError:
            cause = "its macros or includes call each other without end"
            raise InputError(f"{path}: {cause}") from None
        except (xacro.XacroException, ExpatError, ValueError, OSError) as error:
            included = f", in {xacro.filestack[-1]}" if len(xacro.filestack) > 1 else ""
            cause = " ".join(str(error).split())
            if "Undefined substitution" in str(error):
                cause += "; give it with --arg NAME=VALUE"
            raise InputError(f"{path}{included}: {cause}") from None


@contextmanager
def _patched(namespace: dict[str, Any], **replacements: Any) -> Iterator[None]:
    """Replace entries of a namespace until the block ends."""
    originals = {name: namespace[name] for name in replacements}
    namespace.update(replacements)
    try:
        yield
    finally:
        namespace.update(originals)
