"""Meshes, clouds and ROS maps, in and out."""

import numpy as np
import open3d
import pytest
from numpy.testing import assert_allclose
from PIL import Image

from steap_ros import InputError, load_map
from steap_ros.cli.main import main
from steap_ros.mapping.formats.map_file import read_occupancy
from steap_ros.mapping.formats.ros_map import read_percentages, read_ros_map

Mesh = open3d.geometry.TriangleMesh


def block(low, high):
    return Mesh.create_box(*np.subtract(high, low)).translate(low)


def saved(path, mesh):
    assert open3d.io.write_triangle_mesh(str(path), mesh.compute_triangle_normals())
    return path


def convert(source, out, *flags):
    assert main(["map", str(source), "--out", str(out), *flags]) == 0
    return out


@pytest.mark.parametrize("suffix", [".stl", ".obj"])
def test_a_closed_mesh_is_solid(tmp_path, rng, suffix):
    world = load_map(saved(tmp_path / f"ball{suffix}", Mesh.create_sphere(0.9, 40)))
    points = rng.uniform(-1, 1, (500, 3))
    errors = world.distance(points) - (np.linalg.norm(points, axis=1) - 0.9)
    assert (
        -1.5 * world.grid.resolution < errors.min() and errors.max() < 0.6 * world.grid.resolution
    )


def test_a_room_is_hollow_and_keeps_thin_things_but_not_its_floor(tmp_path):
    inside = block([0, 0, 0], [5, 4, 2.5])
    inside.triangles = open3d.utility.Vector3iVector(np.asarray(inside.triangles)[:, ::-1].copy())
    sheet = block([3.01, 1, 0.71], [4, 2, 0.712])
    scene = block([-0.2, -0.2, -0.2], [5.2, 4.2, 2.7]) + inside + sheet
    scene += block([1, 1, 0], [2, 2, 1]) + block([1.5, 1.5, 0], [2.5, 2.5, 1])
    out = convert(
        saved(tmp_path / "room.ply", scene), tmp_path / "room.npz", "--resolution", "0.05"
    )
    points = [
        [3.5, 3.2, 0.02],
        [-0.1, 2, 1],
        [3.5, 1.5, 0.725],
        [3.5, 1.5, 1.05],
        [1.75, 1.75, 0.9],
        [0.7, 1.5, 0.5],
    ]
    assert_allclose(load_map(out).distance(points), [0.8, -0.1, -0.025, 0.3, -0.1, 0.3], atol=0.03)
    plan = load_map(convert(out, tmp_path / "plan.yaml"))
    assert plan.grid.planar and list(plan.distance(points) > 0) == [
        True,
        False,
        False,
        False,
        False,
        True,
    ]
    cloud = convert(out, tmp_path / "cloud.ply")
    assert len(open3d.io.read_point_cloud(str(cloud)).points) == read_occupancy(out).occupied.sum()
    again = load_map(convert(cloud, tmp_path / "again.npz", "--resolution", "0.05"))
    assert_allclose(again.distance(points)[2:], load_map(out).distance(points)[2:], atol=1e-3)


def test_faces_with_four_corners_are_kept(tmp_path):
    (tmp_path / "wall.obj").write_text(
        "v 0 0 0\nv 1 0 0\nv 1 0 1\nv 0 0 1\nv 0 1 0\nf 1 2 3 4\nf 1 2 5\n"
    )
    world = load_map(convert(tmp_path / "wall.obj", tmp_path / "wall.npz", "--resolution", "0.1"))
    assert (world.distance([[0.2, 0, 0.8], [0.8, 0, 0.6]]) < 0.01).all()


def test_a_scanned_room_loses_its_floor(tmp_path, rng):
    points = np.asarray(block([0, 0, -1.3], [4, 3, 1]).sample_points_uniformly(200_000).points)
    cloud = open3d.geometry.PointCloud(
        open3d.utility.Vector3dVector(points + rng.normal(0, 0.005, points.shape))
    )
    open3d.io.write_point_cloud(str(tmp_path / "scan.pcd"), cloud)
    assert_allclose(
        load_map(tmp_path / "scan.pcd").distance([[2, 1, -1.2], [0.5, 1.5, 0]]), [1, 0.5], atol=0.06
    )


def test_bad_models_are_refused_quietly(tmp_path, capfd):
    with pytest.raises(InputError, match="in metres"):
        load_map(saved(tmp_path / "millimetres.stl", block([0, 0, 0], [5000, 4000, 2500])))
    for name in ("cut.ply", "cut.stl"):
        path = saved(tmp_path / name, Mesh.create_sphere(1))
        path.write_bytes(path.read_bytes()[: path.stat().st_size * 9 // 10])
        with pytest.raises(InputError, match="cut short"):
            load_map(path)
    assert capfd.readouterr() == ("", "")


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
    Image.fromarray(pixels[None]).save(tmp_path / "map.png")
    header = "image: map.png\nresolution: 1\norigin: [0, 0, 0]\nnegate: 0\nfree_thresh: 0.2\noccupied_thresh: 0.6\n"
    (tmp_path / "map.yaml").write_text(f"{header}mode: {mode}")
    assert read_percentages(tmp_path / "map.yaml")[1].ravel().tolist() == expected


def test_a_turned_ros_map_survives_conversion_beside_its_own_image(tmp_path, rng, real_data):
    for file in (real_data / "maps/nav2_testmap_yaw").glob("testmap.*"):
        (tmp_path / file.name).write_bytes(file.read_bytes())
    source, points = tmp_path / "testmap.yaml", rng.uniform([1, 3, 0], [2.6, 4.4, 1], (300, 3))
    before = read_ros_map(source)
    ours = convert(source, tmp_path / "testmap.npz")
    for path in (source, convert(ours, tmp_path / "back.yaml")):
        grid, occupied, unknown = read_ros_map(path)
        assert grid == before[0] and np.array_equal([occupied, unknown], before[1:])
    assert np.array_equal(load_map(ours).distance(points), load_map(source).distance(points))
    finer = load_map(convert(source, tmp_path / "finer.npz", "--resolution", "0.03"))
    assert (finer.distance(points[load_map(source).distance(points) < -0.02]) < 0.03).all()
