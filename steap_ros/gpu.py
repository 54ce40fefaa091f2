"""A GPU through CuPy, which only holds memory and runs our own kernels. Nothing else imports CuPy."""

import ctypes
import importlib
import importlib.util
import math
from collections.abc import Callable, Sequence
from types import ModuleType
from typing import Any, Literal, TypeVar

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from steap_ros.arrays import FloatArray
from steap_ros.errors import InputError
from steap_ros.resources import install_command

Choice = Literal["auto", "cpu", "cuda"]
Held = Any  # an array where a backend keeps it: NumPy's or CuPy's

OPTIONS = ("--std=c++17", "--fmad=false")  # Without fused multiply-adds, rounding is the CPU's.
_BLOCK = 128  # threads
_PRELUDE = """
// Every kernel takes the number of its threads first, and gives each thread one item.
#define KERNEL extern "C" __global__ void
#define ITEM(n) const int n = blockIdx.x * blockDim.x + threadIdx.x; if (n >= threads) return
"""
_T = TypeVar("_T")


def program(texts: Sequence[str], **constants: float) -> str:
    """CUDA C from its parts, with constants that it shares with Python."""
    lines = [
        f"[[maybe_unused]] constexpr auto {name} = {value!r};" for name, value in constants.items()
    ]
    return "\n".join([_PRELUDE, *lines, *texts])


def struct(dtype: DTypeLike, *members: ArrayLike) -> FloatArray:
    """Numbers of one type as a C struct, which a kernel takes by value."""
    numbers = np.concatenate(members, axis=None).astype(dtype)
    return numbers.view([("numbers", dtype, numbers.shape)])


class Device:
    """The current GPU, with a program compiled for it."""

    def __init__(self, cupy: ModuleType, source: str) -> None:
        self._cupy, self._kernels = cupy, dict[str, Any]()
        self.name: str = cupy.cuda.runtime.getDeviceProperties(cupy.cuda.runtime.getDevice())[
            "name"
        ].decode()
        self._module = cupy.RawModule(code=source, options=OPTIONS)
        self._module.compile()

    def empty(self, shape: tuple[int, ...], dtype: DTypeLike) -> Held:
        try:
            return self._cupy.empty(shape, dtype)
        except MemoryError:
            size = math.prod(shape) * np.dtype(dtype).itemsize
            raise InputError(
                f"{self.name} has no room for another {size / 1e6:,.0f} MB; use the cpu backend"
            ) from None

    def put(self, values: FloatArray) -> Held:
        """A copy on the device, in C order. Its `get` copies it back."""
        held = self.empty(values.shape, values.dtype)
        held.set(values)
        return held

    def run(self, name: str, threads: int, *arguments: Any) -> None:
        """Queue a kernel. Python's int and float go as C's int and double; all else must have the kernel's type."""
        if name not in self._kernels:
            self._kernels[name] = self._module.get_function(name)
        typed = [
            np.int32(a) if type(a) is int else np.float64(a) if type(a) is float else a
            for a in arguments
        ]
        if threads:
            self._kernels[name]((-(-threads // _BLOCK),), (_BLOCK,), (np.int32(threads), *typed))

    def wait(self) -> None:
        """Until all that is queued has run."""
        self._cupy.cuda.runtime.deviceSynchronize()


def load_nvrtc() -> None:
    """CuPy 13, the last for NumPy 1, does not find the compiler's wheel by itself."""
    if importlib.util.find_spec("cuda") and importlib.util.find_spec("cuda.pathfinder"):
        importlib.import_module("cuda.pathfinder").load_nvidia_dynamic_lib("nvrtc")


def load_cupy() -> ModuleType:
    """CuPy, if it has a GPU. Otherwise an `InputError` names what is missing."""
    missing = []
    if importlib.util.find_spec("cupy") is None:
        missing.append(f"CuPy is not installed ({install_command('cuda')})")
    try:
        ctypes.CDLL("libcuda.so.1")  # Asking this first spares most machines the import.
    except OSError:
        missing.append("there is no NVIDIA GPU with a driver (libcuda.so.1 was not found)")
    if missing:
        raise InputError(", and ".join(missing))
    load_nvrtc()
    cupy = importlib.import_module("cupy")
    try:
        cupy.cuda.runtime.getDeviceCount()
    except cupy.cuda.runtime.CUDARuntimeError as error:
        raise InputError(f"CuPy finds no GPU that it can use ({error})") from None
    return cupy


def choose(
    choice: Choice, cpu: _T, cuda: Callable[[ModuleType], _T], agrees: Callable[[_T], bool]
) -> tuple[_T, str]:
    """The backend to use, and a line that says which. `cuda` makes one from CuPy, and `agrees` tries it out."""
    if choice == "cpu":
        return cpu, "backend: cpu"
    try:
        backend = cuda(load_cupy())
        if agrees(backend):
            return backend, "backend: cuda"
        cause = "its result on a trial scene differs from the CPU's"
    except InputError as error:
        cause = str(error)
    except (
        Exception
    ) as error:  # The driver, the compiler and the loader have no narrower base in common.
        cause = f"CuPy failed with {type(error).__name__}: {' '.join(str(error).split())[:400]}"
    if choice == "cuda":
        raise InputError(f"the cuda backend cannot be used: {cause}")
    return cpu, f"backend: cpu, since {cause}"
