"""Places in which a laser's tracker easily does worse than it could, from exact geometry."""

import numpy as np
import pytest

from steap_ros.geometry import se2, se3
from steap_ros.localization.icp import align
from steap_ros.localization.pose_tracker import PoseTracker
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.mapping.grid import Grid
from steap_ros.messages.rays import Rays
from steap_ros.settings import LocalizerSettings

ANGLES = np.linspace(-np.pi / 2, np.pi / 2, 180)
T_BASE_SENSOR = se3.from_rpy([0, 0, 0.3], [0, 0, 0])


def room_map(size, posts=()):
    """A rectangle from the origin with walls of 10 cm, and posts of 15 cm at (x, y)."""
    nx, ny = (round(side / 0.05) for side in size)
    occupied = np.zeros((nx + 40, ny + 40, 1), bool)
    occupied[18:-18, 18:-18] = True
    occupied[20:-20, 20:-20] = False
    for i, j in np.rint(np.reshape(posts, (-1, 2)) / 0.05 + 19).astype(int):
        occupied[i : i + 3, j : j + 3] = True
    grid = Grid((-1.0, -1.0, 0.0), 0.0, 0.05, occupied.shape)
    return Map.from_cells(grid, occupied, np.zeros_like(occupied))


def true_ranges(size, pose):
    directions = np.column_stack([np.cos(ANGLES + pose[2]), np.sin(ANGLES + pose[2])])
    return ((np.where(directions > 0, size, 0) - pose[:2]) / directions).min(axis=1)


def scan(size, pose, rng):
    """A scan of the bare rectangle, with 1 cm of noise at every range."""
    return Rays.from_scan(true_ranges(size, pose) + rng.normal(0, 0.01, 180), ANGLES, 0.1, 50)


def test_a_scan_shows_whether_its_noise_grows_with_range(rng):
    size, pose = (30, 2.2), np.array([2, 1.0, 0.05])
    assert np.median([scan(size, pose, rng).range_noise for _ in range(9)]) < 0.015
    for noise in [0.001, 0.005, 0.02] * 10:
        inverse_ranges = 1 / true_ranges(size, pose) + rng.normal(0, noise, 180)
        assert Rays.from_scan(1 / inverse_ranges, ANGLES, 0.1, 50).range_noise == np.inf


def test_the_far_end_of_a_corridor_holds_the_pose_against_the_odometry(rng):
    size = (30, 2.2)
    world = room_map(size)
    tracker = PoseTracker(LocalizerSettings())
    poses = np.array([2, 1.0, 0.05]) + np.outer(np.arange(60), [0.15, 0, 0])
    tracker.set_initial_pose(poses[0])
    errors = []
    for n, pose in enumerate(poses):
        tracker.update(world, 0.2 * n, scan(size, pose, rng), T_BASE_SENSOR, pose * [1.1, 1, 1])
        errors.append(abs(tracker.T_map_base[0] - pose[0]))
    assert np.percentile(errors, 95) < 0.04


def test_a_return_past_the_middle_of_a_thin_wall_pulls_the_pose_back(rng):
    size, pose = (25, 2.2), np.array([2, 1.0, 0.05])
    guess, covariance = pose + np.array([0.11, 0, 0]), np.diag([0.02, 0.02, 0.01]) ** 2
    rays = scan(size, pose, rng)
    result = align(room_map(size), rays, T_BASE_SENSOR, guess, covariance, LocalizerSettings())
    assert abs(result.T_map_base[0] - pose[0]) < 0.03


def test_rays_through_the_legs_of_chairs_that_have_gone_do_not_spoil_a_fit(rng):
    size, pose = (8, 6), np.array([2, 3, 0.0])
    bearings = np.linspace(-1.4, 1.4, 11)
    posts = pose[:2] + 1.2 * np.column_stack([np.cos(bearings), np.sin(bearings)])
    world, rays = room_map(size, posts), scan(size, pose, rng)
    result = align(world, rays, T_BASE_SENSOR, pose, 1e-3 * np.eye(3), LocalizerSettings())
    assert result.through_wall_ratio < 0.06


@pytest.mark.parametrize("axis", [0, 2])
def test_wheels_that_spin_on_the_spot_do_not_lose_the_pose(axis, rng):
    size, pose = (8, 6), np.array([2, 2, 0.3])
    world = room_map(size)
    tracker = PoseTracker(LocalizerSettings())
    tracker.set_initial_pose(pose)
    for n, spun in enumerate([0, 0, 0, 0.9, 1.8]):
        T_odom_base = spun * np.eye(3)[axis]
        tracker.update(world, 0.5 * n, scan(size, pose, rng), T_BASE_SENSOR, T_odom_base)
        assert np.abs(se2.between(pose, tracker.T_map_base)).max() < 0.03
