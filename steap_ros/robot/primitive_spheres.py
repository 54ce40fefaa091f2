"""Cover a box, a cylinder or a sphere with a regular pattern of collision spheres.

This is quick enough to run whenever a robot is loaded or an object is attached.
`importer/sphere_fitting.py` takes longer, but needs fewer spheres and also covers meshes.
"""

import cmath
import itertools
import math
from collections.abc import Iterator

import numpy as np

from steap_ros.arrays import FloatArray, IntArray
from steap_ros.errors import InputError
from steap_ros.geometry import se3
from steap_ros.geometry.shapes import Shape, shape_distance
from steap_ros.robot.spheres import MAX_SPHERES, TOO_MANY_SPHERES

_THIN_CYLINDER = 0.95  # of the tolerance; below this radius, one row of spheres covers a cylinder

_SphereRows = list[tuple[float, ...]]  # x, y, z and radius, in the shape's own frame


def cover_primitive(shape: Shape, tolerance: float) -> FloatArray:
    """(N, 4) spheres in the shape's parent frame that contain all of it.

    The shape is cut into equal cells, each with the sphere through its corners. The cells are small
    enough that no sphere protrudes from the shape by more than `tolerance` metres.
    """
    half = shape.half_extents
    if shape.kind == "sphere":
        return np.array([[*shape.T_parent_shape[:3, 3], half[0]]])
    if shape.kind == "cylinder" and half[0] < _THIN_CYLINDER * tolerance:
        return _in_parent_frame(shape, _cover_thin_cylinder(half[0], half[2], tolerance))
    cover_cells = _cover_box if shape.kind == "box" else _cover_cylinder
    counts = np.ones(3, dtype=int)
    while counts.prod() <= MAX_SPHERES:
        spheres = cover_cells(half, counts)
        if all(_overshoot(shape, sphere) <= tolerance for sphere in spheres):
            return _in_parent_frame(shape, spheres)
        longest_cell_side = np.argmax(half / counts)
        counts[longest_cell_side] += 1
    raise InputError(TOO_MANY_SPHERES)


def _overshoot(shape: Shape, sphere: tuple[float, ...]) -> float:
    """How far a sphere protrudes from the shape, in metres."""
    *centre, radius = sphere
    return shape_distance(shape.kind_code, shape.half_extents, *map(float, centre)) + radius


def _cover_thin_cylinder(radius: float, half_length: float, tolerance: float) -> _SphereRows:
    """One row of spheres along the axis."""
    # Arms work close to things, so along its length the fit is four times as tight.
    max_sphere_radius = min(radius + tolerance / 4, tolerance)
    count = math.ceil(half_length / math.sqrt(max_sphere_radius**2 - radius**2))
    heights = _cell_centres(half_length, min(count, MAX_SPHERES + 1))
    return [(0, 0, z, math.hypot(radius, half_length / count)) for z in heights]


def _cover_box(half: FloatArray, counts: IntArray) -> _SphereRows:
    """A sphere for each cell of a grid with (3,) `counts` of cells."""
    radius = float(np.linalg.norm(half / counts))
    centres = itertools.product(*map(_cell_centres, half, counts))
    return [(*centre, radius) for centre in centres]


def _cover_cylinder(half: FloatArray, counts: IntArray) -> _SphereRows:
    """`counts[2]` layers of spheres, each with `counts[0]` of them along the diameter."""
    half_layer = half[2] / counts[2]
    return [
        (x, y, z, math.hypot(disc_radius, half_layer))
        for x, y, disc_radius in _cover_disc(half[0], int(counts[0]))
        for z in _cell_centres(half[2], counts[2])
    ]


def _cover_disc(radius: float, count_across: int) -> Iterator[tuple[float, float, float]]:
    """(x, y, radius) of rings of discs that cover a disc, `count_across` along its diameter."""
    width = 2 * radius / count_across
    if count_across % 2:
        yield 0.0, 0.0, width / 2
    for ring_radius in _cell_centres(radius, count_across)[(count_across + 1) // 2 :]:
        outer_radius = ring_radius + width / 2
        count = math.ceil(2 * math.pi * outer_radius / width)
        sector_corner = cmath.rect(outer_radius, math.pi / count)
        disc_radius = abs(sector_corner - ring_radius)
        for angle in np.arange(count) * 2 * math.pi / count:
            yield ring_radius * math.cos(angle), ring_radius * math.sin(angle), disc_radius


def _cell_centres(half: float, count: int) -> FloatArray:
    """The centres of `count` equal cells between `-half` and `half`."""
    return (2 * np.arange(count) + 1 - count) * half / count


def _in_parent_frame(shape: Shape, spheres: _SphereRows) -> FloatArray:
    table = np.array(spheres)
    return np.column_stack([se3.apply(shape.T_parent_shape, table[:, :3]), table[:, 3]])
