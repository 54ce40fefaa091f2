"""Spheres for a whole robot, and how far they stand out of it."""

from collections.abc import Collection, Sequence

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from steap_ros.arrays import FloatArray
from steap_ros.errors import InputError
from steap_ros.geometry import se3
from steap_ros.geometry.shapes import Shape, shape_distance
from steap_ros.robot.importer.sphere_fitting import fit
from steap_ros.robot.robot_file import Fit
from steap_ros.robot.urdf.meshes import Mesh, fingerprint, solids, surface
from steap_ros.robot.urdf.reader import Urdf

BUDGET = 250  # spheres
_TOLERANCES = (0.04, 0.05, 0.06, 0.07, 0.08, 0.1, 0.12, 0.15)  # metres
_ARM_SHARE = 0.5  # of the tolerance, because arms work close to things
_BULKY = 0.4  # metres; an arm's link this wide gets the whole tolerance
_DIRECTIONS = 300


def cover_links(
    urdf: Urdf, arms: Collection[str], tolerance: float | None
) -> tuple[dict[str, Fit], float]:
    """Each link's spheres, and the tolerance. If none is given, it is the least that keeps within the budget."""
    prints = {link: fingerprint(geometry) for link, geometry in urdf.links.items() if geometry}
    first = {(digest, link in arms): link for link, digest in reversed(prints.items())}
    twins = {
        link: first[digest, link in arms] for link, digest in prints.items()
    }  # A second arm is fitted once.
    shapes = {link: solids(urdf.links[link]) for link in first.values()}
    given = sum(shape.kind == "sphere" for twin in twins.values() for shape in shapes[twin])
    pending, balls = [tolerance] if tolerance else list(_TOLERANCES), {}
    while pending:
        chosen = pending[0]
        balls = {
            link: _fit_link(link, parts, chosen, link in arms) for link, parts in shapes.items()
        }
        excess = (sum(len(balls[twin]) for twin in twins.values()) - given) / BUDGET
        # The count falls no faster than with the square of the tolerance.
        pending = (
            [t for t in pending[1:] if t >= chosen * excess**0.5 or t == pending[-1]]
            if excess > 1
            else []
        )
    fits = {link: _record(prints[link], urdf.links[link], table) for link, table in balls.items()}
    return {link: fits[twin] for link, twin in twins.items()}, chosen


def _fit_link(link: str, shapes: list[Shape], tolerance: float, is_arm: bool) -> FloatArray:
    if is_arm and shapes:
        width = np.median(np.ptp(np.vstack([shape.hull() for shape in shapes]), axis=0))
        tolerance *= float(np.clip(width / _BULKY, _ARM_SHARE, 1))
    try:
        return fit(shapes, tolerance)
    except InputError as error:
        raise InputError(f"link {link}: {error}") from None


def _record(digest: str, geometry: Sequence[Shape | Mesh], balls: FloatArray) -> Fit:
    beyond_solids, beyond_meshes = (
        round(overshoot(parts, balls), 4) for parts in (solids(geometry), geometry)
    )
    return Fit(
        geometry=digest,
        overshoot=(min(beyond_solids, beyond_meshes), beyond_meshes),
        balls=balls.tolist(),
    )


def overshoot(geometry: Sequence[Shape | Mesh], balls: FloatArray) -> float:
    """The farthest that the outside of (N, 4) balls is from the geometry that they hold, in metres, by sampling."""
    heights, angles = (
        np.linspace(-1, 1, _DIRECTIONS),
        np.arange(_DIRECTIONS) * np.pi * (3 - np.sqrt(5)),
    )
    unit = np.column_stack(
        [np.sqrt(1 - heights**2) * [np.cos(angles), np.sin(angles)][i] for i in (0, 1)] + [heights]
    )
    points = (balls[:, None, :3] + balls[:, None, 3:] * unit).reshape(-1, 3)
    points = points[(cdist(points, balls[:, :3]) > balls[:, 3] - 1e-9).all(axis=1)]
    distances = np.full(len(points), np.inf)
    for part in geometry:
        if isinstance(part, Shape) and part.kind != "hull":
            local = se3.apply(np.linalg.inv(part.T_parent_shape), points).tolist()
            distances = np.minimum(
                distances, [shape_distance(part.code, part.half, *point) for point in local]
            )
        elif len(triangles := surface([part])):
            distances = np.minimum(distances, KDTree(_points_on(triangles)).query(points)[0])
    return float(distances.max(initial=0.0))


def _points_on(triangles: FloatArray) -> FloatArray:
    """(N, 3) the corners, and random points on the faces."""
    rng = np.random.default_rng(0)
    areas = np.linalg.norm(
        np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0]), axis=1
    )
    count = min(int(areas.sum() / 2 / 0.004**2) + 1, 100_000)
    chosen = triangles[rng.choice(len(areas), count, p=(areas + 1e-18) / (areas + 1e-18).sum())]
    return np.vstack(
        [triangles[:, 0], np.einsum("ni,nij->nj", rng.dirichlet([1, 1, 1], count), chosen)]
    )
