"""Fitted spheres contain their shapes, and protrude no more than they may."""

import numpy as np
import pytest
import trimesh

from helpers.urdfs import count_uncovered, u_bracket
from steap_ros.geometry import se3
from steap_ros.geometry.shapes import Shape, shape_distance
from steap_ros.robot.importer.mesh_intersection import surfaces_intersect
from steap_ros.robot.importer.spheres.sphere_fitting import fit_spheres
from steap_ros.robot.importer.spheres.sphere_model import measure_overshoot
from steap_ros.robot.urdf.convex_decomposition import COARSE, convex_pieces


@pytest.mark.parametrize("kind", ["box", "cylinder"])
def test_fitted_spheres_contain_a_shape_and_keep_to_the_tolerance(kind, rng):
    for _ in range(6):
        half = 0.2 * 0.02 ** rng.random(3)
        tolerance = rng.uniform(0.03, 0.06)
        if kind == "cylinder":
            half[1] = half[0]
        # Half of the shapes are aligned with the axes.
        T_parent_shape = se3.from_rpy(rng.normal(size=3), rng.normal(size=3) * rng.integers(2))
        shape = Shape(kind, half, T_parent_shape)
        spheres = fit_spheres([shape], tolerance)

        points = rng.uniform(-1.5, 1.5, (20_000, 3)).clip(-1, 1)
        if kind == "cylinder":
            points[:, :2] /= np.maximum(np.hypot(*points[:, :2].T), 1)[:, None]
        assert count_uncovered(se3.apply(T_parent_shape, points * half), spheres) == 0

        centres_shape = se3.apply(np.linalg.inv(T_parent_shape), spheres[:, :3])
        exact_overshoot = max(
            shape_distance(shape.kind_code, half, *centre) + radius
            for centre, radius in zip(centres_shape, spheres[:, 3], strict=True)
        )
        assert exact_overshoot <= tolerance + 0.005 * half[0]
        assert measure_overshoot([shape], spheres) == pytest.approx(exact_overshoot, abs=0.003)


def test_a_hollow_mesh_is_decomposed_so_that_its_inside_is_covered_and_its_hollow_is_not(rng):
    mesh, bars = u_bracket()
    hulls = [Shape.convex_hull(vertices) for vertices in convex_pieces(mesh.triangles, COARSE)]
    spheres = fit_spheres(hulls, 0.04)
    for low, high in bars:
        assert count_uncovered(rng.uniform(low, high, (10_000, 3)), spheres) == 0
    in_the_hollow = np.array([[0.2, 0.05, 0.2], [0.2, 0.05, 0.38]])
    assert count_uncovered(in_the_hollow, spheres) == 2
    peg = trimesh.creation.box([0.05, 0.5, 0.05]).triangles
    assert not surfaces_intersect(mesh.triangles, peg + np.array([0.2, 0, 0.25]))
    assert surfaces_intersect(mesh.triangles, peg + np.array([0.29, 0, 0.25]))
