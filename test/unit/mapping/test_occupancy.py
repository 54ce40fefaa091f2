"""Evidence from readings, the fields that follow it, and the file that holds it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from helpers.support import ROOT
from steap_ros import InputError
from steap_ros.benchmarks.speed.mapping_speed import camera_pose, depth_image
from steap_ros.geometry import se3
from steap_ros.mapping.fields.distance_field import Map, distances
from steap_ros.mapping.fields.distance_transform import signed_distance
from steap_ros.mapping.fields.incremental import IncrementalMap
from steap_ros.mapping.fields.local_update import update_field
from steap_ros.mapping.formats.map_file import read_occupancy, save_occupancy
from steap_ros.mapping.fusion.occupancy import OccupancyGrid
from steap_ros.mapping.grid import Grid, Region
from steap_ros.messages.rays import Rays
from steap_ros.recordings.decoding import depth_rays

LENS = (130.0, 130.0, 79.5, 59.5)
WALLS = [
    [-1, -2, -1, 5, 2, 0],
    [3.9, -2, 0, 5, 2, 3],
    [-1, -2, 0, 5, -1.4, 3],
    [-1, 1.4, 0, 5, 2, 3],
]
BOX = [2.02, -0.25, 0.3, 2.5, 0.25, 0.8]
AHEAD = camera_pose([0.2, 0, 0.6], 0, 0)


def room():
    return OccupancyGrid(Grid.around([0, -1.5, 0.06], [4, 1.5, 1.5], 0.05))


def look(boxes, T, kind="depth", rng=None):
    depth = depth_image(boxes, T, (120, 160), LENS)
    rays = Rays.from_depth(
        1 / (1 / depth + rng.normal(0, 0.002, depth.shape)) if rng else depth, LENS
    )
    return rays if kind == "depth" else Rays.from_points(rays.directions * rays.ranges[:, None])


def is_occupied(occupancy, points):
    return occupancy.occupied[
        tuple(occupancy.grid.to_cells(np.array(points, dtype=float)).astype(int).T)
    ]


@pytest.mark.parametrize("kind", ["depth", "cloud"])
def test_a_table_top_and_a_chair_leg_outlast_views_from_the_side(kind, rng):
    scene, occupancy = (
        [*WALLS, [2, -0.5, 0.72, 3, 0.5, 0.74], [1.51, 0.81, 0, 1.53, 0.83, 0.9]],
        room(),
    )
    for T in [camera_pose([1.0, 0.2, 1.4], 0.5, 0)] * 2:
        occupancy.fuse(look(scene, T, kind, rng), T)
    for _ in range(15):  # From just above and below the top, most rays through its cells miss it.
        T = camera_pose(
            [0.2, rng.uniform(-0.3, 0.3), rng.uniform(0.65, 0.85)], 0, rng.uniform(-0.1, 0.1)
        )
        occupancy.fuse(look(scene, T, kind, rng), T)
    top = [[x, y, 0.73] for x in np.arange(2.02, 3, 0.05) for y in np.arange(-0.48, 0.5, 0.05)]
    assert is_occupied(occupancy, top).all()
    assert is_occupied(occupancy, [[1.52, 0.82, z] for z in np.arange(0.3, 0.9, 0.05)]).all()
    world = occupancy.to_map()
    assert distances(world.surfaces, np.array([*top, [1.52, 0.82, 0.5]])).max() < 0.05
    assert world.distance([[2.3, 0, 0.45], [2.5, 0, 1.0]]).min() > 0.15


@pytest.mark.parametrize("kind", ["depth", "cloud", "scan"])
def test_a_wall_outlasts_grazing_views(kind, rng):
    grid = Grid.around([0, -1, 0.06], [6, 1, 0.06 if kind == "scan" else 1], 0.05)
    wall = np.zeros(grid.shape, bool)
    wall[:, 20] = True  # Its face is at the far side of these cells, so rays run along inside them.
    occupancy, angles = (
        OccupancyGrid.from_cells(grid, wall, np.zeros_like(wall)),
        np.radians(np.arange(0.5, 90)),
    )
    for _ in range(15):
        position = [rng.uniform(0, 0.3), -rng.uniform(0.1, 0.3), 0.5]
        if kind == "scan":
            rays = Rays.from_scan((0.04 - position[1]) / np.sin(angles), angles, 0.1, 100)
            occupancy.fuse(rays, se3.from_rpy(position, [0, 0, 0]))
        else:
            T = camera_pose(position, 0, 0.1)
            occupancy.fuse(look([[-1, 0.04, -9, 99, 1, 9]], T, kind), T)
    assert occupancy.occupied[:, 20].all()


@pytest.mark.parametrize(("kind", "behind"), [("depth", WALLS), ("cloud", WALLS), ("depth", [])])
def test_a_box_that_is_taken_away_clears(kind, behind):
    occupancy, face = room(), np.array([[2.01, 0, 0.55]])
    for scene, expected in (([*behind, BOX], True), (behind, False)):
        for _ in range(10):
            occupancy.fuse(look(scene, AHEAD, kind), AHEAD)
        assert is_occupied(occupancy, face)[0] == expected
    assert not occupancy.occupied[30:60, 20:40].any()
    assert distances(occupancy.to_map().surfaces, face)[0] > 0.4


def test_invalid_pixels_clear_nothing():
    occupancy = room()
    occupancy.fuse(look([*WALLS, BOX], AHEAD), AHEAD)
    before = occupancy.log_odds.copy()
    for value in (np.uint16(0), np.uint16(65535), np.float32(np.nan), np.float32(-np.inf)):
        occupancy.fuse(depth_rays(np.full((120, 160), value), LENS), AHEAD)
    assert_array_equal(occupancy.log_odds, before)


def test_no_return_spares_a_wall_that_is_now_out_of_range():
    occupancy, near = room(), camera_pose([0.7, 0, 0.6], 0, 0)
    occupancy.fuse(look(WALLS[1:2], near), near)
    before = occupancy.occupied
    for _ in range(3):
        occupancy.fuse(look([], AHEAD), AHEAD)
    assert_array_equal(occupancy.occupied, before)


def test_lost_returns_open_nothing_behind_a_wall():
    occupancy, angles = (
        OccupancyGrid(Grid.around([-1, -3, 0], [5, 3, 0], 0.05)),
        np.linspace(-0.5, 0.5, 60),
    )
    for lost in (slice(30, 31), slice(10, 50)):
        ranges = 2.02 / np.cos(angles)
        ranges[lost] = np.inf
        occupancy.fuse(Rays.from_scan(ranges, angles, 0.1, 30), np.eye(4))
        assert occupancy.unknown[63:].mean() > 0.97


def test_a_laser_marks_far_walls_although_its_near_returns_are_coarse(rng):
    occupancy, angles = (
        OccupancyGrid(Grid.around([-1, -7, 0], [11, 7, 0], 0.05)),
        np.linspace(-1.5, 1.5, 360),
    )
    ranges = np.where(np.abs(angles) < 0.6, 9.02 / np.cos(angles), 0.5) + rng.normal(0, 0.01, 360)
    for rays in (
        scan := Rays.from_scan(ranges, angles, 0.1, 30),
        Rays.from_points(scan.directions * 6),
    ):
        occupancy.fuse(rays, np.eye(4))
    assert occupancy.occupied[199:202].sum() > 100 and occupancy.occupied[139:141].any()


def test_the_order_of_rays_has_no_effect(rng):
    rays, first, second = look([*WALLS, BOX], AHEAD, "cloud", rng), room(), room()
    first.fuse(rays, AHEAD)
    second.fuse(rays.select(rng.permutation(len(rays.ranges))), AHEAD)
    assert_array_equal(first.log_odds, second.log_odds)
    assert_array_equal(first.offsets, second.offsets)


def test_an_image_and_its_rays_lose_the_same_body(rng):
    rays = look([*WALLS, BOX], AHEAD)
    balls = np.array([[2, 0, 0.5, 0.2], [0.3, 0, 0, 1.2], [-1, 0, 0.6, 0.5], [3, 1.4, 1, 0.3]])
    kept = rays.outside(balls, AHEAD)
    assert len(kept.ranges) < len(rays.ranges) - 500
    assert_array_equal(kept.ranges, rays.select(slice(None)).outside(balls, AHEAD).ranges)


def test_an_update_equals_the_whole_transform(rng):
    for _ in range(150):
        shape, limit = rng.integers(1, [50, 50, rng.choice([2, 30])]), rng.uniform(0.06, 3)
        solid = rng.random(shape) < rng.choice([0, 0.002, 0.3, 1])
        values, low = signed_distance(solid, 0.1, limit), rng.integers(0, shape)
        region = Region.between(low, low + rng.integers(1, 8, 3), shape)
        solid[region.slices] = rng.random(region.shape) < rng.choice([0, 0.5, 1])
        update_field(values, region, solid[region.slices], 0.1, limit)
        assert_array_equal(values, signed_distance(solid, 0.1, limit))


@pytest.mark.parametrize("height", [0.06, 1.5])
def test_fields_follow_the_evidence(height, rng):
    fields = IncrementalMap(
        OccupancyGrid(Grid((-4, -7, 0.06), 0.2, 0.1, (150, 120, int(height / 0.1) + 1)))
    )
    for step in range(8):
        before = fields.world.obstacle_values.copy(), fields.world.surface_values.copy()
        for kind in ("depth", "cloud"):
            T, away = camera_pose([0.3, 0, 0.7], 0.1, rng.uniform(-0.5, 0.5)), np.eye(4)
            away[:2, 3] = rng.choice([-4.0, 0.0, 4.0], 2)
            fields.touch(
                fields.occupancy.fuse(look(WALLS + [BOX] * (step < 4), T, kind, rng), away @ T)
            )
        outside = np.ones(fields.world.grid.shape, bool)
        for region in fields.update():
            outside[region.slices] = False
        whole = fields.occupancy.to_map(fields.limit)
        for name, old in zip(("obstacle_values", "surface_values"), before, strict=True):
            assert_array_equal(getattr(fields.world, name), getattr(whole, name))
            assert_array_equal(old[outside], getattr(whole, name)[outside])


def test_mapping_goes_on_from_a_file(tmp_path, rng):
    occupancy = room()
    occupancy.fuse(look([*WALLS, BOX], AHEAD, rng=rng), AHEAD)
    save_occupancy(tmp_path / "map.npz", occupancy)
    loaded, rays = read_occupancy(tmp_path / "map.npz"), look(WALLS, AHEAD, rng=rng)
    for one in (occupancy, loaded):
        one.fuse(rays, AHEAD)
    assert loaded.grid == occupancy.grid
    assert_array_equal(loaded.log_odds, occupancy.log_odds)
    assert_array_equal(loaded.offsets, occupancy.offsets)


def test_converted_cells_keep_their_distances(tmp_path, rng):
    grid = Grid((1.0, 2.0, 0.0), 0.3, 0.05, (30, 20, 1))
    cells = rng.integers(0, 8, grid.shape)
    save_occupancy(tmp_path / "map.npz", OccupancyGrid.from_cells(grid, cells == 0, cells == 1))
    loaded, original = (
        read_occupancy(tmp_path / "map.npz").to_map(),
        Map.from_cells(grid, cells == 0, cells == 1),
    )
    assert (loaded.grid, loaded.accuracy) == (original.grid, original.accuracy)
    assert_array_equal(loaded.obstacle_values, original.obstacle_values)
    assert_array_equal(loaded.surface_values, original.surface_values)


def test_a_file_of_version_1_is_still_read():
    world = read_occupancy(
        ROOT / "test/compatibility/map_version_1.npz"
    ).to_map()  # a wall at x = 1.02, seen from the origin
    assert_allclose(
        distances(world.surfaces, np.array([[0.99, 0, 0.2], [1.02, 0, 0.2]])), [0.03, 0], atol=2e-3
    )
    assert list(world.distance([[0.7, 0, 0.2], [1.3, 0, 0.2]]) > 0) == [True, False]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"steap_map_version": 2}, "version 2"),
        ({"steap_map_version": None}, "not a map file"),
        ({"shape": [10_000, 10_000, 100]}, r"450\.0 GB"),
        ({"shape": [-2, -2, 1]}, "not a usable number"),
        ({"resolution": np.nan}, "not a usable number"),
        ({"log_odds": np.array([print], dtype=object)}, "log_odds"),
        ({"offsets": np.zeros(3, np.int32)}, "offsets"),
    ],
)
def test_a_wrong_file_is_refused(tmp_path, changes, cause):
    arrays = dict(np.load(ROOT / "test/compatibility/map_version_1.npz")) | changes
    np.savez(
        tmp_path / "map.npz", **{name: value for name, value in arrays.items() if value is not None}
    )
    with pytest.raises(InputError, match=cause):
        read_occupancy(tmp_path / "map.npz")


def test_a_damaged_file_is_refused_or_unharmed(tmp_path, rng):
    path, data = tmp_path / "map.npz", (ROOT / "test/compatibility/map_version_1.npz").read_bytes()
    good = read_occupancy(ROOT / "test/compatibility/map_version_1.npz")
    for length in range(0, len(data), 97):
        path.write_bytes(data[:length])
        with pytest.raises(InputError, match="cut short"):
            read_occupancy(path)
    for place in rng.integers(0, len(data), 300):
        path.write_bytes(
            data[:place] + bytes([data[place] ^ 1 << rng.integers(8)]) + data[place + 1 :]
        )
        try:
            loaded = read_occupancy(path)
        except InputError:
            continue
        assert loaded.grid == good.grid and (loaded.offsets == good.offsets).all()
        assert_array_equal(loaded.log_odds, good.log_odds)
