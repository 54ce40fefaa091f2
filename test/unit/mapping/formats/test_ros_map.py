"""Reading and writing the maps of ROS's map_server."""

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from steap_ros import load_map
from steap_ros.cli.main import main
from steap_ros.mapping.fields.distance_field import sample_distances
from steap_ros.mapping.formats.ros_map import read_occupancy_values, read_ros_map

HEADER = {
    "image": "map.png",
    "resolution": 0.5,
    "origin": [0, 0, 0],
    "negate": 0,
    "occupied_thresh": 0.65,
    "free_thresh": 0.196,
}


def write_map(folder, pixels, **changes):
    Image.fromarray(pixels).save(folder / "map.png")
    (folder / "map.yaml").write_text(yaml.safe_dump(HEADER | changes))
    return folder / "map.yaml"


def convert(source, out, *flags):
    assert main(["map", str(source), "--out", str(out), *flags]) == 0
    return out


def test_a_map_with_a_rotated_origin(tmp_path):
    pixels = np.full((6, 8), 254, np.uint8)
    pixels[1, 5] = 0
    pixels[4, 2] = 205
    loaded = load_map(write_map(tmp_path, pixels, origin=[10, 20, np.pi / 2]))
    occupied = [10 - 2.25, 22.75, 0]
    unknown = [10 - 0.75, 21.25, 7]
    free = [10 - 1.75, 22.75, 1]
    assert_allclose(loaded.distance([occupied, unknown, free]), [-0.25, -0.25, 0.25], atol=1e-6)
    assert sample_distances(loaded.surfaces, np.array([unknown]))[0] > 1
    assert loaded.obstacle_values.shape == (8, 6, 1)


@pytest.mark.parametrize(
    ("changes", "pixels", "expected"),
    [
        ({}, [0, 128, 205, 254], "#?? "),
        ({"free_thresh": 0.25}, [0, 128, 205, 210], "#?? "),
        ({"negate": 1}, [0, 128, 205, 254], " ?##"),
        ({"mode": "scale"}, [0, 128, 205, 254], "##  "),
        ({"mode": "Raw"}, [0, 49, 100, 255], "  #?"),
        ({}, [[0, 0, 0, 255], [255, 255, 255, 0], [255, 255, 255, 255]], "#? "),
    ],
)
def test_the_mode_decides_what_is_occupied_and_unknown(tmp_path, changes, pixels, expected):
    _, occupied, unknown = read_ros_map(write_map(tmp_path, np.uint8([pixels]), **changes))
    assert "".join(np.where(occupied, "#", np.where(unknown, "?", " ")).ravel()) == expected


@pytest.mark.parametrize(
    ("pixels", "mode", "expected"),
    [
        (
            np.uint8([[255, 0, 0], [0, 150, 0], [0, 0, 255], [204, 204, 204]]),
            "raw",
            [76, 88, 29, -1],
        ),
        (np.uint16([0, 25700, 25957]), "raw", [0, 100, -1]),
        (np.uint8([[0, 255], [153, 255], [255, 255], [255, 254]]), "scale", [100, 50, 0, -1]),
        (np.uint8([101, 103, 203, 204]), "trinary", [100, -1, -1, 0]),
    ],
)
def test_pixels_mean_what_they_do_to_nav2(tmp_path, pixels, mode, expected):
    path = write_map(tmp_path, pixels[None], free_thresh=0.2, occupied_thresh=0.6, mode=mode)
    _, percent = read_occupancy_values(path)
    assert percent.ravel().tolist() == expected


def test_a_real_map_has_its_documented_shares(real_data):
    _, occupied, unknown = read_ros_map(real_data / "maps/fetch_office/3_1_16_localization.yaml")
    assert_allclose([occupied.mean(), unknown.mean()], [0.041, 0.584], atol=1e-3)


def test_a_rotated_map_survives_conversion_beside_its_own_image(tmp_path, rng, real_data):
    for file in (real_data / "maps/nav2_testmap_yaw").glob("testmap.*"):
        (tmp_path / file.name).write_bytes(file.read_bytes())
    source = tmp_path / "testmap.yaml"
    before = read_ros_map(source)
    converted = convert(source, tmp_path / "testmap.npz")
    for path in (source, convert(converted, tmp_path / "back.yaml")):
        after = read_ros_map(path)
        assert after.grid == before.grid
        assert_array_equal(after.occupied, before.occupied)
        assert_array_equal(after.unknown, before.unknown)

    points = rng.uniform([1, 3, 0], [2.6, 4.4, 1], (300, 3))
    expected = load_map(source).distance(points)
    assert np.array_equal(load_map(converted).distance(points), expected)
    finer = load_map(convert(source, tmp_path / "finer.npz", "--resolution", "0.03"))
    assert (finer.distance(points[expected < -0.02]) < 0.03).all()


def test_a_file_from_opencv_is_read_and_unknown_grey_is_reported(tmp_path, caplog):
    path = write_map(tmp_path, np.uint8([[205, 254]]), free_thresh=0.25)
    path.write_text("%YAML:1.0\n---\n" + path.read_text())
    assert read_ros_map(path).unknown.ravel().tolist() == [True, False]
    assert "free_thresh 0.25" in caplog.text
