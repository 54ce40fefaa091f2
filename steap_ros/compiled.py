"""Decorators that compile kernels with Numba, and cache them between runs.

Numba's cache notices a change in a kernel's own file, but misses one in a kernel that it calls or
in a constant that is compiled in. So each module's cache lives in a folder named after a hash of
its source and of every module of this package that it imports.
"""

import hashlib
import pickle
import re
import tempfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numba
from numba.core import serialize
from numba.core.caching import FunctionCache

from steap_ros.errors import warn_once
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


class _CheckedEntries:
    """Numba's files for one kernel, in which each entry has its key and a checksum.

    Damaged object code would abort the process as it is loaded, or compute something else.
    """

    def __init__(self, files: Any) -> None:
        self._files = files

    def save(self, key: Any, data: Any) -> None:
        content = serialize.dumps((key, data))
        self._files.save(key, (zlib.crc32(content), content))

    def load(self, key: Any) -> Any:
        """The data that was saved under a key, or None if it is missing or damaged."""
        checksum, content = self._files.load(key) or (None, b"")
        if checksum != zlib.crc32(content):
            return None
        saved_key, data = pickle.loads(content)
        return data if saved_key == key else None

    def flush(self) -> None:
        self._files.flush()


class _OptionalCache(FunctionCache):
    """A cache that is only a shortcut: if it is damaged or cannot be written, Numba compiles."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file: Any = _CheckedEntries(self._cache_file)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # A damaged pickle can raise anything.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError, pickle.UnpicklingError, EOFError):
            super().save_overload(sig, data)


def _compile(function: _Function, **options: Any) -> _Function:
    compiled = numba.njit(nogil=True, error_model="numpy", **options)(function)
    folder = cache_dir() / "kernels" / cache_key(function.__module__)
    # Numba would fall back on a folder without the hash, and could run old code from there.
    if _can_write_to(folder):
        previous_dir = numba.config.CACHE_DIR
        numba.config.CACHE_DIR = str(folder)
        try:
            with suppress(RuntimeError):  # The disk is full.
                compiled._cache = _OptionalCache(function)
        finally:
            numba.config.CACHE_DIR = previous_dir
    else:
        warn_once(
            f"cannot write to {cache_dir()}, so kernels are compiled anew each time; "
            "set XDG_CACHE_HOME"
        )
    return compiled


@cache
def _can_write_to(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder):
            return True
    except OSError:
        return False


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
