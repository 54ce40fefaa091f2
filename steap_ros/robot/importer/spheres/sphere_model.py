"""Fit collision spheres to every link of a robot, and measure how far they protrude."""

from collections.abc import Collection

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from steap_ros.arrays import FloatArray
from steap_ros.errors import InputError
from steap_ros.geometry import se3
from steap_ros.geometry.shapes import Shape, shape_distance
from steap_ros.geometry.surface_samples import sample_surface
from steap_ros.robot.importer.spheres.sphere_fitting import fit_spheres
from steap_ros.robot.robot_file import Fit
from steap_ros.robot.urdf.meshes import (
    Geometry,
    convex_shapes,
    geometry_fingerprint,
    surface_triangles,
)
from steap_ros.robot.urdf.reader import Urdf

_SPHERE_BUDGET = 250  # beyond those that the URDF itself has
_TOLERANCES = (0.04, 0.05, 0.06, 0.07, 0.08, 0.1, 0.12, 0.15)  # metres, tried in turn
_MIN_ARM_TOLERANCE = 0.5  # of the tolerance, because arms work close to things
_BULKY_WIDTH = 0.4  # metres; an arm's link that is this wide gets the whole tolerance

_POINTS_PER_SPHERE = 300


def fit_link_spheres(
    urdf: Urdf, arm_links: Collection[str], tolerance: float | None
) -> tuple[dict[str, Fit], float]:
    """Each link's spheres, and the tolerance in metres that they were fitted with.

    If none is given, it is the smallest that keeps the number of spheres within the budget.
    """
    fingerprints = {
        link: geometry_fingerprint(geometry) for link, geometry in urdf.links.items() if geometry
    }
    # Of links with the same geometry, such as those of two arms, only the first is fitted.
    keys = {link: (fingerprint, link in arm_links) for link, fingerprint in fingerprints.items()}
    first_with_key = {key: link for link, key in reversed(keys.items())}
    prototypes = {link: first_with_key[key] for link, key in keys.items()}
    shapes = {
        link: convex_shapes(urdf.links[link], coarse=True) for link in first_with_key.values()
    }
    given_count = sum(
        shape.kind == "sphere" for prototype in prototypes.values() for shape in shapes[prototype]
    )

    tolerance, *coarser = [tolerance] if tolerance else _TOLERANCES
    while True:
        spheres = {
            link: _fit_link(link, link_shapes, tolerance, is_arm=link in arm_links)
            for link, link_shapes in shapes.items()
        }
        count = sum(len(spheres[prototype]) for prototype in prototypes.values()) - given_count
        if count <= _SPHERE_BUDGET or not coarser:
            break
        # The count falls no faster than with the square of the tolerance.
        min_tolerance = tolerance * (count / _SPHERE_BUDGET) ** 0.5
        tolerance, *coarser = [t for t in coarser if t >= min_tolerance] or coarser[-1:]

    fits = {
        link: _file_entry(urdf.links[link], fingerprints[link], spheres[link]) for link in shapes
    }
    return {link: fits[prototype] for link, prototype in prototypes.items()}, tolerance


def _fit_link(link: str, shapes: list[Shape], tolerance: float, is_arm: bool) -> FloatArray:
    """A link's (N, 4) spheres. A slim link of an arm gets a tighter tolerance."""
    if is_arm and shapes:
        width = np.median(np.ptp(np.vstack([shape.hull_points() for shape in shapes]), axis=0))
        tolerance *= float(np.clip(width / _BULKY_WIDTH, _MIN_ARM_TOLERANCE, 1))
    try:
        return fit_spheres(shapes, tolerance)
    except InputError as error:
        raise InputError(f"link {link}: {error}") from None


def _file_entry(geometry: Geometry, fingerprint: str, spheres: FloatArray) -> Fit:
    beyond_hulls = round(measure_overshoot(convex_shapes(geometry, coarse=True), spheres), 4)
    beyond_meshes = round(measure_overshoot(geometry, spheres), 4)
    overshoot = (min(beyond_hulls, beyond_meshes), beyond_meshes)
    return Fit(geometry=fingerprint, overshoot=overshoot, balls=spheres.tolist())


def measure_overshoot(geometry: Geometry, spheres: FloatArray) -> float:
    """How many metres (N, 4) spheres protrude from the geometry that they contain, by sampling."""
    centres, radii = spheres[:, :3], spheres[:, 3]
    directions = _fibonacci_sphere(_POINTS_PER_SPHERE)
    points = (centres[:, None] + radii[:, None, None] * directions).reshape(-1, 3)
    is_outside_all = (cdist(points, centres) > radii - 1e-9).all(axis=1)
    points = points[is_outside_all]
    distances = np.full(len(points), np.inf)
    for part in geometry:
        if isinstance(part, Shape) and part.kind != "hull":
            T_shape_link = np.linalg.inv(part.T_parent_shape).astype(np.float64)
            points_shape = se3.apply(T_shape_link, points).tolist()
            to_part = [
                shape_distance(part.kind_code, part.half_extents, *point) for point in points_shape
            ]
            distances = np.minimum(distances, to_part)
        elif len(triangles := surface_triangles([part])):
            to_part, _ = KDTree(sample_surface(triangles)).query(points)
            distances = np.minimum(distances, to_part)
    return float(distances.max(initial=0.0))


def _fibonacci_sphere(count: int) -> FloatArray:
    """(count, 3) unit vectors that are spread evenly."""
    z = np.linspace(-1, 1, count)
    angles = np.arange(count) * np.pi * (3 - np.sqrt(5))
    radii = np.sqrt(1 - z**2)
    return np.column_stack([radii * np.cos(angles), radii * np.sin(angles), z])
