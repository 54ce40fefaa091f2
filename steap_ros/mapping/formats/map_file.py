"""Our own map file: a compressed NumPy archive of the evidence, so that mapping can go on from it."""

import math
import os
import tokenize
import zipfile
import zlib
from pathlib import Path

import numpy as np
from numpy.lib import format as npy

from steap_ros.arrays import FloatArray
from steap_ros.errors import InputError
from steap_ros.files import reading, replacing
from steap_ros.mapping.fusion.occupancy import OccupancyGrid
from steap_ros.mapping.grid import Grid

VERSION = 1
_CHUNK = 1 << 22  # bytes
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    ValueError,
    RuntimeError,
    SyntaxError,
    tokenize.TokenError,
)


def save_occupancy(path: Path, occupancy: OccupancyGrid) -> None:
    """Write the file whole or not at all."""
    grid = occupancy.grid
    arrays = {
        "steap_map_version": np.array(VERSION, dtype="<i8"),
        "shape": np.array(grid.shape, dtype="<i8"),
        "origin": np.array([*grid.origin, grid.yaw], dtype="<f8"),
        "resolution": np.array(grid.resolution, dtype="<f8"),
        "accuracy": np.array(occupancy.accuracy, dtype="<f8"),
        "log_odds": occupancy.backend.read(occupancy.log_odds),
        "offsets": occupancy.backend.read(occupancy.offsets),
    }
    if occupancy.returns.any():
        arrays["returns"] = occupancy.returns
    with replacing(path) as draft, draft.open("wb") as file:
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=2) as archive:
            for name, values in arrays.items():
                with archive.open(f"{name}.npy", "w") as member:
                    npy.write_array(member, values, version=(1, 0), allow_pickle=False)
        file.flush()
        os.fsync(file.fileno())


def read_occupancy(path: Path) -> OccupancyGrid:
    """Sizes are checked before anything of that size is unpacked."""
    with reading(path):
        try:
            with zipfile.ZipFile(path) as archive:
                return _read(archive)
        except InputError:
            raise
        except _DAMAGE:
            raise InputError("not a map file, or damaged or cut short") from None


def _read(archive: zipfile.ZipFile) -> OccupancyGrid:
    version = int(_fill(archive, "steap_map_version", np.empty((), "<i8")))
    if version != VERSION:
        raise InputError(f"a map file of version {version}; this steap_ros reads version {VERSION}")
    nx, ny, nz = _fill(archive, "shape", np.empty(3, "<i8")).tolist()
    x, y, z, yaw = _fill(archive, "origin", np.empty(4, "<f8")).tolist()
    resolution, accuracy = (
        float(_fill(archive, name, np.empty((), "<f8"))) for name in ("resolution", "accuracy")
    )
    if not (
        math.isfinite(x + y + z + yaw)
        and 0 < resolution < 1e3
        and 0 < accuracy < 1e3
        and min(nx, ny, nz) > 0
    ):
        raise InputError("its shape, origin, resolution or accuracy is not a usable number")
    occupancy = OccupancyGrid(Grid((x, y, z), yaw, resolution, (nx, ny, nz)))
    occupancy.accuracy = accuracy
    _fill(archive, "log_odds", occupancy.log_odds)
    _fill(archive, "offsets", occupancy.offsets)
    if "returns.npy" in archive.namelist():
        _fill(archive, "returns", occupancy.returns)
    return occupancy


def _fill(archive: zipfile.ZipFile, name: str, values: FloatArray) -> FloatArray:
    """Unpack an array into `values`, whose shape and type it must have."""
    if f"{name}.npy" not in archive.namelist():
        raise InputError(f"not a map file of steap_ros: it has no '{name}'")
    with archive.open(f"{name}.npy") as member:
        npy.read_magic(member)
        if npy.read_array_header_1_0(member) != (values.shape, False, values.dtype):
            raise InputError(
                f"its '{name}' should be an array of {values.dtype} with the shape {values.shape}"
            )
        space = values.reshape(-1).view(np.uint8)
        for start in range(0, len(space), _CHUNK):
            size = min(_CHUNK, len(space) - start)
            if len(data := member.read(size)) < size:
                raise EOFError
            if (chunk := np.frombuffer(data, np.uint8)).any() or space[start : start + size].any():
                space[start : start + size] = (
                    chunk  # Pages of zeros that are never written take no memory.
                )
    return values
