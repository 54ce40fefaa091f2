"""Maps from meshes and point clouds, and their export."""

import numpy as np
import open3d
import pytest
from numpy.testing import assert_allclose

from steap_ros import InputError, load_map
from steap_ros.cli.main import main
from steap_ros.mapping.formats.map_file import read_occupancy

Mesh = open3d.geometry.TriangleMesh


def block(low, high):
    return Mesh.create_box(*np.subtract(high, low)).translate(low)


def write_mesh(path, mesh):
    assert open3d.io.write_triangle_mesh(str(path), mesh.compute_triangle_normals())
    return path


def convert(source, out, *flags):
    assert main(["map", str(source), "--out", str(out), *flags]) == 0
    return out


@pytest.mark.parametrize("suffix", [".stl", ".obj"])
def test_a_closed_mesh_is_solid(tmp_path, rng, suffix):
    world = load_map(write_mesh(tmp_path / f"ball{suffix}", Mesh.create_sphere(0.9, 40)))
    points = rng.uniform(-1, 1, (500, 3))
    errors = world.distance(points) - (np.linalg.norm(points, axis=1) - 0.9)
    assert errors.min() > -1.5 * world.grid.resolution
    assert errors.max() < 0.6 * world.grid.resolution


def test_a_room_is_hollow_and_keeps_thin_things_but_not_its_floor(tmp_path):
    inside = block([0, 0, 0], [5, 4, 2.5])
    inside.triangles = open3d.utility.Vector3iVector(np.asarray(inside.triangles)[:, ::-1].copy())
    sheet = block([3.01, 1, 0.71], [4, 2, 0.712])
    room = block([-0.2, -0.2, -0.2], [5.2, 4.2, 2.7]) + inside + sheet
    room += block([1, 1, 0], [2, 2, 1]) + block([1.5, 1.5, 0], [2.5, 2.5, 1])
    mesh_file = write_mesh(tmp_path / "room.ply", room)
    map_file = convert(mesh_file, tmp_path / "room.npz", "--resolution", "0.05")
    points = [
        [3.5, 3.2, 0.02],  # on the floor
        [-0.1, 2, 1],  # in a wall
        [3.5, 1.5, 0.725],  # in the sheet
        [3.5, 1.5, 1.05],  # above it
        [1.75, 1.75, 0.9],  # in both blocks
        [0.7, 1.5, 0.5],  # beside them
    ]
    found = load_map(map_file).distance(points)
    assert_allclose(found, [0.8, -0.1, -0.025, 0.3, -0.1, 0.3], atol=0.03)

    floor_plan = load_map(convert(map_file, tmp_path / "plan.yaml"))
    assert floor_plan.grid.planar
    assert list(floor_plan.distance(points) > 0) == [True, False, False, False, False, True]

    cloud_file = convert(map_file, tmp_path / "cloud.ply")
    cloud = open3d.io.read_point_cloud(str(cloud_file))
    assert len(cloud.points) == read_occupancy(map_file).occupied.sum()
    from_cloud = load_map(convert(cloud_file, tmp_path / "again.npz", "--resolution", "0.05"))
    assert_allclose(from_cloud.distance(points)[2:], found[2:], atol=1e-3)


def test_faces_with_four_corners_are_kept(tmp_path):
    vertices = "v 0 0 0\nv 1 0 0\nv 1 0 1\nv 0 0 1\nv 0 1 0\n"
    (tmp_path / "wall.obj").write_text(vertices + "f 1 2 3 4\nf 1 2 5\n")
    world = load_map(convert(tmp_path / "wall.obj", tmp_path / "wall.npz", "--resolution", "0.1"))
    assert (world.distance([[0.2, 0, 0.8], [0.8, 0, 0.6]]) < 0.01).all()


def test_a_scanned_room_loses_its_floor(tmp_path, rng):
    points = np.asarray(block([0, 0, -1.3], [4, 3, 1]).sample_points_uniformly(200_000).points)
    noisy = open3d.utility.Vector3dVector(points + rng.normal(0, 0.005, points.shape))
    open3d.io.write_point_cloud(str(tmp_path / "scan.pcd"), open3d.geometry.PointCloud(noisy))
    world = load_map(tmp_path / "scan.pcd")
    assert_allclose(world.distance([[2, 1, -1.2], [0.5, 1.5, 0]]), [1, 0.5], atol=0.06)


def test_bad_models_are_refused_quietly(tmp_path, capfd):
    with pytest.raises(InputError, match="in metres"):
        load_map(write_mesh(tmp_path / "millimetres.stl", block([0, 0, 0], [5000, 4000, 2500])))
    for name in ("cut.ply", "cut.stl"):
        path = write_mesh(tmp_path / name, Mesh.create_sphere(1))
        path.write_bytes(path.read_bytes()[: path.stat().st_size * 9 // 10])
        with pytest.raises(InputError, match="cut short"):
            load_map(path)
    assert capfd.readouterr() == ("", "")
