"""The signed distance between convex hulls, against their whole Minkowski difference."""

import numpy as np
import pytest
import trimesh
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation

from steap_ros.geometry import se3
from steap_ros.robot.self_collision.convex_distance import Hull, new_simplex, separation

CUBE = np.array(np.meshgrid(*[(-0.5, 0.5)] * 3)).reshape(3, -1).T


def hull(vertices, T):
    vertices = np.ascontiguousarray(vertices)
    return Hull(vertices, vertices.mean(axis=0), np.ascontiguousarray(T[:3]))


def by_minkowski_difference(a_map, b_map):
    """The origin's signed distance from the hull of all differences."""
    difference = ConvexHull((a_map[:, None] - b_map).reshape(-1, 3))
    if difference.equations[:, 3].max() < 0:
        return difference.equations[:, 3].max()
    triangles = difference.points[difference.simplices]
    nearest = trimesh.triangles.closest_point(triangles, np.zeros((len(triangles), 3)))
    return np.linalg.norm(nearest, axis=1).min()


def random_solid(rng):
    """A box or a blob, which may be as thin as a sheet or as long as a mast."""
    vertices = CUBE if rng.random() < 0.5 else rng.normal(size=(20, 3)) / 4
    return vertices * 10 ** rng.uniform(-2.5, 0, 3)


def test_a_gap_is_exact_and_an_overlap_is_never_understated(rng):
    shallow_errors = []
    gap_count = 0
    for _ in range(600):
        a, b = random_solid(rng), random_solid(rng)
        T_a, T_b = (se3.pose(rng.normal(size=3) / 25, Rotation.random(rng=rng)) for _ in "ab")
        expected = by_minkowski_difference(se3.apply(T_a, a), se3.apply(T_b, b))
        found = separation(hull(a, T_a), hull(b, T_b), np.inf, new_simplex()).distance
        if expected > 0:
            gap_count += 1
            assert found == pytest.approx(expected, abs=1e-6)
        else:
            assert found <= expected + 1e-9
            shallow_errors += [expected - found] * int(expected > -0.01)
    assert gap_count > 100
    assert len(shallow_errors) > 30
    assert np.quantile(shallow_errors, 0.8) < 1e-4


@pytest.mark.parametrize("gap", [0.1, 1e-5, 0.0, -1e-5, -0.02])
def test_parallel_faces_near_the_end_of_a_mast(gap):
    mast = hull(CUBE * [0.04, 0.04, 1.4], np.eye(4))
    hand = hull(CUBE * 0.1, se3.from_rpy([0.07 + gap, 0, 0.6], np.zeros(3)))
    found = separation(hand, mast, np.inf, new_simplex())
    assert found.distance == pytest.approx(gap, abs=1e-6)
    assert found.normal_map == pytest.approx((1, 0, 0), abs=1e-4)


def test_a_solid_within_another_overlaps_it():
    outer, inner = hull(CUBE, np.eye(4)), hull(CUBE / 10, np.eye(4))
    assert separation(inner, outer, 0.0, new_simplex()).distance == pytest.approx(-0.55)
