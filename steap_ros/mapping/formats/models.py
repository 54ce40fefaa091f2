"""Parsing the file of a mesh or a point cloud with Open3D, within limits of memory and time."""

import os
import re
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from types import ModuleType
from typing import IO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from steap_ros.arrays import FloatArray
from steap_ros.confinement import Caps, ConfinementError, call_confined
from steap_ros.errors import InputError
from steap_ros.files import errors_naming_file
from steap_ros.resources import install_command

MAX_BYTES = 4_000_000_000
MAX_TRIANGLES = 20_000_000
MAX_POINTS = 100_000_000

MESH_SUFFIXES = (".ply", ".stl", ".obj", ".off", ".gltf", ".glb", ".fbx")
CLOUD_SUFFIXES = (".ply", ".pcd", ".xyz", ".pts")
# A small file of these kinds may stand for much, by compression, instances or other files.
_SCENE_SUFFIXES = (".gltf", ".glb", ".fbx")

# What reading may take: so much for any file, and more for each of its bytes.
_BASE_MEMORY = 500e6  # bytes
_BASE_SCENE_MEMORY = 3e9
_MEMORY_PER_BYTE = 40
_MAX_MEMORY = 16e9
_BASE_SECONDS = 60.0
_SECONDS_PER_BYTE = 1e-6

_TEXT_PCD_HEADER = re.compile(rb".*?^DATA ascii\s", re.DOTALL | re.MULTILINE)
_MAX_HEADER_BYTES = 10_000
_DAMAGED = "not a mesh or a cloud, or empty, damaged or cut short"


class Model(NamedTuple):
    """A mesh or a cloud."""

    points: FloatArray  # (N, 3)
    triangles: NDArray[np.integer]  # (M, 3) indices of points; a cloud has none


def read_model(path: Path) -> Model:
    """Read and check a model. All its points are finite, and a mesh has no unused ones."""
    with errors_naming_file(path):
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size
        if size > MAX_BYTES:
            raise InputError(f"larger than the limit of {MAX_BYTES / 1e9:g} GB")
        is_scene = path.suffix.lower() in _SCENE_SUFFIXES
        memory = (_BASE_SCENE_MEMORY if is_scene else _BASE_MEMORY) + _MEMORY_PER_BYTE * size
        caps = Caps(_BASE_SECONDS + _SECONDS_PER_BYTE * size, min(memory, _MAX_MEMORY))
        try:
            return call_confined(_read_checked, path, caps=caps, library="open3d")
        except ConfinementError as error:
            raise InputError(
                f"reading its {size:,} bytes {error}; does the file claim more than it holds?"
            ) from None


def _read_checked(path: Path) -> Model:
    open3d = _import_open3d()
    with _captured_output() as output:
        points, triangles = _parse(open3d, path)
        sys.stdout.flush()
        output.seek(0)
        # Open3D only logs a failure, and returns what it has read so far.
        if b"failed" in output.read():
            raise InputError(_DAMAGED)
    for name, count, limit in (
        ("triangles", len(triangles), MAX_TRIANGLES),
        ("points", len(points), MAX_POINTS),
    ):
        if count > limit:
            raise InputError(f"it has {count:,} {name}, and the limit is {limit:,}")
    finite = np.isfinite(points.sum(axis=1))
    indices_are_valid = ((triangles >= 0) & (triangles < len(points))).all()
    if not finite.any() or not indices_are_valid or _lacks_rows(path, len(points)):
        raise InputError(_DAMAGED)
    if not len(triangles):
        return Model(points[finite], triangles)
    if not finite[triangles].all():
        raise InputError("a corner of a triangle is NaN or infinite")
    is_used = np.zeros(len(points), dtype=bool)
    is_used[triangles] = True
    new_indices = np.cumsum(is_used, dtype=np.int32) - 1
    return Model(points[is_used], new_indices[triangles])


def _import_open3d() -> ModuleType:
    try:
        import open3d
    except (ImportError, OSError) as error:
        raise InputError(
            f"meshes and clouds need Open3D ({error}): {install_command('meshes')}, and "
            "apt install libusb-1.0-0 libgl1 libegl1 libgomp1"
        ) from None
    return open3d


def _parse(open3d: ModuleType, path: Path) -> Model:
    """What Open3D reads from a file, or an empty model if it raises an error."""
    suffix = path.suffix.lower()
    no_triangles = np.empty((0, 3), dtype=int)
    try:
        if suffix not in MESH_SUFFIXES:
            return Model(np.asarray(open3d.io.read_point_cloud(path).points), no_triangles)
        if suffix in (".ply", ".off"):
            mesh = open3d.io.read_triangle_mesh(path)
        else:  # The legacy reader silently drops an OBJ's polygons.
            mesh = open3d.t.io.read_triangle_mesh(path).to_legacy()
        return Model(np.asarray(mesh.vertices), np.asarray(mesh.triangles))
    except (RuntimeError, IndexError, ValueError):
        return Model(np.empty((0, 3)), no_triangles)


def _lacks_rows(path: Path, point_count: int) -> bool:
    """Whether a PTS or a PCD text has fewer rows than it claims. Open3D makes the others up."""
    suffix = path.suffix.lower()
    with path.open("rb") as file:
        if suffix == ".pts":
            file.readline()
        elif suffix == ".pcd" and (header := _TEXT_PCD_HEADER.match(file.read(_MAX_HEADER_BYTES))):
            file.seek(header.end())
        else:
            return False
        return sum(1 for line in file if not line.isspace()) < point_count


@contextmanager
def _captured_output() -> Iterator[IO[bytes]]:
    """Send all output to a temporary file.

    Open3D logs through `sys.stdout`, and its parsers write to the process's own streams.
    """
    sys.stdout.flush()
    with tempfile.TemporaryFile("w+b") as file, open(file.fileno(), "w", closefd=False) as text:
        originals = {descriptor: os.dup(descriptor) for descriptor in (1, 2)}
        try:
            for descriptor in originals:
                os.dup2(file.fileno(), descriptor)
            with redirect_stdout(text):
                yield file
        finally:
            for descriptor, original in originals.items():
                os.dup2(original, descriptor)
                os.close(original)
