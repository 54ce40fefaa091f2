"""Polygons and masks become a field that never understates a zone, and a table of limits."""

import math

import numpy as np
import pytest
from matplotlib.path import Path

import steap_ros
from steap_ros.errors import InputError
from steap_ros.mapping.fields.distance_field import sample_distances
from steap_ros.mapping.grid import Grid
from steap_ros.zones.layers import ZoneLayers
from steap_ros.zones.storage import zones_from_bytes, zones_to_bytes
from steap_ros.zones.zone import MAX_ZONES, SpeedLimit, ZoneChange, ZoneType, zone_from_mask

EXTENT = Grid.from_bounds([-10, -10, 0], [10, 10, 0], 0.1)
SQUARE = [[0, 0], [1, 0], [1, 1], [0, 1]]


def distances_to_polygon(corners, points):
    starts = np.array(corners, dtype=float)
    edges = np.roll(starts, -1, axis=0) - starts
    offsets = points[:, None] - starts
    shares = np.clip((offsets * edges).sum(axis=2) / (edges**2).sum(axis=1), 0, 1)
    to_outline = np.linalg.norm(offsets - shares[:, :, None] * edges, axis=2).min(axis=1)
    return np.where(Path(starts).contains_points(points), 0, to_outline)


def field_at(layers, points):
    return sample_distances(layers.keep_out, np.pad(points, ((0, 0), (0, 1)), constant_values=7))


def mask(zone_type, values, base=0.0, multiplier=1.0, resolution=1.0, yaw=0.0):
    values = np.array(values, dtype=np.int8)
    grid = Grid((0.0, 0.0, 0.0), yaw, resolution, (*values.shape, 1))
    return zone_from_mask("mask", zone_type, grid, values, base, multiplier)


@pytest.mark.parametrize(
    "corners",
    [
        [[-1.31, -0.52], [1.87, -0.11], [0.23, 0.17], [0.41, 1.93]],  # concave
        [[-1.5, -0.7], [1.5, 0.9], [1.5, 0.901]],  # thinner than a cell
        [[-0.3, -400], [0.3, -400], [0.2, 400]],  # mostly beyond the map
    ],
)
def test_the_field_is_never_farther_from_a_polygon_than_the_truth_and_is_close(corners):
    layers = ZoneLayers({"a": steap_ros.zone(corners)}, EXTENT)
    points = np.random.default_rng(0).uniform(-2, 2, (20_000, 2))
    exact = distances_to_polygon(corners, points)
    errors = (field_at(layers, points) - exact)[exact < 1.5]
    assert errors.max() <= 0
    assert (field_at(layers, points) - exact)[(exact > 0) & (exact < 1.5)].min() > -3.5 * 0.025


