"""Access to an NVIDIA GPU through CuPy, which only holds memory and launches our own kernels.

No other module imports CuPy.
"""

import ctypes
import importlib
import importlib.util
import math
from collections.abc import Callable, Sequence
from types import ModuleType
from typing import Any, Literal, TypeVar

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from steap_ros.errors import InputError
from steap_ros.resources import install_command

BackendChoice = Literal["auto", "cpu", "cuda"]
BackendArray = Any  # an array in a backend's own memory: NumPy's on the CPU, CuPy's on a GPU
_Backend = TypeVar("_Backend")

# Without fused multiply-adds, the GPU rounds as the CPU does.
NVRTC_OPTIONS = ("--std=c++17", "--fmad=false")
_THREADS_PER_BLOCK = 128
_MAX_ERROR_LENGTH = 400  # characters of a message from CuPy that are shown
_PRELUDE = """
// Every kernel takes the number of its threads first, and gives each thread one item.
#define KERNEL extern "C" __global__ void
#define ITEM(n) const int n = blockIdx.x * blockDim.x + threadIdx.x; if (n >= threads) return
"""


def cuda_source(texts: Sequence[str], **constants: float) -> str:
    """Join pieces of CUDA C, after a definition of each constant that they share with Python."""
    definitions = [
        f"[[maybe_unused]] constexpr auto {name} = {value!r};" for name, value in constants.items()
    ]
    return "\n".join([_PRELUDE, *definitions, *texts])


def pack_struct(dtype: DTypeLike, *members: ArrayLike) -> NDArray[np.void]:
    """Pack numbers of one type into a C struct, which a kernel takes by value."""
    numbers = np.concatenate(members, axis=None).astype(dtype)
    return numbers.view([("numbers", dtype, numbers.shape)])


class Device:
    """The current GPU, with one CUDA program compiled for it."""

    def __init__(self, cupy: ModuleType, source: str) -> None:
        self._cupy = cupy
        self._kernels: dict[str, Any] = {}
        runtime = cupy.cuda.runtime
        self.name: str = runtime.getDeviceProperties(runtime.getDevice())["name"].decode()
        self._module = cupy.RawModule(code=source, options=NVRTC_OPTIONS)
        self._module.compile()

    def empty(self, shape: tuple[int, ...], dtype: DTypeLike) -> BackendArray:
        """Allocate an uninitialized array on the device, or raise `InputError` if it is full."""
        try:
            return self._cupy.empty(shape, dtype)
        except MemoryError:
            size = math.prod(shape) * np.dtype(dtype).itemsize
            raise InputError(
                f"{self.name} has no room for another {size / 1e6:,.0f} MB; use the cpu backend"
            ) from None

    def upload(self, values: NDArray[np.generic]) -> BackendArray:
        """Copy an array to the device, in C order. The result's `get` method copies it back."""
        on_device = self.empty(values.shape, values.dtype)
        on_device.set(values)
        return on_device

    def launch(self, name: str, threads: int, *arguments: Any) -> None:
        """Queue a kernel on the given number of threads.

        Python's int and float are passed as C's int and double. Every other argument must already
        have the type of the kernel's parameter.
        """
        if name not in self._kernels:
            self._kernels[name] = self._module.get_function(name)
        if threads:
            blocks = math.ceil(threads / _THREADS_PER_BLOCK)
            c_arguments = (np.int32(threads), *map(_with_c_type, arguments))
            self._kernels[name]((blocks,), (_THREADS_PER_BLOCK,), c_arguments)

    def synchronize(self) -> None:
        """Block until all queued kernels have run."""
        self._cupy.cuda.runtime.deviceSynchronize()


def _with_c_type(argument: object) -> object:
    if type(argument) is int:
        return np.int32(argument)
    if type(argument) is float:
        return np.float64(argument)
    return argument


def load_nvrtc() -> None:
    """Load NVIDIA's compiler, whose wheel CuPy 13, the last for NumPy 1, does not find itself."""
    if importlib.util.find_spec("cuda") and importlib.util.find_spec("cuda.pathfinder"):
        importlib.import_module("cuda.pathfinder").load_nvidia_dynamic_lib("nvrtc")


def load_cupy() -> ModuleType:
    """Import CuPy if it has a GPU to use. Otherwise an `InputError` names what is missing."""
    missing = []
    if importlib.util.find_spec("cupy") is None:
        missing.append(f"CuPy is not installed ({install_command('cuda')})")
    try:
        ctypes.CDLL("libcuda.so.1")  # Checking this first spares most machines the import.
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


def select_backend(
    choice: BackendChoice,
    cpu_backend: _Backend,
    make_cuda_backend: Callable[[ModuleType], _Backend],
    matches_cpu: Callable[[_Backend], bool],
) -> tuple[_Backend, str]:
    """Return the backend to use, and a line for the log that says which it is.

    `make_cuda_backend` is given the CuPy module, and `matches_cpu` tests its result on a trial
    scene. If either fails, "auto" falls back on the CPU, and "cuda" raises `InputError`.
    """
    if choice == "cpu":
        return cpu_backend, "backend: cpu"
    try:
        cuda_backend = make_cuda_backend(load_cupy())
        if matches_cpu(cuda_backend):
            return cuda_backend, "backend: cuda"
        cause = "its result on a trial scene differs from the CPU's"
    except InputError as error:
        cause = str(error)
    except Exception as error:  # The driver, compiler and loader share no narrower base class.
        one_line = " ".join(str(error).split())
        cause = f"CuPy failed with {type(error).__name__}: {one_line[:_MAX_ERROR_LENGTH]}"
    if choice == "cuda":
        raise InputError(f"the cuda backend cannot be used: {cause}")
    return cpu_backend, f"backend: cpu, since {cause}"
