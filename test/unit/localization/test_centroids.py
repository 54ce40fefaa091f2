"""The centroids of a map made from scans, and the poses that they refine."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from helpers.support import ROOT
from steap_ros import load_map
from steap_ros.geometry import se2
from steap_ros.localization.centroid_refinement import refine_with_centroids
from steap_ros.localization.icp import align
from steap_ros.mapping.formats.map_file import read_occupancy, save_occupancy
from steap_ros.mapping.fusion.centroids import STEPS, add_returns, centroids
from steap_ros.mapping.fusion.occupancy import OccupancyGrid
from steap_ros.mapping.grid import Grid
from steap_ros.messages.rays import Rays
from steap_ros.settings import LocalizerSettings

ANGLES = np.linspace(-np.pi, np.pi, 360, endpoint=False)
MOUNT = np.eye(4) + 0.3 * np.outer([0, 0, 1, 0], [0, 0, 0, 1])
LEGS = np.random.default_rng(1).uniform([-2.7, 1.2], [2.7, 1.8], (25, 2))


def scan(pose, rng, half=(3.02, 2.01), legs=LEGS):
    """Of a room about the origin, with legs of 4 cm in it, and 5 mm of noise."""
    directions = np.column_stack([np.cos(ANGLES + pose[2]), np.sin(ANGLES + pose[2])])
    ranges = ((np.sign(directions) * half - pose[:2]) / directions).min(axis=1)
    along = directions @ (legs - pose[:2]).T
    inside = 0.02**2 - ((legs - pose[:2]) ** 2).sum(axis=1) + along**2
    to_legs = np.where((inside > 0) & (along > 0), along - np.sqrt(np.abs(inside)), np.inf)
    ranges = np.minimum(ranges, to_legs.min(axis=1, initial=np.inf))
    return Rays.from_scan(ranges + rng.normal(0, 0.005, len(ranges)), ANGLES, 0.1, 8)


def places(rng, count):
    return rng.uniform([-2, -1, -3], [2, 0.5, 3], (count, 3))


def mapped(rng, yaw=0.0, **room):
    corner = se2.compose(np.array([0, 0, yaw]), np.array([-11.0, -5.0, 0]))
    occupancy = OccupancyGrid(Grid((*corner[:2], 0.0), yaw, 0.05, (440, 200, 1)))
    for pose in places(rng, 40):
        occupancy.fuse(scan(pose, rng, **room), se2.to_matrix(pose) @ MOUNT)
    return occupancy


def located(world, rays, guess):
    return align(world, rays, MOUNT, guess, np.diag([0.05, 0.05, 0.02]) ** 2, LocalizerSettings())


def test_a_centroid_is_the_mean_of_its_cells_returns_however_many(rng):
    sums, ends = np.zeros((3, 2, 3), np.uint16), rng.uniform([1.6, 0.1, 0], [2, 0.3, 0], (5000, 3))
    add_returns(sums, np.vstack([ends, [[-0.5, 1, 0], [3, 1, 0], [1, 2, 0], [np.nan, 1, 0]]]))
    found = centroids(sums, np.zeros((3, 2, 1), np.int8))
    assert np.argwhere(found[:, :, 2]).tolist() == [[1, 0]]
    assert_allclose(found[1, 0, :2] / STEPS, [0.8, 0.2], atol=0.03)


@pytest.mark.parametrize("yaw", [0.0, 0.4])
def test_they_pull_a_pose_to_the_truth(yaw, rng):
    world, errors = mapped(rng, yaw).to_map(), []
    for pose in places(rng, 30):
        rays = scan(pose, rng)
        points = rays.directions * rays.ranges[:, None]
        off = pose + rng.normal(0, [0.012, 0.012, 0.004])
        assert (
            np.abs(
                se2.between(pose, refine_with_centroids(world, points, off, 1e-4 * np.eye(3)))
            ).max()
            < 0.004
        )
        errors.append(np.linalg.norm(located(world, rays, off).T_map_base[:2] - pose[:2]))
    assert np.mean(errors) < 0.001


def test_they_do_not_move_a_pose_along_a_corridor(rng):
    corridor = {"half": (100, 1.51), "legs": LEGS[:0]}
    world = mapped(rng, **corridor).to_map()
    for pose in places(rng, 10):
        guess = pose + np.array([0.13, 0.02, 0])
        found = located(world, scan(pose, rng, **corridor), guess)
        assert found.covariance[0, 0] > 10 and abs(found.T_map_base[0] - guess[0]) < 0.002
        assert abs(found.T_map_base[1] - pose[1]) < 0.004


def test_what_has_been_taken_away_leaves_none(rng):
    occupancy = mapped(rng)
    i, j, _ = occupancy.grid.to_cells(np.column_stack([LEGS, np.zeros(len(LEGS))])).astype(int).T
    assert (occupancy.to_map().centroids[i, j, 2] > 0).mean() > 0.6
    for pose in places(rng, 60):
        occupancy.fuse(scan(pose, rng, legs=LEGS[:0]), se2.to_matrix(pose) @ MOUNT)
    assert not occupancy.to_map().centroids[i, j, 2].any()


def test_a_map_file_keeps_them(tmp_path, rng):
    occupancy = mapped(rng)
    save_occupancy(tmp_path / "map.npz", occupancy)
    assert_array_equal(read_occupancy(tmp_path / "map.npz").returns, occupancy.returns)
    stored = load_map(
        ROOT / "test/compatibility/scan_map_version_1.npz"
    )  # one return, at (1.02, 0.035)
    [(i, j)] = np.argwhere(stored.centroids[:, :, 2])
    place = stored.grid.origin[:2] + stored.grid.resolution * (
        [i, j] + stored.centroids[i, j, :2] / STEPS
    )
    assert_allclose(place, [1.02, 0.035], atol=5e-4)
