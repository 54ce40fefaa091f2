"""What readings mark, clear and leave unknown in an occupancy grid."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from helpers.depth_scenes import (
    BOX,
    FAR_WALL,
    IMAGE_SHAPE,
    INTRINSICS,
    LOOKING_AHEAD,
    WALLS,
    render,
    unmapped_room,
)
from helpers.support import box, robot, scenario
from steap_ros.benchmarks.speed.mapping_speed import camera_pose
from steap_ros.geometry import se3
from steap_ros.mapping.fields.distance_field import sample_distances
from steap_ros.mapping.fusion.occupancy import OccupancyGrid
from steap_ros.mapping.grid import Grid
from steap_ros.messages.intrinsics import Intrinsics
from steap_ros.messages.rays import Rays
from steap_ros.messages.readings import DepthImage
from steap_ros.simulation.closed_loop import surveyed_map


def is_occupied(occupancy, points):
    cells = occupancy.grid.to_grid_coordinates(np.array(points, dtype=float)).astype(int)
    return occupancy.occupied[tuple(cells.T)]


def test_scans_mark_clear_and_leave_unknown():
    occupancy = OccupancyGrid(Grid.from_bounds([-4, -4, 0], [4, 4, 0], 0.05))
    angles = np.linspace(-0.5, 0.5, 200)
    T_map_laser = se3.from_rpy([0, 0, 0.3], [0, 0, 0])
    occupancy.fuse(Rays.from_scan(2.02 / np.cos(angles), angles, 0.1, 3.5), T_map_laser)
    first = occupancy.to_map()
    before_wall, behind_wall, behind_laser = [1.5, 0, 0], [3, 0, 0], [-1, 0, 0]
    to_surface = sample_distances(first.surfaces, np.array([before_wall, behind_wall]))
    assert_allclose(to_surface, [0.5, 0.9], atol=0.01)
    is_free = first.distance([before_wall, behind_wall, behind_laser]) > 0
    assert list(is_free) == [True, False, False]

    for _ in range(5):  # The wall is taken away, and nothing is behind it.
        occupancy.fuse(Rays.from_scan(np.full(200, np.inf), angles, 0.1, 3.5), T_map_laser)
    assert occupancy.to_map().distance([[2.02, 0, 0]])[0] > 0.5


@pytest.mark.parametrize("kind", ["depth", "cloud"])
def test_a_table_top_and_a_chair_leg_outlast_views_from_the_side(kind, rng):
    table_top = [2, -0.5, 0.72, 3, 0.5, 0.74]
    chair_leg = [1.51, 0.81, 0, 1.53, 0.83, 0.9]
    boxes = [*WALLS, table_top, chair_leg]
    occupancy = unmapped_room()
    from_above = camera_pose([1.0, 0.2, 1.4], 0.5, 0)
    for _ in range(2):
        occupancy.fuse(render(boxes, from_above, kind, rng), from_above)
    for _ in range(15):  # From just above and below the top, most rays through its cells miss it.
        position = [0.2, rng.uniform(-0.3, 0.3), rng.uniform(0.65, 0.85)]
        from_the_side = camera_pose(position, 0, rng.uniform(-0.1, 0.1))
        occupancy.fuse(render(boxes, from_the_side, kind, rng), from_the_side)

    top = [[x, y, 0.73] for x in np.arange(2.02, 3, 0.05) for y in np.arange(-0.48, 0.5, 0.05)]
    leg = [[1.52, 0.82, z] for z in np.arange(0.3, 0.9, 0.05)]
    assert is_occupied(occupancy, top).all()
    assert is_occupied(occupancy, leg).all()
    world = occupancy.to_map()
    assert sample_distances(world.surfaces, np.array([*top, [1.52, 0.82, 0.5]])).max() < 0.05
    assert world.distance([[2.3, 0, 0.45], [2.5, 0, 1.0]]).min() > 0.15


@pytest.mark.parametrize("kind", ["depth", "cloud", "scan"])
def test_a_wall_outlasts_grazing_views(kind, rng):
    grid = Grid.from_bounds([0, -1, 0.06], [6, 1, 0.06 if kind == "scan" else 1], 0.05)
    wall = np.zeros(grid.shape, bool)
    wall[:, 20] = True  # Its face is at the far side of these cells, so rays run along inside them.
    occupancy = OccupancyGrid.from_cells(grid, wall, np.zeros_like(wall))
    angles = np.radians(np.arange(0.5, 90))
    for _ in range(15):
        position = [rng.uniform(0, 0.3), -rng.uniform(0.1, 0.3), 0.5]
        if kind == "scan":
            T_map_sensor = se3.from_rpy(position, [0, 0, 0])
            rays = Rays.from_scan((0.04 - position[1]) / np.sin(angles), angles, 0.1, 100)
        else:
            T_map_sensor = camera_pose(position, 0, 0.1)
            rays = render([[-1, 0.04, -9, 99, 1, 9]], T_map_sensor, kind)
        occupancy.fuse(rays, T_map_sensor)
    assert occupancy.occupied[:, 20].all()


@pytest.mark.parametrize(("kind", "behind"), [("depth", WALLS), ("cloud", WALLS), ("depth", [])])
def test_a_box_that_is_taken_away_clears(kind, behind):
    occupancy = unmapped_room()
    box_face = np.array([[2.01, 0, 0.55]])
    for boxes, expected in (([*behind, BOX], True), (behind, False)):
        for _ in range(10):
            occupancy.fuse(render(boxes, LOOKING_AHEAD, kind), LOOKING_AHEAD)
        assert is_occupied(occupancy, box_face)[0] == expected
    assert not occupancy.occupied[30:60, 20:40].any()
    assert sample_distances(occupancy.to_map().surfaces, box_face)[0] > 0.4


def test_invalid_pixels_clear_nothing():
    occupancy = unmapped_room()
    occupancy.fuse(render([*WALLS, BOX], LOOKING_AHEAD), LOOKING_AHEAD)
    before = occupancy.log_odds.copy()
    for value in (np.uint16(0), np.uint16(65535), np.float32(np.nan), np.float32(-np.inf)):
        image = DepthImage(np.full(IMAGE_SHAPE, value), Intrinsics(*INTRINSICS))
        occupancy.fuse(image.rays(), LOOKING_AHEAD)
    assert_array_equal(occupancy.log_odds, before)


def test_no_return_spares_a_wall_that_is_now_out_of_range():
    occupancy = unmapped_room()
    nearer = camera_pose([0.7, 0, 0.6], 0, 0)
    occupancy.fuse(render([FAR_WALL], nearer), nearer)
    before = occupancy.occupied
    for _ in range(3):
        occupancy.fuse(render([], LOOKING_AHEAD), LOOKING_AHEAD)
    assert_array_equal(occupancy.occupied, before)


def test_lost_returns_clear_nothing_behind_a_wall():
    occupancy = OccupancyGrid(Grid.from_bounds([-1, -3, 0], [5, 3, 0], 0.05))
    angles = np.linspace(-0.5, 0.5, 60)
    for lost in (slice(30, 31), slice(10, 50)):
        ranges = 2.02 / np.cos(angles)
        ranges[lost] = np.inf
        occupancy.fuse(Rays.from_scan(ranges, angles, 0.1, 30), np.eye(4))
        assert occupancy.unknown[63:].mean() > 0.97


def test_a_laser_marks_far_walls_although_its_near_returns_are_coarse(rng):
    occupancy = OccupancyGrid(Grid.from_bounds([-1, -7, 0], [11, 7, 0], 0.05))
    angles = np.linspace(-1.5, 1.5, 360)
    ranges = np.where(np.abs(angles) < 0.6, 9.02 / np.cos(angles), 0.5) + rng.normal(0, 0.01, 360)
    scan = Rays.from_scan(ranges, angles, 0.1, 30)
    occupancy.fuse(scan, np.eye(4))
    occupancy.fuse(Rays.from_points(scan.directions * 6), np.eye(4))
    assert occupancy.occupied[199:202].sum() > 100
    assert occupancy.occupied[139:141].any()


def test_the_order_of_rays_has_no_effect(rng):
    rays = render([*WALLS, BOX], LOOKING_AHEAD, "cloud", rng)
    in_order = unmapped_room()
    in_order.fuse(rays, LOOKING_AHEAD)
    shuffled = unmapped_room()
    shuffled.fuse(rays.select(rng.permutation(len(rays.ranges))), LOOKING_AHEAD)
    assert_array_equal(in_order.log_odds, shuffled.log_odds)
    assert_array_equal(in_order.offsets, shuffled.offsets)


def test_the_self_filter_drops_the_same_returns_from_an_image_and_from_its_rays():
    image = render([*WALLS, BOX], LOOKING_AHEAD)
    plain_rays = image.select(slice(None))
    spheres = np.array([[2, 0, 0.5, 0.2], [0.3, 0, 0, 1.2], [-1, 0, 0.6, 0.5], [3, 1.4, 1, 0.3]])
    kept = image.without_self_hits(spheres, LOOKING_AHEAD)
    assert len(kept.ranges) < len(image.ranges) - 500
    assert_array_equal(kept.ranges, plain_rays.without_self_hits(spheres, LOOKING_AHEAD).ranges)


def test_the_robot_is_not_mapped_and_its_place_is_free():
    vector = robot("vector")
    occupancy = OccupancyGrid.for_robot((-1, -1, 2, 1), 0.05, vector)
    T_map_camera = vector.T_map_link("camera_depth_optical_frame", vector.home)
    spheres = vector.spheres_in_map(vector.home)
    hand_camera = se3.apply(np.linalg.inv(T_map_camera), spheres[-8:, :3])
    occupancy.fuse_without_robot(Rays.from_points(hand_camera), T_map_camera, spheres)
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
    built = surveyed_map(room, 0, 0.03)
    true = room.known_map()
    points = rng.uniform([0, 0, 0.1], [4.5, 4, 1.6], (5000, 3))
    near = points[(true.distance(points) > 0) & (true.distance(points) < 0.5)]
    error = built.distance(near) - true.distance(near)
    assert error.max() < 0.03  # No obstacle is missed,
    assert np.percentile(error, 5) > -0.08  # and little free space is lost.
