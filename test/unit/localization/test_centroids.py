"""The centroids of a map made from scans, and the poses that they refine."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from helpers.support import ROOT
from steap_ros import load_map
from steap_ros.geometry import se2, se3
from steap_ros.localization.centroid_refinement import refine_with_centroids
from steap_ros.localization.icp import align
from steap_ros.mapping.formats.map_file import read_occupancy, save_occupancy
from steap_ros.mapping.fusion.centroids import CENTROID_SCALE, add_returns, compute_centroids
from steap_ros.mapping.fusion.occupancy import OccupancyGrid
from steap_ros.mapping.grid import Grid
from steap_ros.messages.rays import Rays
from steap_ros.settings import LocalizerSettings

ANGLES = np.linspace(-np.pi, np.pi, 360, endpoint=False)
T_BASE_SENSOR = se3.from_rpy([0, 0, 0.3], [0, 0, 0])
LEGS = np.random.default_rng(1).uniform([-2.7, 1.2], [2.7, 1.8], (25, 2))
NO_LEGS = LEGS[:0]


def scan(pose, rng, half_size=(3.02, 2.01), legs=LEGS):
    """A scan with 5 mm of noise, of a room about the origin with chair legs of 4 cm in it."""
    directions = np.column_stack([np.cos(ANGLES + pose[2]), np.sin(ANGLES + pose[2])])
    to_walls = ((np.sign(directions) * half_size - pose[:2]) / directions).min(axis=1)
    along = directions @ (legs - pose[:2]).T
    discriminant = 0.02**2 - ((legs - pose[:2]) ** 2).sum(axis=1) + along**2
    hits = (discriminant > 0) & (along > 0)
    to_legs = np.where(hits, along - np.sqrt(np.abs(discriminant)), np.inf)
    ranges = np.minimum(to_walls, to_legs.min(axis=1, initial=np.inf))
    return Rays.from_scan(ranges + rng.normal(0, 0.005, len(ranges)), ANGLES, 0.1, 8)


def random_poses(rng, count):
    return rng.uniform([-2, -1, -3], [2, 0.5, 3], (count, 3))


def map_the_room(rng, grid_yaw=0.0, **room):
    corner = se2.compose(np.array([0, 0, grid_yaw]), np.array([-11.0, -5.0, 0]))
    occupancy = OccupancyGrid(Grid((*corner[:2], 0.0), grid_yaw, 0.05, (440, 200, 1)))
    for pose in random_poses(rng, 40):
        occupancy.fuse(scan(pose, rng, **room), se2.to_matrix(pose) @ T_BASE_SENSOR)
    return occupancy


def align_scan(world, rays, guess):
    covariance = np.diag([0.05, 0.05, 0.02]) ** 2
    return align(world, rays, T_BASE_SENSOR, guess, covariance, LocalizerSettings())


def test_a_centroid_is_the_mean_of_its_cells_returns_however_many(rng):
    sums = np.zeros((3, 2, 3), np.uint16)
    in_one_cell = rng.uniform([1.6, 0.1, 0], [2, 0.3, 0], (5000, 3))
    outside_the_grid = [[-0.5, 1, 0], [3, 1, 0], [1, 2, 0], [np.nan, 1, 0]]
    add_returns(sums, np.vstack([in_one_cell, outside_the_grid]))
    found = compute_centroids(sums, np.zeros((3, 2, 1), np.int8))
    assert np.argwhere(found[:, :, 2]).tolist() == [[1, 0]]
    assert_allclose(found[1, 0, :2] / CENTROID_SCALE, [0.8, 0.2], atol=0.03)


@pytest.mark.parametrize("grid_yaw", [0.0, 0.4])
def test_centroids_refine_a_pose_to_the_truth(grid_yaw, rng):
    world = map_the_room(rng, grid_yaw).to_map()
    errors = []
    for pose in random_poses(rng, 30):
        rays = scan(pose, rng)
        points = rays.directions * rays.ranges[:, None]
        guess = pose + rng.normal(0, [0.012, 0.012, 0.004])
        refined = refine_with_centroids(world, points, guess, 1e-4 * np.eye(3))
        assert np.abs(se2.between(pose, refined)).max() < 0.004
        errors.append(np.linalg.norm(align_scan(world, rays, guess).T_map_base[:2] - pose[:2]))
    assert np.mean(errors) < 0.001


def test_centroids_do_not_move_a_pose_along_a_corridor(rng):
    corridor = {"half_size": (100, 1.51), "legs": NO_LEGS}
    world = map_the_room(rng, **corridor).to_map()
    for pose in random_poses(rng, 10):
        guess = pose + np.array([0.13, 0.02, 0])
        alignment = align_scan(world, scan(pose, rng, **corridor), guess)
        assert alignment.covariance[0, 0] > 10
        assert abs(alignment.T_map_base[0] - guess[0]) < 0.002
        assert abs(alignment.T_map_base[1] - pose[1]) < 0.004


def test_what_has_been_taken_away_leaves_no_centroid(rng):
    occupancy = map_the_room(rng)
    i, j, _ = (
        occupancy.grid.to_grid_coordinates(np.column_stack([LEGS, np.zeros(len(LEGS))]))
        .astype(int)
        .T
    )
    assert (occupancy.to_map().centroids[i, j, 2] > 0).mean() > 0.6
    for pose in random_poses(rng, 60):
        occupancy.fuse(scan(pose, rng, legs=NO_LEGS), se2.to_matrix(pose) @ T_BASE_SENSOR)
    assert not occupancy.to_map().centroids[i, j, 2].any()


def test_a_map_file_keeps_the_centroids(tmp_path, rng):
    occupancy = map_the_room(rng)
    save_occupancy(tmp_path / "map.npz", occupancy)
    assert_array_equal(read_occupancy(tmp_path / "map.npz").return_sums, occupancy.return_sums)

    # This stored map has one return, at (1.02, 0.035).
    stored = load_map(ROOT / "test/compatibility/scan_map_version_1.npz")
    [(i, j)] = np.argwhere(stored.centroids[:, :, 2])
    in_cells = [i, j] + stored.centroids[i, j, :2] / CENTROID_SCALE
    position = stored.grid.origin[:2] + stored.grid.resolution * in_cells
    assert_allclose(position, [1.02, 0.035], atol=5e-4)
