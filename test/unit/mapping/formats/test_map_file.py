"""Writing and reading the map file of steap_ros."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from helpers.depth_scenes import BOX, LOOKING_AHEAD, WALLS, render, unmapped_room
from helpers.support import ROOT
from steap_ros import InputError
from steap_ros.mapping.fields.distance_field import Map, sample_distances
from steap_ros.mapping.formats.map_file import read_occupancy, save_occupancy
from steap_ros.mapping.fusion.occupancy import OccupancyGrid
from steap_ros.mapping.grid import Grid

# It holds a wall at x = 1.02, seen from the origin.
VERSION_1_FILE = ROOT / "test/compatibility/map_version_1.npz"


def test_mapping_continues_from_a_file(tmp_path, rng):
    occupancy = unmapped_room()
    occupancy.fuse(render([*WALLS, BOX], LOOKING_AHEAD, rng=rng), LOOKING_AHEAD)
    save_occupancy(tmp_path / "map.npz", occupancy)
    loaded = read_occupancy(tmp_path / "map.npz")
    rays = render(WALLS, LOOKING_AHEAD, rng=rng)
    occupancy.fuse(rays, LOOKING_AHEAD)
    loaded.fuse(rays, LOOKING_AHEAD)
    assert loaded.grid == occupancy.grid
    assert_array_equal(loaded.log_odds, occupancy.log_odds)
    assert_array_equal(loaded.offsets, occupancy.offsets)


def test_converted_cells_keep_their_distances(tmp_path, rng):
    grid = Grid((1.0, 2.0, 0.0), 0.3, 0.05, (30, 20, 1))
    cells = rng.integers(0, 8, grid.shape)
    occupied, unknown = cells == 0, cells == 1
    save_occupancy(tmp_path / "map.npz", OccupancyGrid.from_cells(grid, occupied, unknown))
    loaded = read_occupancy(tmp_path / "map.npz").to_map()
    original = Map.from_cells(grid, occupied, unknown)
    assert loaded.grid == original.grid
    assert loaded.accuracy == original.accuracy
    assert_array_equal(loaded.obstacle_values, original.obstacle_values)
    assert_array_equal(loaded.surface_values, original.surface_values)


def test_a_file_of_version_1_is_still_read():
    world = read_occupancy(VERSION_1_FILE).to_map()
    to_wall = sample_distances(world.surfaces, np.array([[0.99, 0, 0.2], [1.02, 0, 0.2]]))
    assert_allclose(to_wall, [0.03, 0], atol=2e-3)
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
    arrays = dict(np.load(VERSION_1_FILE)) | changes
    arrays = {name: value for name, value in arrays.items() if value is not None}
    np.savez(tmp_path / "map.npz", **arrays)
    with pytest.raises(InputError, match=cause):
        read_occupancy(tmp_path / "map.npz")


def test_a_truncated_file_is_refused(tmp_path):
    path = tmp_path / "map.npz"
    data = VERSION_1_FILE.read_bytes()
    for length in range(0, len(data), 97):
        path.write_bytes(data[:length])
        with pytest.raises(InputError, match="cut short"):
            read_occupancy(path)


def test_a_file_with_a_flipped_bit_is_refused_or_unharmed(tmp_path, rng):
    path = tmp_path / "map.npz"
    data = VERSION_1_FILE.read_bytes()
    intact = read_occupancy(VERSION_1_FILE)
    for position in rng.integers(0, len(data), 300):
        damaged = bytearray(data)
        damaged[position] ^= 1 << rng.integers(8)
        path.write_bytes(damaged)
        try:
            loaded = read_occupancy(path)
        except InputError:
            continue
        assert loaded.grid == intact.grid
        assert (loaded.offsets == intact.offsets).all()
        assert_array_equal(loaded.log_odds, intact.log_odds)
