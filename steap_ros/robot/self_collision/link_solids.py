"""The convex solids of a robot's links, and kernels for the distance between two links.

The spheres contain the solids, so two links are measured only while their spheres are near.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from steap_ros.arrays import FloatArray, IntArray
from steap_ros.compiled import inline, kernel, leaf
from steap_ros.geometry.shapes import Shape
from steap_ros.robot.kinematics import (
    KinematicTree,
    are_within,
    forward_kinematics,
    point_distance,
    transform_point,
)
from steap_ros.robot.self_collision.convex_distance import (
    Hull,
    Separation,
    new_simplex,
    separation,
)
from steap_ros.robot.spheres import bounding_sphere


class LinkShapes(NamedTuple):
    """One link or attached object, in the frame of the body that carries it."""

    body: int
    shapes_body: list[Shape]
    spheres_body: FloatArray  # (N, 4) its collision spheres


class LinkSolids(NamedTuple):
    """L links that are made of K solids. A solid is all within a radius of a convex hull."""

    vertices_body: FloatArray  # (V, 3)
    vertex_starts: IntArray  # (K + 1,) solid k has the vertices starts[k] : starts[k + 1]
    radii: FloatArray  # (K,) zero, except for a sphere, whose only vertex is its centre
    solid_bounds: FloatArray  # (K, 4) a bounding sphere, whose centre is inside the solid
    solid_starts: IntArray  # (L + 1,) the same for each link's solids
    spheres_body: FloatArray  # (S, 4) the collision spheres
    sphere_starts: IntArray  # (L + 1,) the same for each link's spheres
    link_bounds: FloatArray  # (L, 4)
    link_body: IntArray  # (L,)


def pack_solids(links: Sequence[LinkShapes]) -> LinkSolids:
    """The links as arrays for the kernels. Each must have a shape."""
    shapes = [shape for link in links for shape in link.shapes_body]
    hulls = [_hull_vertices(shape) for shape in shapes]
    radii = np.array([shape.half_extents[0] * (shape.kind == "sphere") for shape in shapes], float)
    solid_bounds = np.empty((len(hulls), 4))
    for bound, vertices, radius in zip(solid_bounds, hulls, radii, strict=True):
        bound[:3] = vertices.mean(axis=0)
        bound[3] = np.linalg.norm(vertices - bound[:3], axis=1).max() + radius
    spheres = [link.spheres_body for link in links]
    return LinkSolids(
        vertices_body=np.ascontiguousarray(np.vstack([np.empty((0, 3)), *hulls])),
        vertex_starts=np.cumsum([0, *map(len, hulls)]),
        radii=radii,
        solid_bounds=solid_bounds,
        solid_starts=np.cumsum([0, *(len(link.shapes_body) for link in links)]),
        spheres_body=np.ascontiguousarray(np.vstack([np.empty((0, 4)), *spheres])),
        sphere_starts=np.cumsum([0, *map(len, spheres)]),
        link_bounds=np.array([bounding_sphere(cover) for cover in spheres]).reshape(-1, 4),
        link_body=np.array([link.body for link in links], dtype=np.int64),
    )


def _hull_vertices(shape: Shape) -> FloatArray:
    """(N, 3) the centre of a sphere, or else the corners of a polytope that contains the shape."""
    if shape.kind == "sphere":
        return shape.T_parent_shape[None, :3, 3]
    return shape.enclosing_points()


@inline
def _spheres_are_near(
    solids: LinkSolids, T_map_body: FloatArray, a: int, b: int, max_distance: float
) -> bool:
    """Whether any collision sphere of link `a` is within `max_distance` of one of link `b`."""
    T_a, T_b = T_map_body[solids.link_body[a]], T_map_body[solids.link_body[b]]
    centre_b = transform_point(T_b, solids.link_bounds[b])
    reach_b = solids.link_bounds[b, 3] + max_distance
    centre_a = transform_point(T_a, solids.link_bounds[a])
    if not are_within(centre_a, centre_b, solids.link_bounds[a, 3] + reach_b):
        return False
    spheres = solids.spheres_body
    for m in range(solids.sphere_starts[a], solids.sphere_starts[a + 1]):
        p = transform_point(T_a, spheres[m])
        if are_within(p, centre_b, spheres[m, 3] + reach_b):
            for n in range(solids.sphere_starts[b], solids.sphere_starts[b + 1]):
                q = transform_point(T_b, spheres[n])
                if are_within(p, q, spheres[m, 3] + spheres[n, 3] + max_distance):
                    return True
    return False


@inline
def _hull_of(solids: LinkSolids, k: int, T_map_body: FloatArray) -> Hull:
    vertices = solids.vertices_body[solids.vertex_starts[k] : solids.vertex_starts[k + 1]]
    return Hull(vertices, solids.solid_bounds[k], T_map_body)


@leaf
def link_separation(
    solids: LinkSolids,
    T_map_body: FloatArray,
    a: int,
    b: int,
    max_distance: float,
    simplex: FloatArray,
) -> Separation:
    """The separation of the nearest solids of two links, whose distance is cut off at a maximum."""
    nearest = Separation(max_distance, (0.0, 0.0, 1.0), (0.0, 0.0, 0.0))
    if not _spheres_are_near(solids, T_map_body, a, b, max(max_distance, 0.0)):
        return nearest
    T_a, T_b = T_map_body[solids.link_body[a]], T_map_body[solids.link_body[b]]
    bounds = solids.solid_bounds
    for k in range(solids.solid_starts[a], solids.solid_starts[a + 1]):
        centre = transform_point(T_a, bounds[k])
        for m in range(solids.solid_starts[b], solids.solid_starts[b + 1]):
            between_centres = point_distance(centre, transform_point(T_b, bounds[m]))
            if between_centres - bounds[k, 3] - bounds[m, 3] >= nearest.distance:
                continue
            radii = solids.radii[k] + solids.radii[m]
            first, second = _hull_of(solids, k, T_a), _hull_of(solids, m, T_b)
            found = separation(first, second, nearest.distance + radii, simplex)
            if found.distance - radii < nearest.distance:
                nearest = Separation(found.distance - radii, found.normal_map, found.point_map)
    return nearest


@kernel
def link_gaps(
    tree: KinematicTree,
    solids: LinkSolids,
    pairs: IntArray,
    max_distances: FloatArray,
    configurations: FloatArray,
    stop_below: float,
) -> FloatArray:
    """(M, P) the distances of (P, 2) pairs of links in (M, d) configurations.

    One that reaches its pair's entry in the (P,) `max_distances` is given as infinite.
    The result ends before the first configuration with a distance below `stop_below`.
    """
    T_map_body = np.empty((len(tree.parent) + 1, 3, 4))
    simplex = new_simplex()
    gaps = np.full((len(configurations), len(pairs)), math.inf)
    for i in range(len(configurations)):
        forward_kinematics(tree, configurations[i], T_map_body)
        for p in range(len(pairs)):
            a, b = pairs[p, 0], pairs[p, 1]
            gap = link_separation(solids, T_map_body, a, b, max_distances[p], simplex).distance
            if gap < max_distances[p]:
                if gap < stop_below:
                    return gaps[:i]
                gaps[i, p] = gap
    return gaps
