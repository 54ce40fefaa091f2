"""Reading collision meshes, and their convex hulls."""

import numpy as np
import pytest
import trimesh
from numpy.testing import assert_allclose
from scipy.spatial import ConvexHull

from helpers.urdfs import link, urdf, write_package
from steap_ros.errors import InputError
from steap_ros.robot.urdf.convex_decomposition import FINE, convex_pieces
from steap_ros.robot.urdf.meshes import MAX_MESH_BYTES
from steap_ros.robot.urdf.reader import read_urdf


def read_mesh(folder, name):
    """The mesh of a one-link URDF that names a file in `folder`."""
    text = urdf(link("a", f'<mesh filename="../{name}"/>'))
    return read_urdf(write_package(folder, text)).links["a"][0]


@pytest.mark.parametrize("kind", ["STL", "obj", "ply", "glb", "dae"])
def test_meshes_are_read_in_metres(tmp_path, kind):
    content = trimesh.creation.box([1, 2, 3]).export(file_type=kind.lower())
    if isinstance(content, str):
        content = content.encode()
    content = content.replace(b"<up_axis>", b'<unit name="inch" meter="0.0254"/><up_axis>', 1)
    (tmp_path / f"a b.{kind}").write_bytes(content)
    size = np.ptp(read_mesh(tmp_path, f"a%20b.{kind}").triangles, axis=(0, 1))
    metres_per_unit = 0.0254 if kind == "dae" else 1
    assert_allclose(size, np.array([1, 2, 3]) * metres_per_unit)


def test_bad_meshes_are_named(tmp_path):
    whole = trimesh.creation.box([500, 1, 1]).export(file_type="stl")
    for content, cause in [
        (whole, "millimetres"),
        (whole[:-60], "a.stl: no"),
        (b"version https://git-lfs", "LFS"),
    ]:
        (tmp_path / "a.stl").write_bytes(content)
        with pytest.raises(InputError, match=cause):
            assert read_mesh(tmp_path, "a.stl").convex_hulls
    with (tmp_path / "a.stl").open("wb") as file:
        file.truncate(MAX_MESH_BYTES + 1)
    with pytest.raises(InputError, match="limit of 50 MB"):
        assert read_mesh(tmp_path, "a.stl").convex_hulls


def test_a_fine_hull_is_simplified_and_still_contains_the_mesh():
    mesh = trimesh.creation.icosphere(4).apply_scale([0.1, 0.05, 0.03])
    (vertices,) = convex_pieces(mesh.triangles, FINE)
    hull = ConvexHull(vertices)
    assert (mesh.vertices @ hull.equations[:, :3].T + hull.equations[:, 3]).max() < 1e-9
    assert len(vertices) < len(mesh.vertices) / 4
    assert hull.volume < 1.05 * mesh.volume
