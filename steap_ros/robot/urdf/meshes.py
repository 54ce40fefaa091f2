"""Collision meshes, and a link's collision geometry as solids, as triangles and as a hash."""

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
from steap_ros.robot.urdf.convex_decomposition import COARSE, FINE
from steap_ros.robot.urdf.hull_cache import cached_convex_pieces

MAX_MESH_BYTES = 50_000_000
MAX_TRIANGLES = 1_000_000
MAX_SIZE = 20.0  # metres, of one shape or mesh
_FORMATS = ("stl", "dae", "obj", "ply", "glb", "off")


@dataclass(frozen=True, eq=False)
class Mesh:
    """A <mesh>. Its file is read when it is first needed."""

    name: str  # the filename, as the URDF has it
    path: Path | None  # None if it was not found
    scale: FloatArray  # (3,)
    T_link_mesh: FloatArray  # (4, 4)

    def read_bytes(self) -> bytes:
        """The file's content. Raises `InputError` if it is missing, unreadable or too large."""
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
        """The (N, 3, 3) vertices of its triangles in the link's frame, in metres."""
        triangles = _decode_mesh(self.read_bytes(), self.path or Path(self.name)) * self.scale
        size = np.ptp(triangles, axis=(0, 1)).max()
        if size > MAX_SIZE:
            advice = 'if it is in millimetres, use scale="0.001 0.001 0.001"'
            raise InputError(f"{self.path}: {size:.0f} m across; {advice}")
        return se3.apply(self.T_link_mesh, triangles)

    @cached_property
    def convex_hulls(self) -> list[Shape]:
        """Convex hulls in the link's frame that together contain all of it."""
        return list(map(Shape.convex_hull, cached_convex_pieces(self.triangles, FINE)))

    @cached_property
    def coarse_hulls(self) -> list[Shape]:
        """Fewer hulls, which contain those."""
        return list(map(Shape.convex_hull, cached_convex_pieces(self.triangles, COARSE)))


# All the <collision> elements of a link, in its frame.
Geometry = Sequence[Shape | Mesh]


def _decode_mesh(content: bytes, path: Path) -> FloatArray:
    """The (N, 3, 3) triangles of a mesh file, whose format is told by the suffix of `path`."""
    import trimesh  # Late: it takes longer to import than a robot takes to load.

    kind = path.suffix[1:].lower()
    if kind not in _FORMATS:
        raise InputError(
            f"{path}: not a kind of mesh that can be read; use one of {', '.join(_FORMATS)}"
        )
    is_collada = kind == "dae"
    if is_collada and b"<!ENTITY" in content:
        raise InputError(f"{path}: XML entities are not allowed")
    options: dict[str, Any] = {"ignore_broken": True} if is_collada else {"skip_materials": True}
    try:
        scene = trimesh.load_scene(io.BytesIO(content), file_type=kind, process=False, **options)
        nodes = map(scene.graph.get, scene.graph.nodes_geometry)
        placed = [(T_mesh_part, scene.geometry[name]) for T_mesh_part, name in nodes]
        parts = [(T, part) for T, part in placed if isinstance(part, trimesh.Trimesh)]
        count = sum(len(part.faces) for _, part in parts)
        if count > MAX_TRIANGLES:
            raise ValueError(f"{count} triangles, and the limit is {MAX_TRIANGLES}")
        triangles = []
        for T_mesh_part, part in parts:
            # COLLADA names its unit. Its up axis is ignored, as in rviz2 and MoveIt.
            metres_per_unit = 1.0
            if is_collada and part.units:
                metres_per_unit = trimesh.units.unit_conversion(part.units, "meters")
            triangles.append(metres_per_unit * se3.apply(T_mesh_part, part.vertices)[part.faces])
    except Exception as error:  # Each of the readers fails in its own ways.
        cause = str(error)[:100]
        raise InputError(f"{path}: not a readable {kind.upper()} mesh ({cause})") from None
    if not count:
        raise InputError(f"{path}: no triangles; is the file cut short, or a Git LFS pointer?")
    if not all(np.isfinite(part).all() for part in triangles):
        raise InputError(f"{path}: a vertex is not a finite number")
    return np.concatenate(triangles)


def convex_shapes(geometry: Geometry, coarse: bool = False) -> list[Shape]:
    """A link's geometry as convex shapes. Meshes that are missing are left out."""
    shapes = []
    for part in geometry:
        if isinstance(part, Shape):
            shapes.append(part)
        elif part.path:
            shapes += part.coarse_hulls if coarse else part.convex_hulls
    return shapes


def surface_triangles(geometry: Geometry) -> FloatArray:
    """A link's geometry as (N, 3, 3) triangles. Meshes that are missing are left out."""
    parts = [part.triangles for part in geometry if isinstance(part, Mesh) and part.path]
    for part in geometry:
        if isinstance(part, Shape):
            vertices = part.hull_points()
            parts.append(vertices[ConvexHull(vertices, qhull_options="QJ").simplices])
    return np.concatenate([np.empty((0, 3, 3)), *parts])


def geometry_fingerprint(geometry: Geometry) -> str:
    """A hash of a link's geometry, regardless of where its meshes are and how their lines end."""
    digest = hashlib.sha256()
    for part in geometry:
        if isinstance(part, Mesh):
            digest.update(part.read_bytes().replace(b"\r\n", b"\n") if part.path else b"missing")
            digest.update(rounded_bytes(np.append(part.scale, part.T_link_mesh)))
        else:
            digest.update(part.kind.encode())
            digest.update(rounded_bytes(np.append(part.half_extents, part.T_parent_shape)))
    return format_fingerprint(digest.hexdigest())


def format_fingerprint(sha256_hex: str) -> str:
    """A SHA-256 digest in the short form that robot files store."""
    return f"sha256:{sha256_hex[:12]}"


def rounded_bytes(values: FloatArray) -> bytes:
    """Values rounded to seven decimals, as bytes that hash the same on every machine.

    The odd shift keeps round numbers away from where the last bit of a sine could tip the rounding.
    """
    return np.floor(values * 1e7 + 0.4321).astype("<i8").tobytes()
