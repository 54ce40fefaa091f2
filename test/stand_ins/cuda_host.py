"""A stand-in for the few calls of CuPy that steap_ros makes. It runs the kernels on the host.

It is stricter than CuPy: an argument must have exactly its parameter's type, new memory holds
garbage, and a write just outside an array is noticed.
"""

import ctypes
import math
import re
import subprocess
import tempfile
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import numpy as np

_GUARD_SIZE = 1024  # bytes before and after each array
_GARBAGE = 0xA5
_HEADER = Path(__file__).with_suffix(".h")
_COMPILER = ["c++", "-std=c++17", "-O1", "-ffp-contract=off", "-shared", "-fPIC"]
_WARNINGS = ["-Wall", "-Wextra", "-Werror"]

bytes_copied = {"to_device": 0, "to_host": 0}


class ndarray:
    """Device memory. It has no arithmetic or indexing, and NumPy cannot take it for an array."""

    def __init__(self, shape, dtype):
        self.shape = tuple(map(int, shape))
        self.dtype = np.dtype(dtype)
        size = math.prod(shape) * self.dtype.itemsize
        self._memory = np.full(size + 2 * _GUARD_SIZE, _GARBAGE, np.uint8)
        self._values = self._memory[_GUARD_SIZE:-_GUARD_SIZE].view(dtype).reshape(shape)

    def __array__(self, dtype=None, copy=None):
        raise TypeError("device memory is not a NumPy array: call get")

    def __eq__(self, other):
        raise TypeError("device memory cannot be compared")

    def set(self, arr):
        assert isinstance(arr, np.ndarray)
        assert arr.shape == self.shape
        assert arr.dtype == self.dtype
        self._values[...] = arr
        bytes_copied["to_device"] += arr.nbytes

    def get(self):
        bytes_copied["to_host"] += self._values.nbytes
        return self._values.copy()

    def address(self):
        return self._memory.ctypes.data + _GUARD_SIZE

    def guards_are_intact(self):
        before, after = self._memory[:_GUARD_SIZE], self._memory[-_GUARD_SIZE:]
        return (before == _GARBAGE).all() and (after == _GARBAGE).all()


def empty(shape, dtype):
    return ndarray(shape, dtype)


def kernel_names(code):
    return re.findall(r"^KERNEL (\w+)", code, re.MULTILINE)


@cache
def _compile(code):
    """Build CUDA source as a shared library for the host, and load it."""
    exports = "".join(f"\nEXPORT({name})" for name in kernel_names(code))
    with tempfile.TemporaryDirectory() as folder:
        library = f"{folder}/kernels.so"
        command = [*_COMPILER, *_WARNINGS, "-include", _HEADER, "-xc++", "-", "-o", library]
        subprocess.run(command, input=code + exports, text=True, check=True)
        return ctypes.CDLL(library)


def _as_parameter(argument, parameter_type):
    """Check an argument's type, and return an array of the bytes that the kernel is given."""
    if parameter_type.startswith("*"):
        assert isinstance(argument, ndarray), f"{type(argument)} for {parameter_type}"
        accepted = ("*", f"*{argument.dtype.str[1:]}")  # A lone star is a void pointer.
        assert parameter_type in accepted, f"{argument.dtype} for {parameter_type}"
        return np.array(argument.address(), np.uintp)
    assert isinstance(argument, np.ndarray | np.generic), f"{type(argument)} for {parameter_type}"
    assert argument.size == 1, f"{argument.size} values for {parameter_type}"
    assert argument.dtype.str[1:] == parameter_type, f"{argument.dtype} for {parameter_type}"
    return np.array(argument)


class RawModule:
    def __init__(self, *, code, options):
        self._code = code

    def compile(self):
        _compile(self._code)

    def get_function(self, name):
        library = _compile(self._code)
        launch = getattr(library, f"launch_{name}")
        signature = getattr(library, f"signature_{name}")
        signature.restype = ctypes.c_char_p
        parameter_types = signature().decode().split()

        def kernel(grid, block, args):
            (blocks,), (threads,) = grid, block
            assert 0 < blocks < 2**31
            assert 0 < threads <= 1024
            values = [_as_parameter(*pair) for pair in zip(args, parameter_types, strict=True)]
            addresses = (ctypes.c_void_p * len(values))(*(value.ctypes.data for value in values))
            launch(blocks, threads, addresses)
            for argument in args:
                if isinstance(argument, ndarray):
                    assert argument.guards_are_intact(), name

        return kernel


cuda = SimpleNamespace(
    runtime=SimpleNamespace(
        getDevice=lambda: 0,
        getDeviceProperties=lambda device: {"name": b"the host"},
        deviceSynchronize=lambda: None,
    )
)
