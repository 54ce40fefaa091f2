"""Collision meshes."""

import hashlib
import io
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import ConvexHull

from steap_ros.arrays import FloatArray
from steap_ros.errors import InputError
from steap_ros.geometry import se3
from steap_ros.geometry.shapes import Shape
from steap_ros.robot.urdf.convex_decomposition import convex_pieces

MAX_MESH_BYTES = 50_000_000
MAX_TRIANGLES = 1_000_000
MAX_SIZE = 20.0  # metres, of one shape or mesh
_FORMATS = ("stl", "dae", "obj", "ply", "glb", "off")


@dataclass(frozen=True, eq=False)
class Mesh:
    """A <mesh>. Its file is read when it is first needed."""

    name: str  # as the URDF has it
    path: Path | None  # None if it was not found
    scale: FloatArray  # (3,)
    T_link_mesh: FloatArray

    def content(self) -> bytes:
        """The file's bytes."""
        if self.path is None:
            raise InputError(f"the mesh {self.name} is not found")
        try:
            if self.path.stat().st_size > MAX_MESH_BYTES:
                raise InputError(
                    f"{self.path}: larger than the limit of {MAX_MESH_BYTES / 1e6:g} MB for a mesh"
                )
            return self.path.read_bytes()
        except OSError as error:
            raise InputError(f"{self.path}: {error.strerror}") from None

    @cached_property
    def triangles(self) -> FloatArray:
        """(N, 3, 3) corners in the link's frame, in metres."""
        corners = _decode(self.content(), self.path or Path(self.name)) * self.scale
        if (size := np.ptp(corners, axis=(0, 1)).max()) > MAX_SIZE:
            raise InputError(
                f'{self.path}: {size:.0f} m across; if it is in millimetres, use scale="0.001 0.001 0.001"'
            )
        return se3.apply(self.T_link_mesh, corners)

    @cached_property
    def pieces(self) -> list[Shape]:
        """Convex solids in the link's frame that together hold all of it."""
        return [Shape.around(points) for points in convex_pieces(self.triangles)]


def _decode(content: bytes, path: Path) -> FloatArray:
    import trimesh  # Late: it takes longer to import than a robot takes to load.

    if (kind := path.suffix[1:].lower()) not in _FORMATS:
        raise InputError(
            f"{path}: not a kind of mesh that can be read; use one of {', '.join(_FORMATS)}"
        )
    if kind == "dae" and b"<!ENTITY" in content:
        raise InputError(f"{path}: XML entities are not allowed")
    options: dict[str, Any] = {"ignore_broken": True} if kind == "dae" else {"skip_materials": True}
    try:
        scene = trimesh.load_scene(io.BytesIO(content), file_type=kind, process=False, **options)
        placed = [
            (T, scene.geometry[name])
            for T, name in map(scene.graph.get, scene.graph.nodes_geometry)
        ]
        parts = [(T, part) for T, part in placed if isinstance(part, trimesh.Trimesh)]
        if (count := sum(len(part.faces) for _, part in parts)) > MAX_TRIANGLES:
            raise ValueError(f"{count} triangles, and the limit is {MAX_TRIANGLES}")
        # COLLADA names its unit. Its up axis is ignored, as in rviz2 and MoveIt.
        units = [
            trimesh.units.unit_conversion(p.units, "meters") if kind == "dae" and p.units else 1
            for _, p in parts
        ]
        corners = [
            unit * se3.apply(T, part.vertices)[part.faces]
            for unit, (T, part) in zip(units, parts, strict=True)
        ]
    except Exception as error:  # Each of the readers fails in its own ways.
        raise InputError(
            f"{path}: not a readable {kind.upper()} mesh ({str(error)[:100]})"
        ) from None
    if not count:
        raise InputError(f"{path}: no triangles; is the file cut short, or a Git LFS pointer?")
    if not all(np.isfinite(part).all() for part in corners):
        raise InputError(f"{path}: a vertex is not a finite number")
    return np.concatenate(corners)


def solids(geometry: Sequence[Shape | Mesh]) -> list[Shape]:
    """A link's geometry as convex solids, without the meshes that are missing."""
    present = [part for part in geometry if isinstance(part, Shape) or part.path]
    return [
        shape for part in present for shape in (part.pieces if isinstance(part, Mesh) else [part])
    ]


def surface(geometry: Sequence[Shape | Mesh]) -> FloatArray:
    """A link's geometry as (N, 3, 3) triangles, without the meshes that are missing."""
    parts = [part.triangles for part in geometry if isinstance(part, Mesh) and part.path]
    for shape in (part for part in geometry if isinstance(part, Shape)):
        corners = shape.hull()
        parts.append(corners[ConvexHull(corners, qhull_options="QJ").simplices])
    return np.concatenate([np.empty((0, 3, 3)), *parts])


def fingerprint(geometry: Sequence[Shape | Mesh]) -> str:
    """Changes with a link's geometry, but not with where its meshes are kept or how their lines end."""
    digest = hashlib.sha256()
    for part in geometry:
        if isinstance(part, Mesh):
            digest.update(part.content().replace(b"\r\n", b"\n") if part.path else b"missing")
            size, T = part.scale, part.T_link_mesh
        else:
            digest.update(part.kind.encode())
            size, T = part.half, part.T_parent_shape
        digest.update(rounded(np.append(size, T)))
    return f"sha256:{digest.hexdigest()[:12]}"


def rounded(values: FloatArray) -> bytes:
    """To hash. The odd shift keeps round numbers away from where the last bit of a sine could tip the rounding."""
    return np.floor(values * 1e7 + 0.4321).astype("<i8").tobytes()
