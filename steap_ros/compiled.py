"""Decorators that compile kernels with Numba, and cache them between runs.

Numba's cache notices a change in a kernel's own file, but misses one in a kernel that it calls or
in a constant that is compiled in. So each module's cache lives in a folder named after a hash of
its source and of every module of this package that it imports.
"""

import hashlib
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numba

from steap_ros.resources import cache_dir

_Function = TypeVar("_Function", bound=Callable[..., Any])

# The subset of fastmath under which NaN and infinity keep their meaning.
_FASTMATH_FLAGS = {"contract", "reassoc", "nsz", "arcp"}
_SOURCE_ROOT = Path(__file__).parents[1]
# Imports are absolute, which ruff enforces. Parsing the files in place of this search would add
# half a second to each node's start.
_IMPORT_PATTERN = re.compile(
    rb"^ *(?:from (steap_ros[\w.]*) import (\([^)]*\)|.*)|import (steap_ros[\w.]*))", re.MULTILINE
)


class _Source(NamedTuple):
    """What the cache key needs to know of one module."""

    digest: bytes
    imports: frozenset[str]  # dotted names within this package, any of which may be a module


def _source_file(module_name: str) -> Path | None:
    path = _SOURCE_ROOT.joinpath(*module_name.split("."))
    for file in (path.with_suffix(".py"), path / "__init__.py"):
        if file.is_file():
            return file
    return None


@cache
def _scan_source(module_name: str) -> _Source:
    """Hash a module and list its imports. Both are empty for a name that is not a module."""
    file = _source_file(module_name)
    if file is None:
        return _Source(b"", frozenset())
    source = file.read_bytes()
    names: set[bytes] = set()
    for from_module, members, plain_module in _IMPORT_PATTERN.findall(source):
        names.add(plain_module or from_module)
        names.update(from_module + b"." + member for member in re.findall(rb"\w+", members))
    # The package's own __init__ imports everything, lazily, and holds nothing for a kernel.
    names.discard(b"steap_ros")
    return _Source(hashlib.sha256(source).digest(), frozenset(name.decode() for name in names))


@cache
def cache_key(module_name: str) -> str:
    """A hash of a module's source and of all in this package that it imports, even indirectly."""
    dependencies = {module_name}
    pending = [module_name]
    while pending:
        new_imports = _scan_source(pending.pop()).imports - dependencies
        dependencies |= new_imports
        pending += new_imports
    digests = b"".join(_scan_source(name).digest for name in sorted(dependencies))
    return hashlib.sha256(digests).hexdigest()[:16]


def _compile(function: _Function, **options: Any) -> _Function:
    previous_dir = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(cache_dir() / "kernels" / cache_key(function.__module__))
    try:
        return numba.njit(cache=True, nogil=True, error_model="numpy", **options)(function)
    finally:
        numba.config.CACHE_DIR = previous_dir


def kernel(function: _Function) -> _Function:
    """Compile a function on its first call, and keep the result between runs."""
    return _compile(function, _nrt=True)


def leaf(function: _Function) -> _Function:
    """Compile, with fastmath, a kernel that neither allocates nor returns arrays.

    Such a kernel needs no reference counting, and is faster without it.
    """
    return _compile(function, _nrt=False, fastmath=_FASTMATH_FLAGS)


def inline(function: _Function) -> _Function:
    """Compile a small `leaf` into each of its callers.

    Use it where passing the arguments, such as a tuple of arrays, would cost more than the body.
    """
    return _compile(function, _nrt=False, fastmath=_FASTMATH_FLAGS, forceinline=True)
