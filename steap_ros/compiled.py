"""Compiled kernels, and the array types that they take.

Numba's cache notices a change in a kernel's own file, but not in the kernels that it calls. So each
module's cache lives in a folder named after its source and that of all the kernels it imports.
"""

import hashlib
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

import numba
from numpy.typing import NDArray

from steap_ros.resources import cache_dir

Array = NDArray[Any]
_LOOSE = {"contract", "reassoc", "nsz", "arcp"}  # NaN and infinity keep their meaning.
_F = TypeVar("_F", bound=Callable[..., Any])


@cache
def _digest(module_name: str) -> str:
    module = sys.modules[module_name]
    digest = hashlib.sha256(Path(str(module.__file__)).read_bytes())
    origins = {
        value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", None)
        for value in vars(module).values()
    }
    for name in sorted(str(name) for name in origins - {module_name} if str(name).startswith("steap_ros.")):
        if name == __name__ or {"kernel", "leaf", "inline"} & vars(sys.modules[name]).keys():
            digest.update(_digest(name).encode())
    return digest.hexdigest()[:16]


def _compile(function: _F, **options: Any) -> _F:
    before = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(cache_dir() / "kernels" / _digest(function.__module__))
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
