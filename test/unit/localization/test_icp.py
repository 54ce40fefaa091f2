"""Aligning one reading with the map, in x, y and yaw."""

from dataclasses import replace

import numpy as np
import pytest

from helpers.sensor_rig import ROOM, ROUGH_COVARIANCE, SensorRig
from helpers.support import box, world
from steap_ros.errors import Reason, TaskError
from steap_ros.geometry import se3
from steap_ros.localization.icp import align
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.messages.rays import Rays
from steap_ros.settings import LocalizerSettings
from steap_ros.simulation.physics import Physics

CHI_SQUARED_95 = 7.81  # for three degrees of freedom


@pytest.mark.parametrize(
    ("robot_name", "kind"), [("planar2", "laser"), ("vector", "laser"), ("vector", "depth")]
)
def test_it_converges_from_a_rough_guess(robot_name, kind, rng):
    rig = SensorRig(ROOM, [5, 3, 0.6], robot_name, kind)
    for angle in np.arange(8) * np.pi / 4:
        rays = rig.rays(0.005, rng)
        guess_error = [0.25 * np.cos(angle), 0.25 * np.sin(angle), rng.uniform(-0.2, 0.2)]
        error, _ = rig.align(rays, guess_error)
        assert np.abs(error).max() < 0.02


@pytest.mark.parametrize("noise", [0.005, 0.02, 0.1])
def test_noise_gives_no_bias_and_the_covariance_is_consistent(noise, rng):
    rig = SensorRig(ROOM, [1.5, 1.7, 2.0])
    sigma = np.array([0.04, 0.04, 0.02])
    results = [
        rig.align(rig.rays(noise, rng), rng.normal(0, sigma), np.diag(sigma**2)) for _ in range(150)
    ]
    errors = np.array([error for error, _ in results])
    assert (np.abs(errors.mean(axis=0)) < 0.4 * errors.std(axis=0) + 5e-4).all()
    squared_mahalanobis = [error @ np.linalg.solve(cov, error) for error, cov in results]
    assert np.mean(np.array(squared_mahalanobis) < CHI_SQUARED_95) > 0.88
    reported_variances = np.median([covariance.diagonal() for _, covariance in results], axis=0)
    assert (reported_variances < 9 * errors.var(axis=0)).all()


@pytest.mark.parametrize("angle", [0.0, 0.05, 0.5, np.pi / 4])
def test_a_corridor_is_degenerate_along_its_length_even_as_a_staircase_of_cells(angle, rng):
    along = np.array([np.cos(angle), np.sin(angle), 0])
    across = np.array([-np.sin(angle), np.cos(angle), 0])
    walls = [box(*(side * across[:2]).tolist(), 26, 0.3, yaw=angle) for side in (-1.3, 1.3)]
    rig = SensorRig(world(boxes=walls), [0, 0, 0.3])
    grid = rig.map.grid
    rig.map = Map.from_cells(grid, rig.map.surface_values < 0, np.zeros(grid.shape, bool))
    guess_error = 0.2 * along + 0.1 * across
    error, covariance = rig.align(rig.rays(0.005, rng), guess_error, np.diag([0.1, 0.1, 0.03]) ** 2)
    assert along @ covariance @ along > 1
    assert across @ np.linalg.solve(covariance, across) > 1 / 0.03**2
    assert error @ along == pytest.approx(0.2, abs=0.03)
    assert abs(error @ across) < 0.03


def test_people_do_not_drag_the_pose(rng):
    people = [
        {"center": [5 + np.cos(bearing), 3 + np.sin(bearing), 0.9], "radius": 0.25, "height": 1.8}
        for bearing in (0, 1, 2.5)
    ]
    boxes = [box(4.5, 1, 1, 1), box(7, 4.5, 0.6, 1, yaw=0.5)]
    crowded_room = world(room=[0, 0, 9, 6], boxes=boxes, cylinders=people)
    rig = SensorRig(ROOM, [5, 3, 0])
    rig.physics = Physics(crowded_room, rig.model, np.array([5, 3, 0, np.pi, 0]))
    error, _ = rig.align(rig.rays(0.005, rng), [0.05, -0.05, 0.02])
    assert np.abs(error).max() < 0.02


def test_failures_are_named(rng):
    rig = SensorRig(ROOM, [5, 3, 0])
    with pytest.raises(TaskError, match="0 usable points") as caught:
        rig.align(Rays.from_scan(np.full(360, np.inf), np.linspace(-3, 3, 360), 0.1, 10))
    assert caught.value.reason is Reason.TOO_LITTLE_TO_SEE
    with pytest.raises(TaskError, match="does not fit") as caught:
        rig.align(rig.rays(0.005, rng), [-3, 0, 1.5])
    assert caught.value.reason is Reason.POOR_FIT


@pytest.mark.parametrize("noise", [0.001, 0.01])
@pytest.mark.parametrize("change", ["box appears", "box goes"])
def test_a_change_close_by_neither_drags_nor_loses_the_pose(change, noise, rng):
    """The box takes over a quarter of the rays, and another like it stands not far away."""
    without_box = world(room=[0, 0, 9, 6], boxes=[box(4.5, 4, 1, 1.6)])
    with_box = world(room=[0, 0, 9, 6], boxes=[box(4.5, 4, 1, 1.6), box(5.15, 2, 1, 1.6)])
    mapped, real = (without_box, with_box) if change == "box appears" else (with_box, without_box)
    rig = SensorRig(real, [4, 2, 0])
    rig.map = SensorRig(mapped, [4, 2, 0]).map
    covariance = np.diag([0.05, 0.05, 0.03]) ** 2
    error, _ = rig.align(rig.rays(noise, rng), [0.03, -0.03, 0.01], covariance)
    assert np.abs(error).max() < 0.03


def with_ranges(rays, share, other_ranges):
    """The reading, with `other_ranges` for a `share` of its rays that is spread all round."""
    chosen = np.arange(len(rays.ranges)) % 20 < 20 * share
    ranges = np.where(chosen, other_ranges, rays.ranges).astype(rays.ranges.dtype)
    return replace(rays, ranges=ranges)


@pytest.mark.parametrize(
    ("corrupt", "message"),
    [
        (lambda rays: rays.select(np.arange(len(rays.ranges)) % 60 == 0), "usable points"),
        (lambda rays: with_ranges(rays, 0.85, 0.2 * rays.ranges), "and 0% behind them"),
        (
            lambda rays: with_ranges(rays, 0.45, rays.ranges + 1.0),
            "55% of its points lie on surfaces",
        ),
    ],
    ids=["few returns", "nearly all hidden", "through walls"],
)
def test_a_sparse_or_mismatched_reading_gives_no_pose(corrupt, message, rng):
    rig = SensorRig(ROOM, [5, 3, 0.6])
    with pytest.raises(TaskError, match=message):
        rig.align(corrupt(rig.rays(0.002, rng)), covariance=np.diag([0.03, 0.03, 0.01]) ** 2)


def test_a_camera_that_sees_only_a_level_surface_gives_no_pose(rng):
    platform = world(room=[-6, -6, 6, 6], boxes=[box(0, 0, 8, 8, 0.3)]).to_map(1.5)
    points = np.column_stack([rng.uniform(-1, 1, (2000, 2)), np.full(2000, -0.9)])
    rays = Rays.from_points(points)
    T_base_sensor = se3.from_rpy([0, 0, 1.2], [0, 0, 0])
    with pytest.raises(TaskError, match="no upright surface"):
        align(platform, rays, T_base_sensor, np.zeros(3), ROUGH_COVARIANCE, LocalizerSettings())
