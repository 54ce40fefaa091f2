import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose
from PIL import Image
from scipy.ndimage import distance_transform_edt

import steap_ros
from helpers.support import box, numeric_jacobian, robot, scenario, world
from steap_ros.geometry import se3
from steap_ros.mapping.fields.distance_field import Map, distances, sample
from steap_ros.mapping.fields.distance_transform import signed_distance
from steap_ros.mapping.formats.ros_map import read_ros_map
from steap_ros.mapping.fusion.occupancy import OccupancyGrid
from steap_ros.mapping.grid import Grid
from steap_ros.messages.rays import Rays
from steap_ros.simulation.closed_loop import surveyed_map


def ros_map(folder, pixels, **changes):
    Image.fromarray(np.array(pixels, dtype=np.uint8)).save(folder / "map.png")
    header = {"image": "map.png", "resolution": 0.5, "origin": [0, 0, 0], "negate": 0}
    (folder / "map.yaml").write_text(
        yaml.safe_dump(header | {"occupied_thresh": 0.65, "free_thresh": 0.196} | changes)
    )
    return folder / "map.yaml"


def test_distance_transform_equals_scipy(rng):
    for _ in range(40):
        solid = rng.random(rng.integers(1, 20, 3)) < rng.choice([0.01, 0.3, 0.9])
        if solid.any() and not solid.all():
            cells = np.where(
                solid, 0.5 - distance_transform_edt(solid), distance_transform_edt(~solid) - 0.5
            )
            assert_allclose(signed_distance(solid, 0.03), 0.03 * cells, atol=1e-6)


def test_an_empty_map_is_finite_and_its_outside_is_solid():
    grid = Grid((0, 0, 0), 0.0, 0.1, (40, 40, 20))
    empty = Map.from_cells(grid, np.zeros(grid.shape, bool), np.zeros(grid.shape, bool))
    points = [[2, 2, 0.5], [2, 2, -0.1], [0.3, 2, 0.5], [-1, 2, 0.5], [2, 2, 2.5], [1e30, 0, 0]]
    assert_allclose(empty.distance(points), [1.5, 2.0, 0.3, -1, -0.5, -1e30], rtol=1e-6)
    assert np.isfinite(distances(empty.surfaces, np.array(points))).all()


@pytest.mark.parametrize("layers", [1, 8])
def test_field_gradient(layers, rng):
    grid = Grid((1, -1, 0), 0.7, 0.2, (12, 10, layers))
    field = Map.from_cells(grid, rng.random(grid.shape) < 0.1, np.zeros(grid.shape, bool)).obstacles
    for point in se3.apply(grid.T_map_grid, rng.uniform(-0.3, 2.5, (200, 3))):
        expected = numeric_jacobian(lambda p: np.array(sample(field, *p)[0]), point)
        assert_allclose(sample(field, *point)[1:], expected, atol=1e-5)


def test_ros_map_with_a_turned_origin(tmp_path):
    pixels = np.full((6, 8), 254)
    pixels[1, 5], pixels[4, 2] = 0, 205
    loaded = steap_ros.load_map(ros_map(tmp_path, pixels, origin=[10, 20, np.pi / 2]))
    occupied, unknown, free = [10 - 2.25, 22.75, 0], [10 - 0.75, 21.25, 7], [10 - 1.75, 22.75, 1]
    assert_allclose(loaded.distance([occupied, unknown, free]), [-0.25, -0.25, 0.25], atol=1e-6)
    assert distances(loaded.surfaces, np.array([unknown]))[0] > 1
    assert loaded.obstacle_values.shape == (8, 6, 1)


@pytest.mark.parametrize(
    ("changes", "pixels", "expected"),
    [
        ({}, [0, 128, 205, 254], "#?? "),
        ({"negate": 1}, [0, 128, 205, 254], " ?##"),
        ({"mode": "scale"}, [0, 128, 205, 254], "##  "),
        ({"mode": "Raw"}, [0, 49, 100, 255], "  #?"),
        ({}, [[0, 0, 0, 255], [255, 255, 255, 0], [255, 255, 255, 255]], "#? "),
    ],
)
def test_ros_map_modes(tmp_path, changes, pixels, expected):
    _, occupied, unknown = read_ros_map(ros_map(tmp_path, [pixels], **changes))
    assert "".join(np.where(occupied, "#", np.where(unknown, "?", " ")).ravel()) == expected


