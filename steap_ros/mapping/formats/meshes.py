"""Reading a 3D model, which is a mesh or a point cloud in metres with z up, through Open3D."""

import math
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from types import ModuleType
from typing import IO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from steap_ros.arrays import BoolArray, FloatArray, IntArray
from steap_ros.errors import InputError
from steap_ros.mapping.floor import find_floor
from steap_ros.mapping.formats.voxelization import voxelize_mesh
from steap_ros.mapping.grid import CellIndex, CellMasks, Grid
from steap_ros.mapping.sizing import aligned_grid, default_resolution
from steap_ros.mapping.world import WALL_HEIGHT
from steap_ros.resources import install_command
from steap_ros.robot.model import MIN_OBSTACLE_HEIGHT

_MESH_SUFFIXES = (".ply", ".stl", ".obj", ".off", ".gltf", ".glb", ".fbx")
_CLOUD_SUFFIXES = (".ply", ".pcd", ".xyz", ".pts")
MESH_AND_CLOUD_SUFFIXES = tuple(dict.fromkeys(_MESH_SUFFIXES + _CLOUD_SUFFIXES))

_MARGIN = 2.0  # metres of free space around a model that has no floor
_MIN_ROOM_VOLUME = 2.0  # cubic metres; a smaller cavity is filled
_MAX_FLAT_THICKNESS = 0.01  # metres; a thinner cloud becomes a 2D map
_BORDER_CELLS = 2  # empty cells around a model while it is voxelized


class _Model(NamedTuple):
    points: FloatArray  # (N, 3)
    triangles: NDArray[np.integer]  # (M, 3) indices of points; a cloud has none


def read_mesh_or_cloud(
    path: Path, resolution: float | None = None, floor: float | None = None
) -> CellMasks:
    """Read a mesh or a cloud as occupied cells, without its floor. No cell is unknown.

    The `resolution` and the height of the `floor`, in metres, are worked out unless they are given.
    """
    model = _read_geometry(path)
    try:
        grid, occupied = _to_cells(model, resolution, floor)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return CellMasks(grid, occupied, unknown=np.zeros(grid.shape, dtype=bool))


def _to_cells(
    model: _Model, resolution: float | None, floor: float | None
) -> tuple[Grid, BoolArray]:
    """Voxelize a model on a tight grid, and then move it to the map's grid."""
    low, high = model.points.min(axis=0), model.points.max(axis=0)
    is_flat = not len(model.triangles) and high[2] - low[2] < _MAX_FLAT_THICKNESS
    mapped_axes = np.array([1, 1, 0] if is_flat else [1, 1, 1])
    resolution = resolution or default_resolution((high - low + _MARGIN) * mapped_axes)
    corner = (np.floor(low / resolution) - _BORDER_CELLS) * resolution
    tight_grid = aligned_grid(corner, high + _BORDER_CELLS * resolution, resolution)
    solid = _voxelize(model, tight_grid)

    if floor is None:
        floor = find_floor(tight_grid, solid)
    if is_flat:
        solid = solid.max(axis=2, keepdims=True)
        corner[2] = 0
        high[2] = 0
    if is_flat or floor is None:
        margin = math.ceil(_MARGIN / resolution) * resolution * mapped_axes
        grid = aligned_grid(corner - margin, high + margin, resolution)
    else:
        # A model with a floor is a place and not an object, so the map ends where the model does.
        bottom = math.floor((floor + MIN_OBSTACLE_HEIGHT) / resolution + 0.5) * resolution
        top = max(high[2], floor + WALL_HEIGHT)
        grid = aligned_grid(np.append(corner[:2], bottom), np.append(high[:2], top), resolution)
    shift = np.rint((corner - grid.origin) / resolution).astype(int)
    return grid, _pad_and_crop(solid, shift, grid.shape)


def _voxelize(model: _Model, grid: Grid) -> BoolArray:
    points = (model.points - grid.origin) / grid.resolution
    if len(model.triangles):
        min_room_cells = _MIN_ROOM_VOLUME / grid.resolution**3
        return voxelize_mesh(points[model.triangles], grid.shape, min_room_cells)
    solid = np.zeros(grid.shape, dtype=bool)
    solid[tuple(points.astype(int).T)] = True
    return solid


def _pad_and_crop(solid: BoolArray, shift: IntArray, shape: CellIndex) -> BoolArray:
    """Place a mask at the index `shift` in an array of `shape`. A negative z cuts its bottom."""
    solid = solid[:, :, max(-shift[2], 0) :]
    before = np.maximum(shift, 0)
    after = np.maximum(shape - before - solid.shape, 0)
    padded = np.pad(solid, np.column_stack([before, after]))
    return np.ascontiguousarray(padded[: shape[0], : shape[1], : shape[2]])


def _read_geometry(path: Path) -> _Model:
    """Read and check a model. All its points are finite, and a mesh has no unused ones."""
    open3d = _open3d_for(path)
    with _captured_output() as output:
        points, triangles = _parse(open3d, path)
        sys.stdout.flush()
        output.seek(0)
        # Open3D only logs a failure, and returns what it has read so far.
        failed = b"failed" in output.read()
    finite = np.isfinite(points.sum(axis=1))
    indices_are_valid = ((triangles >= 0) & (triangles < len(points))).all()
    if failed or not finite.any() or not indices_are_valid:
        raise InputError(f"{path}: not a mesh or a cloud, or empty, damaged or cut short")
    if not len(triangles):
        return _Model(points[finite], triangles)
    if not finite[triangles].all():
        raise InputError(f"{path}: a corner of a triangle is NaN or infinite")
    used, corners = np.unique(triangles, return_inverse=True)
    return _Model(points[used], corners.reshape(-1, 3))


def _open3d_for(path: Path) -> ModuleType:
    """Check that a file can be read, and then import Open3D, which is optional and slow to load."""
    try:
        with path.open("rb") as file:
            file.read(1)
        import open3d
    except OSError as error:
        raise InputError(f"{path}: {str(error.strerror).lower()}") from None
    except ImportError as error:
        raise InputError(
            f"{path}: meshes and clouds need Open3D ({error}): {install_command('meshes')}, and "
            "apt install libusb-1.0-0 libgl1 libegl1 libgomp1"
        ) from None
    return open3d


def _parse(open3d: ModuleType, path: Path) -> _Model:
    """What Open3D reads from a file, or an empty model if it raises an error."""
    suffix = path.suffix.lower()
    no_triangles = np.empty((0, 3), dtype=int)
    try:
        if suffix not in _MESH_SUFFIXES:
            return _Model(np.array(open3d.io.read_point_cloud(path).points), no_triangles)
        if suffix in (".ply", ".off"):
            mesh = open3d.io.read_triangle_mesh(path)
        else:  # The legacy reader silently drops an OBJ's polygons.
            mesh = open3d.t.io.read_triangle_mesh(path).to_legacy()
        return _Model(np.array(mesh.vertices), np.array(mesh.triangles))
    except (RuntimeError, IndexError, ValueError, MemoryError):
        return _Model(np.empty((0, 3)), no_triangles)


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
