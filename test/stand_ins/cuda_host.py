"""A stand-in for the few calls of CuPy that the product makes, which runs the kernels' source on the host.

It is stricter than CuPy: an argument must have exactly its parameter's type, new memory holds rubbish, and a write
just outside an array is noticed.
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

_GUARD, _RUBBISH = 1024, 0xA5
_FLAGS = [
    "-std=c++17",
    "-O1",
    "-ffp-contract=off",
    "-Wall",
    "-Wextra",
    "-Werror",
    "-shared",
    "-fPIC",
]

traffic = {"set": 0, "get": 0}  # bytes to and from the device


class ndarray:
    """Device memory. It has no arithmetic and no indexing, and NumPy cannot take it for an array."""

    def __init__(self, shape, dtype):
        self.shape, self.dtype = tuple(map(int, shape)), np.dtype(dtype)
        self.memory = np.full(
            math.prod(shape) * self.dtype.itemsize + 2 * _GUARD, _RUBBISH, np.uint8
        )
        self._values = self.memory[_GUARD:-_GUARD].view(dtype).reshape(shape)

    def __array__(self, dtype=None, copy=None):
        raise TypeError("device memory is not a NumPy array: call get")

    def __eq__(self, other):
        raise TypeError("device memory cannot be compared")

    def set(self, arr):
        assert isinstance(arr, np.ndarray) and (arr.shape, arr.dtype) == (self.shape, self.dtype)
        self._values[...] = arr
        traffic["set"] += arr.nbytes

    def get(self):
        traffic["get"] += self._values.nbytes
        return self._values.copy()


def empty(shape, dtype):
    return ndarray(shape, dtype)


def kernel_names(code):
    return re.findall(r"^KERNEL (\w+)", code, re.MULTILINE)


@cache
def _library(code):
    exports = "".join(f"\nEXPORT({name})" for name in kernel_names(code))
    with tempfile.TemporaryDirectory() as folder:
        command = [
            "c++",
            *_FLAGS,
            "-include",
            Path(__file__).with_suffix(".h"),
            "-xc++",
            "-",
            "-o",
            f"{folder}/k.so",
        ]
        subprocess.run(command, input=code + exports, text=True, check=True)
        return ctypes.CDLL(f"{folder}/k.so")


def _bytes(argument, parameter):
    """What the kernel is given for this argument."""
    if parameter.startswith("*"):
        assert isinstance(argument, ndarray), f"{type(argument)} for {parameter}"
        assert parameter[1:] in ("", argument.dtype.str[1:]), f"{argument.dtype} for {parameter}"
        return np.array(argument.memory.ctypes.data + _GUARD, np.uintp)
    assert isinstance(argument, np.ndarray | np.generic) and argument.size == 1, (
        f"{type(argument)} for {parameter}"
    )
    assert argument.dtype.str[1:] == parameter, f"{argument.dtype} for {parameter}"
    return np.array(argument)


class RawModule:
    def __init__(self, *, code, options):
        self._code = code

    def compile(self):
        _library(self._code)

    def get_function(self, name):
        signature, launch = (
            getattr(_library(self._code), f"{what}_{name}") for what in ("signature", "launch")
        )
        signature.restype = ctypes.c_char_p
        parameters = signature().decode().split()

        def kernel(grid, block, args):
            (blocks,), (threads,) = grid, block
            assert 0 < blocks < 2**31 and 0 < threads <= 1024
            values = [_bytes(*pair) for pair in zip(args, parameters, strict=True)]
            launch(
                blocks,
                threads,
                (ctypes.c_void_p * len(values))(*(value.ctypes.data for value in values)),
            )
            for memory in (argument.memory for argument in args if isinstance(argument, ndarray)):
                assert (memory[:_GUARD] == _RUBBISH).all() and (
                    memory[-_GUARD:] == _RUBBISH
                ).all(), name

        return kernel


cuda = SimpleNamespace(
    runtime=SimpleNamespace(
        getDevice=lambda: 0,
        getDeviceProperties=lambda device: {"name": b"the host"},
        deviceSynchronize=lambda: None,
    )
)
