"""The map file of steap_ros: a compressed NumPy archive of an occupancy grid.

It holds the evidence and not the distance fields, so that mapping can continue from it.
"""

import math
import os
import tokenize
import zipfile
import zlib
from pathlib import Path
from typing import TypeVar

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from steap_ros.errors import InputError
from steap_ros.files import atomic_write, errors_naming_file
from steap_ros.mapping.fusion.occupancy import OccupancyGrid
from steap_ros.mapping.grid import Grid

_Scalar = TypeVar("_Scalar", bound=np.generic)

FORMAT_VERSION = 1
_CHUNK_SIZE = 1 << 22  # bytes
_MIN_ACCURACY = 1e-6  # metres
_MAX_ACCURACY = 1e3
# What zipfile and NumPy's header parser raise for a damaged file.
_CORRUPTION_ERRORS = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    ValueError,
    RuntimeError,
    SyntaxError,
    tokenize.TokenError,
)


def save_occupancy(path: Path, occupancy: OccupancyGrid) -> None:
    """Write a map file atomically: it is replaced whole or not at all."""
    grid = occupancy.grid
    arrays: dict[str, NDArray[np.generic]] = {
        "steap_map_version": np.array(FORMAT_VERSION, dtype="<i8"),
        "shape": np.array(grid.shape, dtype="<i8"),
        "origin": np.array([*grid.origin, grid.yaw], dtype="<f8"),
        "resolution": np.array(grid.resolution, dtype="<f8"),
        "accuracy": np.array(occupancy.accuracy, dtype="<f8"),
        "log_odds": occupancy.backend.read(occupancy.log_odds),
        "offsets": occupancy.backend.read(occupancy.offsets),
    }
    if occupancy.return_sums.any():
        arrays["returns"] = occupancy.return_sums
    with atomic_write(path) as temporary, temporary.open("wb") as file:
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=2) as archive:
            for name, values in arrays.items():
                with archive.open(f"{name}.npy", "w") as member:
                    npy.write_array(member, values, version=(1, 0), allow_pickle=False)
        file.flush()
        os.fsync(file.fileno())


def read_occupancy(path: Path) -> OccupancyGrid:
    """Read a map file. Each size is checked before anything of that size is unpacked."""
    with errors_naming_file(path):
        try:
            with zipfile.ZipFile(path) as archive:
                return _read_archive(archive)
        except InputError:
            raise
        except _CORRUPTION_ERRORS:
            raise InputError("not a map file, or damaged or cut short") from None


def _read_archive(archive: zipfile.ZipFile) -> OccupancyGrid:
    version = int(_read_into(archive, "steap_map_version", np.empty((), "<i8")))
    if version != FORMAT_VERSION:
        raise InputError(
            f"a map file of version {version}; this steap_ros reads version {FORMAT_VERSION}"
        )
    nx, ny, nz = _read_into(archive, "shape", np.empty(3, "<i8")).tolist()
    x, y, z, yaw = _read_into(archive, "origin", np.empty(4, "<f8")).tolist()
    resolution = float(_read_into(archive, "resolution", np.empty((), "<f8")))
    accuracy = float(_read_into(archive, "accuracy", np.empty((), "<f8")))
    is_usable = (
        math.isfinite(x + y + z + yaw)
        and resolution > 0
        and _MIN_ACCURACY <= accuracy < _MAX_ACCURACY
        and min(nx, ny, nz) > 0
    )
    if not is_usable:
        raise InputError("its shape, origin, resolution or accuracy is not a usable number")

    occupancy = OccupancyGrid(Grid((x, y, z), yaw, resolution, (nx, ny, nz)))
    occupancy.accuracy = accuracy
    _read_into(archive, "log_odds", occupancy.log_odds)
    _read_into(archive, "offsets", occupancy.offsets)
    if "returns.npy" in archive.namelist():
        _read_into(archive, "returns", occupancy.return_sums)
    return occupancy


def _read_into(archive: zipfile.ZipFile, name: str, values: NDArray[_Scalar]) -> NDArray[_Scalar]:
    """Unpack an array into `values`, whose shape and dtype it must have, and return `values`."""
    if f"{name}.npy" not in archive.namelist():
        raise InputError(f"not a map file of steap_ros: it has no '{name}'")
    with archive.open(f"{name}.npy") as member:
        npy.read_magic(member)
        shape, fortran_order, dtype = npy.read_array_header_1_0(member)
        if shape != values.shape or fortran_order or dtype != values.dtype:
            raise InputError(
                f"its '{name}' should be an array of {values.dtype} with the shape {values.shape}"
            )
        all_bytes = values.reshape(-1).view(np.uint8)
        for start in range(0, len(all_bytes), _CHUNK_SIZE):
            target = all_bytes[start : start + _CHUNK_SIZE]
            chunk = np.frombuffer(member.read(len(target)), np.uint8)
            if len(chunk) < len(target):
                raise EOFError
            # Pages of zeros take no memory for as long as they are never written.
            if chunk.any() or target.any():
                target[:] = chunk
    return values