@pytest.mark.parametrize("resolution", [0.004, 0.03, 0.2])
def test_one_row_of_a_turned_mask_is_kept_out_of_at_any_resolution(resolution):
    count = round(2 / resolution)
    values = np.zeros((count, count))
    values[:, count // 4] = 100
    layers = ZoneLayers({"a": mask(ZoneType.KEEP_OUT, values, 0, 1, resolution, 0.5)}, EXTENT)
    row = np.array([[0, 0], [count, 0], [count, 1], [0, 1]]) + np.array([0, count // 4])
    rotation = np.array([[math.cos(0.5), math.sin(0.5)], [-math.sin(0.5), math.cos(0.5)]])
    points = np.random.default_rng(0).uniform(-0.5, 2, (20_000, 2))
    exact = distances_to_polygon(resolution * row @ rotation, points)
    errors = (field_at(layers, points) - exact)[exact > 0]
    assert -0.08 < errors.min() < errors.max() <= 0


def test_masks_mean_what_they_do_in_nav2():
    inf = math.inf
    keep_out = mask(ZoneType.KEEP_OUT, [[0, -1, 99, 100]])
    assert keep_out.limits.tolist() == [[inf, inf, inf, 0]]
    # A value of 0 is no limit whatever the base, and so is a result of 0 or out of range.
    percent = mask(ZoneType.PERCENT, [[0, 5, 40, -1, 30, 55, 60]], base=110, multiplier=-2)
    assert percent.limits[0, [0, 1, 2, 4, 5, 6]].tolist() == [inf, inf, 30, 50, inf, inf]
    assert percent.limits[0, 3] in (30, 50)  # An unknown cell goes on as its neighbour.
    speed = mask(ZoneType.SPEED, [[0, 20]], base=0.1, multiplier=0.01)
    assert speed.limits[0] == pytest.approx([inf, 0.3])


def test_the_lowest_limit_holds_where_zones_overlap_and_a_little_beyond_them():
    zones = {
        "slow": steap_ros.zone(SQUARE, speed=0.3),
        "wide": steap_ros.zone([[0, 0], [3, 0], [3, 1], [0, 1]], speed=0.6),
        "half": steap_ros.zone([[2, 0], [5, 0], [5, 1], [2, 1]], percent=25),
    }
    layers = ZoneLayers(zones, EXTENT)
    xs = [-50, -0.4, -0.14, 0.5, 1.5, 2.5, 5.14, 5.4]
    limits = layers.speed_limits(np.column_stack([xs, np.full(8, 0.5)]), full_speed=2.0)
    assert limits == pytest.approx([math.inf, math.inf, 0.3, 0.3, 0.6, 0.5, 0.5, math.inf])
    assert layers.keep_out is None


def test_leaving_lifts_only_the_connected_part_of_a_zone_that_the_robot_touches():
    zones = {
        "mask": mask(ZoneType.KEEP_OUT, [[100], [0], [100]]),
        "beside": steap_ros.zone([[0, 0.9], [1, 0.9], [1, 2], [0, 2]]),
    }
    layers = ZoneLayers(zones, EXTENT, leaving=np.array([[0.5, 0.3, 0.0, 0.2]]))
    in_it, in_other_part, beside = field_at(layers, np.array([[0.5, 0.3], [2.5, 0.5], [0.5, 0.95]]))
    assert in_it > 0 > max(in_other_part, beside)


def test_a_zone_far_from_the_map_costs_nothing():
    far = steap_ros.zone(np.add(SQUARE, 9e4))
    assert ZoneLayers({"far": far}, EXTENT).keep_out is None
    both = ZoneLayers({"far": far, "near": steap_ros.zone(SQUARE)}, EXTENT)
    assert both.keep_out.values.size < 50_000


def test_stored_zones_come_back():
    zones = {"é": steap_ros.zone(SQUARE, percent=30), "m": mask(ZoneType.SPEED, [[0, 2]], yaw=1)}
    polygon, cells = zones_from_bytes(zones_to_bytes(zones)).values()
    assert (polygon.type, polygon.limit) == (ZoneType.PERCENT, 30)
    assert polygon.corners_map.tolist() == SQUARE
    assert (cells.type, cells.grid) == (ZoneType.SPEED, zones["m"].grid)
    assert cells.limits.tolist() == [[math.inf, 2]]


@pytest.mark.parametrize(
    ("polygon", "limits", "cause"),
    [
        ([[0, 0], [1, 1], [1, 0], [0, 2]], {}, "its edges cross"),
        ([[0, 0], [1, 1], [2, 2]], {}, "no area"),
        ([[0, 0], [1, 1]], {}, "at least 3"),
        ([[0, 0], [1, math.nan], [1, 0]], {}, "polygon.1.1"),
        (np.multiply(SQUARE, 2000), {}, "in metres"),
        (SQUARE, {"speed": 0}, "greater than 0"),
        (SQUARE, {"percent": 150}, "100"),
        (SQUARE, {"speed": 0.1, "percent": 5}, "not both"),
    ],
)
def test_a_bad_polygon_is_refused(polygon, limits, cause):
    with pytest.raises(InputError, match=cause):
        steap_ros.zone(polygon, **limits)


def test_a_bad_change_is_refused():
    zones = {"door": steap_ros.zone([*SQUARE, SQUARE[0]])}
    with pytest.raises(InputError, match=r"no zone 'dor'.*did you mean door"):
        ZoneChange(remove=["dor"]).applied_to(zones)
    with pytest.raises(InputError, match="not a zone"):
        ZoneChange(add={"a": SQUARE}).applied_to(zones)
    with pytest.raises(InputError, match=f"the limit is {MAX_ZONES}"):
        ZoneChange(add=dict.fromkeys(map(str, range(MAX_ZONES)), zones["door"])).applied_to(zones)


def test_a_speed_limit_of_zero_is_none_and_a_senseless_one_is_refused():
    assert SpeedLimit(0, True).speed(2.0) == SpeedLimit(0, False).speed(2.0) == math.inf
    assert SpeedLimit(25, True).speed(2.0) == SpeedLimit(0.5, False).speed(2.0) == 0.5
    for value in (-1, math.nan):
        with pytest.raises(InputError, match="0 for none"):
            SpeedLimit(value)
