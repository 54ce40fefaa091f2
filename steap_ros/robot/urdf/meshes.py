"""Collision meshes, and a link's collision geometry as solids, as triangles and as a hash."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy.spatial import ConvexHull

from steap_ros.arrays import FloatArray
from steap_ros.errors import InputError
from steap_ros.geometry import se3
from steap_ros.geometry.shapes import Shape
from steap_ros.robot.urdf.convex_decomposition import COARSE, FINE
from steap_ros.robot.urdf.hull_cache import cached_convex_pieces
from steap_ros.robot.urdf.mesh_decoding import decode_mesh

MAX_MESH_BYTES = 50_000_000
MAX_SIZE = 20.0  # metres, of one shape or mesh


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
        triangles = decode_mesh(self.read_bytes(), self.path or Path(self.name)) * self.scale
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
