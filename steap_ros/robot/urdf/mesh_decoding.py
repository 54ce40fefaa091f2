"""Decode a collision mesh's file with trimesh, within limits of size, memory and time."""

import io
import re
from pathlib import Path
from typing import Any

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.confinement import Caps, ConfinementError, call_confined
from steap_ros.errors import InputError
from steap_ros.geometry import se3

MAX_TRIANGLES = 1_000_000
_FORMATS = ("stl", "dae", "obj", "ply", "glb", "off")
_MAX_SECONDS = 60.0
_BASE_MEMORY = 500e6  # bytes
_MEMORY_PER_BYTE = 40  # of the file
_MAX_HEADER_BYTES = 10_000
_FACE_COUNTS = {
    "ply": re.compile(rb"^element face (\d{1,18})", re.MULTILINE),
    "off": re.compile(rb"\A\w*OFF\s+\d+\s+(\d{1,18})"),
}


def decode_mesh(content: bytes, path: Path) -> FloatArray:
    """The (N, 3, 3) triangles of a mesh file, whose format is told by the suffix of `path`."""
    kind = path.suffix[1:].lower()
    if kind not in _FORMATS:
        raise InputError(
            f"{path}: not a kind of mesh that can be read; use one of {', '.join(_FORMATS)}"
        )
    if kind == "dae" and b"<!ENTITY" in content:
        raise InputError(f"{path}: XML entities are not allowed")
    caps = Caps(_MAX_SECONDS, _BASE_MEMORY + _MEMORY_PER_BYTE * len(content))
    try:
        triangles = call_confined(_read_triangles, content, kind, caps=caps, library="trimesh")
    except ConfinementError as error:
        raise InputError(
            f"{path}: reading it {error}; does the file claim more than it holds?"
        ) from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if not len(triangles):
        raise InputError(f"{path}: no triangles; is the file cut short, or a Git LFS pointer?")
    if not np.isfinite(triangles).all():
        raise InputError(f"{path}: a vertex is not a finite number")
    return triangles


def _read_triangles(content: bytes, kind: str) -> FloatArray:
    import trimesh  # Only the child process needs it.

    is_collada = kind == "dae"
    options: dict[str, Any] = {"ignore_broken": True} if is_collada else {"skip_materials": True}
    try:
        scene = trimesh.load_scene(io.BytesIO(content), file_type=kind, process=False, **options)
        nodes = map(scene.graph.get, scene.graph.nodes_geometry)
        placed = [(T_mesh_part, scene.geometry[name]) for T_mesh_part, name in nodes]
        parts = [(T, part) for T, part in placed if isinstance(part, trimesh.Trimesh)]
        count = sum(len(part.faces) for _, part in parts)
        if count > MAX_TRIANGLES:
            raise ValueError(f"{count} triangles, and the limit is {MAX_TRIANGLES}")
        if count and count < (claimed := _faces_in_header(content, kind)):
            raise ValueError(f"it claims {claimed} faces, but holds {count}")
        triangles = [np.empty((0, 3, 3))]
        for T_mesh_part, part in parts:
            if not len(part.faces):
                continue
            # COLLADA names its unit. Its up axis is ignored, as in rviz2 and MoveIt.
            metres_per_unit = 1.0
            if is_collada and part.units:
                metres_per_unit = trimesh.units.unit_conversion(part.units, "meters")
            triangles.append(metres_per_unit * se3.apply(T_mesh_part, part.vertices)[part.faces])
    except Exception as error:  # Each of the readers fails in its own ways.
        raise InputError(f"not a readable {kind.upper()} mesh ({str(error)[:100]})") from None
    return np.concatenate(triangles)


def _faces_in_header(content: bytes, kind: str) -> int:
    """How many faces a file says that it has, or 0. trimesh reads a text that is cut short."""
    pattern = _FACE_COUNTS.get(kind)
    match = pattern.search(content[:_MAX_HEADER_BYTES]) if pattern else None
    return int(match[1]) if match else 0
