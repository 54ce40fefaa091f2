"""Meshes and point clouds, in metres with z up, read through Open3D."""

import math
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import IO

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.errors import InputError
from steap_ros.mapping.floor import model_floor
from steap_ros.mapping.formats.voxelization import solid_from_triangles
from steap_ros.mapping.grid import FLOOR, Grid
from steap_ros.mapping.sizing import grid_over, usual_resolution
from steap_ros.mapping.world import WALL_HEIGHT

_MESHES, _CLOUDS = (
    (".ply", ".stl", ".obj", ".off", ".gltf", ".glb", ".fbx"),
    (".ply", ".pcd", ".xyz", ".pts"),
)
MODEL_SUFFIXES = tuple(dict.fromkeys(_MESHES + _CLOUDS))
_MARGIN = 2.0  # metres of free space around a model that has no floor
_MIN_ROOM = 2.0  # cubic metres; a smaller cavity is filled


def read_model(
    path: Path, resolution: float | None = None, floor: float | None = None
) -> tuple[Grid, FloatArray, FloatArray]:
    """The grid, and which of its cells are occupied and which unknown: none. A floor is left out."""
    points, triangles = _read_geometry(path)
    try:
        grid, occupied = _to_cells(points, triangles, resolution, floor)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return grid, occupied, np.zeros(grid.shape, dtype=bool)


def _to_cells(
    points: FloatArray, triangles: FloatArray, resolution: float | None, floor: float | None
) -> tuple[Grid, FloatArray]:
    low, high = points.min(axis=0), points.max(axis=0)
    flat = not len(triangles) and high[2] - low[2] < 0.01
    cell = resolution or usual_resolution((high - low + _MARGIN) * [1, 1, not flat])
    start = (np.floor(low / cell) - 2) * cell
    tight = grid_over(start, high + 2 * cell, cell)
    cells = (points - tight.origin) / cell
    if len(triangles):
        solid = solid_from_triangles(cells[triangles], tight.shape, _MIN_ROOM / cell**3)
    else:
        solid = np.zeros(tight.shape, dtype=bool)
        solid[tuple(cells.astype(int).T)] = True

    floor = model_floor(tight, solid) if floor is None else floor
    margin = math.ceil(_MARGIN / cell) * cell * np.array([1, 1, not flat])
    if flat:
        solid, start[2], high[2] = solid.max(axis=2, keepdims=True), 0, 0
    if flat or floor is None:
        grid = grid_over(start - margin, high + margin, cell)
    else:  # The model is a place, and ends where its floor does.
        bottom = math.floor((floor + FLOOR) / cell + 0.5) * cell
        grid = grid_over(
            np.append(start[:2], bottom),
            np.append(high[:2], max(high[2], floor + WALL_HEIGHT)),
            cell,
        )
    before = np.rint((start - grid.origin) / cell).astype(int)
    solid = solid[:, :, max(-before[2], 0) :]
    widths = [
        (max(n, 0), max(size - max(n, 0) - have, 0))
        for n, size, have in zip(before, grid.shape, solid.shape, strict=True)
    ]
    return grid, np.ascontiguousarray(np.pad(solid, widths)[tuple(map(slice, grid.shape))])


def _read_geometry(path: Path) -> tuple[FloatArray, FloatArray]:
    """(N, 3) finite points, and (M, 3) indices of triangles' corners; none for a cloud."""
    try:
        with path.open("rb") as file:
            file.read(1)
        import open3d  # Late: it is optional, and slow to import.
    except OSError as error:
        raise InputError(f"{path}: {str(error.strerror).lower()}") from None
    except ImportError as error:
        raise InputError(
            f"{path}: meshes and clouds need Open3D ({error}): pip install open3d-cpu, and "
            "apt install libusb-1.0-0 libgl1 libegl1 libgomp1"
        ) from None
    suffix, points, triangles = path.suffix.lower(), np.empty((0, 3)), np.empty((0, 3), dtype=int)
    with _captured_output() as output:
        try:
            if suffix in _MESHES:
                # The plain reader drops an OBJ's polygons without a word.
                plain = suffix in (".ply", ".off")
                mesh = (
                    open3d.io.read_triangle_mesh(path)
                    if plain
                    else open3d.t.io.read_triangle_mesh(path).to_legacy()
                )
                points, triangles = np.array(mesh.vertices), np.array(mesh.triangles)
            else:
                points = np.array(open3d.io.read_point_cloud(path).points)
        except (RuntimeError, IndexError, ValueError, MemoryError):
            points = np.empty((0, 3))
        sys.stdout.flush()
        output.seek(0)
        failed = (
            b"failed" in output.read()
        )  # Open3D only logs that, and returns what it has read so far.
    finite = np.isfinite(points.sum(axis=1))
    if failed or not finite.any() or not ((triangles >= 0) & (triangles < len(points))).all():
        raise InputError(f"{path}: not a mesh or a cloud, or empty, damaged or cut short")
    if not len(triangles):
        return points[finite], triangles
    if not finite[triangles].all():
        raise InputError(f"{path}: a corner of a triangle is NaN or infinite")
    used, corners = np.unique(triangles, return_inverse=True)
    return points[used], corners.reshape(-1, 3)


@contextmanager
def _captured_output() -> Iterator[IO[bytes]]:
    """Open3D logs through sys.stdout, and its parsers write to the process's own streams."""
    sys.stdout.flush()
    with tempfile.TemporaryFile("w+b") as file, open(file.fileno(), "w", closefd=False) as text:
        before = os.dup(1), os.dup(2)
        try:
            os.dup2(file.fileno(), 1)
            os.dup2(file.fileno(), 2)
            with redirect_stdout(text):
                yield file
        finally:
            for number, copy in enumerate(before, start=1):
                os.dup2(copy, number)
                os.close(copy)