def test_a_real_map_has_its_documented_shares(real_data):
    _, occupied, unknown = read_ros_map(real_data / "maps/fetch_office/3_1_16_localization.yaml")
    assert_allclose([occupied.mean(), unknown.mean()], [0.041, 0.584], atol=1e-3)


def test_shapes_have_exact_distances():
    drum = {"center": [5, 2, 1], "radius": 0.3, "height": 1, "quat": [1, 0, 0, 1]}
    known = world(
        room=[0, 0, 7, 4], boxes=[box(2, 2, 1, 1, 0.8, np.pi / 4)], cylinders=[drum]
    ).to_map(2.5)
    points = [[2.1, 2.1, 1.0], [2.7, 2.7, 0.3], [5, 2.7, 1], [5.5, 2, 1], [6.9, 2, 1], [7.1, 2, 1]]
    assert_allclose(
        known.distance(points), [0.2, 0.7 * np.sqrt(2) - 0.5, 0.2, 0.2, 0.1, -0.1], atol=3e-3
    )


def test_a_world_of_pillars_stays_planar():
    pillars = world(room=[0, 0, 7, 4], boxes=[box(2, 2, 1, 1, height=1.0)])
    assert pillars.to_map(0.8).grid.planar and not pillars.to_map(1.5).grid.planar


def test_a_map_past_the_limit_is_refused():
    with pytest.raises(steap_ros.InputError, match="the limit is 50,000,000"):
        world(room=[0, 0, 5000, 5000]).to_map(1.0)


@pytest.mark.parametrize("points", [[1, 2, 3], [[1, 2]], [[1, 2, np.nan]], "here"])
def test_bad_points_are_refused(points):
    with pytest.raises(steap_ros.InputError, match="points"):
        world(room=[0, 0, 2, 2]).to_map(1.0).distance(points)


def test_scans_mark_clear_and_leave_unknown():
    occupancy, angles = (
        OccupancyGrid(Grid.around([-4, -4, 0], [4, 4, 0], 0.05)),
        np.linspace(-0.5, 0.5, 200),
    )
    T_map_laser = se3.from_rpy([0, 0, 0.3], [0, 0, 0])
    occupancy.fuse(Rays.from_scan(2.02 / np.cos(angles), angles, 0.1, 3.5), T_map_laser)
    first = occupancy.to_map()
    assert_allclose(
        distances(first.surfaces, np.array([[1.5, 0, 0], [3, 0, 0]])), [0.5, 0.9], atol=0.01
    )
    assert list(first.distance([[1.5, 0, 0], [3, 0, 0], [-1, 0, 0]]) > 0) == [True, False, False]
    for _ in range(5):  # The wall is taken away, and nothing is behind it.
        occupancy.fuse(Rays.from_scan(np.full(200, np.inf), angles, 0.1, 3.5), T_map_laser)
    assert occupancy.to_map().distance([[2.02, 0, 0]])[0] > 0.5


def test_the_robot_is_not_mapped_and_its_place_is_free():
    vector = robot("vector")
    occupancy = OccupancyGrid.for_robot((-1, -1, 2, 1), 0.05, vector)
    frame = "camera_depth_optical_frame"
    hand = se3.apply(
        np.linalg.inv(vector.T_map_link(frame, vector.home)), vector.balls(vector.home)[-8:, :3]
    )
    occupancy.fuse_around(
        Rays.from_points(hand), vector.T_map_link(frame, vector.home), vector.balls(vector.home)
    )
    assert not (occupancy.log_odds >= 0).any()
    assert occupancy.to_map().distance([[0, 0, 0.2]])[0] > 0.1


def test_a_surveyed_room_matches_the_true_one(tmp_path, rng):
    table = {"center": [3, 1.5, 0.72], "size": [0.8, 0.8, 0.04]}
    room = scenario(
        tmp_path,
        robot="vector",
        goal={"base": [1, 1, 0]},
        mapping="survey",
        noise={"n_cam": 0.005},
        world={"room": [0, 0, 4.5, 4], "boxes": [table, box(0.5, 3.5, 0.6, 0.6)]},
    )
    built, true = surveyed_map(room, 0, 0.03), room.known_map()
    points = rng.uniform([0, 0, 0.1], [4.5, 4, 1.6], (5000, 3))
    near = points[(true.distance(points) > 0) & (true.distance(points) < 0.5)]
    error = built.distance(near) - true.distance(near)
    assert error.max() < 0.03  # No obstacle is missed,
    assert np.percentile(error, 5) > -0.08  # and little free space is lost.
