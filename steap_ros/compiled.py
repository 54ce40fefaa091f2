"""Decorators that compile kernels with Numba, and cache them between runs.

Numba's cache notices a change in a kernel's own file. It misses one in a kernel that is called, and in a constant that
is compiled in. So each module's cache lives in a folder named after its source and all of ours that it imports.
"""

import hashlib
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba

from steap_ros.resources import cache_dir

_LOOSE = {"contract", "reassoc", "nsz", "arcp"}  # NaN and infinity keep their meaning.
_F = TypeVar("_F", bound=Callable[..., Any])
_ROOT = Path(__file__).parents[1]
# Imports are absolute, which ruff enforces. Parsing the files instead would add half a second to each node's start.
_IMPORT = re.compile(
    rb"^ *(?:from (steap_ros[\w.]*) import (\([^)]*\)|.*)|import (steap_ros[\w.]*))", re.MULTILINE
)


def _file_of(module_name: str) -> Path | None:
    path = _ROOT.joinpath(*module_name.split("."))
    return next(
        (file for file in (path.with_suffix(".py"), path / "__init__.py") if file.is_file()), None
    )


@cache
def _read(module_name: str) -> tuple[bytes, frozenset[str]]:
    """The hash of a module's source, and the names that it imports from this package. Any may be a module."""
    if not (file := _file_of(module_name)):
        return b"", frozenset()
    source = file.read_bytes()
    names: set[bytes] = set()
    for origin, members, whole in _IMPORT.findall(source):
        # The package's own __init__ imports everything, lazily, and holds nothing that a kernel could use.
        names |= {
            whole or origin,
            *(origin + b"." + member for member in re.findall(rb"\w+", members)),
        }
    return hashlib.sha256(source).digest(), frozenset(
        name.decode() for name in names - {b"steap_ros"}
    )


@cache
def cache_key(module_name: str) -> str:
    """It changes with the source of the module, and of any of ours that it imports, however indirectly."""
    found, unread = {module_name}, [module_name]
    while unread:
        imported = _read(unread.pop())[1] - found
        found |= imported
        unread += imported
    return hashlib.sha256(b"".join(_read(name)[0] for name in sorted(found))).hexdigest()[:16]


def _compile(function: _F, **options: Any) -> _F:
    before = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(cache_dir() / "kernels" / cache_key(function.__module__))
    try:
        return numba.njit(cache=True, nogil=True, error_model="numpy", **options)(function)
    finally:
        numba.config.CACHE_DIR = before


def kernel(function: _F) -> _F:
    """Compile a function on its first call, and keep the result between runs."""
    return _compile(function, _nrt=True)


def leaf(function: _F) -> _F:
    """Compile a kernel that neither makes nor returns arrays, which spares it reference counting."""
    return _compile(function, _nrt=False, fastmath=_LOOSE)


def inline(function: _F) -> _F:
    """Compile a small `leaf` into each of its callers. Passing a tuple of arrays costs more than it does."""
    return _compile(function, _nrt=False, fastmath=_LOOSE, forceinline=True)
