"""URDF, xacro and mesh files as people save them, and what is said about those that are wrong."""

import re

import numpy as np
import pytest
import trimesh
from numpy.testing import assert_allclose

from helpers.urdfs import FOLDING, TELESCOPE, link, urdf, write_package
from steap_ros.cli import robot as command
from steap_ros.cli.main import main
from steap_ros.errors import InputError
from steap_ros.robot.importer.import_robot import describe
from steap_ros.robot.loading import load_robot
from steap_ros.robot.urdf.meshes import MAX_MESH_BYTES, fingerprint, surface
from steap_ros.robot.urdf.reader import read_urdf
from steap_ros.robot.urdf.srdf import read_srdf

XACRO = '<robot xmlns:xacro="http://www.ros.org/wiki/xacro">{}</robot>'


def declared(encoding):
    return f'<?xml version="1.0" encoding="{encoding}"?>\n'


def essence(path):
    model = read_urdf(path)
    joints = [
        (j.name, j.child, j.upper, j.mimics, j.T_parent_joint.tolist())
        for j in model.joints.values()
    ]
    return {name: fingerprint(parts) for name, parts in model.links.items()}, joints


@pytest.mark.parametrize(
    "saved",
    [
        TELESCOPE.encode("utf-8-sig"),
        (declared("UTF-16") + TELESCOPE).encode("utf-16"),
        (declared("UTF-8") + TELESCOPE).encode("utf-16-be"),
        TELESCOPE.encode("cp1252"),
        (declared("IBM850") + TELESCOPE).encode("cp850"),
        ("\n\n" + declared("UTF-8") + TELESCOPE).replace("\n", "\r\n\r\n").encode(),
        TELESCOPE.replace("0.001", "1e-3").encode(),
    ],
    ids=["bom", "utf-16", "unmarked", "windows", "declared", "blank crlf", "exponent"],
)
def test_a_urdf_reads_the_same_however_it_is_saved(tmp_path, saved):
    expected = essence(path := write_package(tmp_path))
    path.write_bytes(saved)
    assert essence(path) == expected


@pytest.mark.parametrize(
    ("old", "new", "options", "cause"),
    [
        ('radius="0.12"', 'radius="0,12"', {}, r"cart.urdf, line 2: link post: .*decimal points"),
        ('name="fore"', 'name="upper"', {}, r"line 5: the link name 'upper' is repeated"),
        ('"3.1"', '"180"', {}, "'elbow' .* look like degrees"),
        ("", "", {"lock": {"elbow": 90}}, "radians, and 90 degrees is 1.571"),
        ("", "", {"lock": {"elbo": 0}}, "did you mean elbow"),
        ("", "", {"tool": "hand"}, "unknown link 'hand'"),
        ("</joint>", '<mimic joint="elbow"/></joint>', {}, "mimics itself"),
        ('<parent link="post"/>', '<parent link="fore"/>', {}, "loop of links"),
        ('"elbow" type="revolute"', '"elbow" type="floating"', {}, "only the joint above the base"),
        ('radius="0.12"', 'radius="120"', {}, "check the units"),
        (
            "<robot",
            '<!DOCTYPE robot [<!ENTITY a "a"><!ENTITY b "&a;&a;">]><robot',
            {},
            "line 1: XML entities",
        ),
        ("</robot>", "<a>" * 5000, {}, "nested deeper than the limit of 100"),
        ("</robot>", "", {}, "line 8: not well-formed"),
        ('rpy="0 0 0"', 'rpy="0 0 90"', {}, "line 2: link post: .* looks like degrees"),
        ('rpy="0 0 0"', 'quat_xyzw="0 0 1 0"', {}, "line 2: link post: quat_xyzw is not supported"),
        ("<axis", '<origin xyz="0 0 1"/><axis', {}, "line 4: joint shoulder: <origin> is repeated"),
        (
            "</geometry>",
            '<box size="1 1 1"/></geometry>',
            {},
            "line 2: link post: a <geometry> has one shape",
        ),
    ],
    ids=lambda value: str(value)[:20],
)
def test_mistakes_are_named(tmp_path, old, new, options, cause):
    with pytest.raises(InputError, match=cause):
        describe(write_package(tmp_path, FOLDING.replace(old, new)), **options)


@pytest.mark.parametrize(
    "name",
    [
        "link",
        "joint",
        "collision",
        "origin",
        "axis",
        "limit",
        "mimic",
        "xyz",
        "rpy",
        "upper",
        "scale",
        "offset",
    ],
)
def test_a_misspelt_name_does_not_drop_a_part_of_the_robot(tmp_path, name):
    for slip in (name + name[-1], name.title(), name[1] + name[0] + name[2:]):
        (path := tmp_path / "a.urdf").write_text(
            re.sub(rf"(?<=[</]){name}\b|\b{name}(?==)", slip, TELESCOPE), "utf-8"
        )
        with pytest.raises(InputError, match=rf"a.urdf, line \d+: .*{slip}.*did you mean {name}\?"):
            read_urdf(path)


def test_an_srdf_names_its_mistakes(tmp_path):
    model = read_urdf(write_package(tmp_path, FOLDING))
    for content, cause in [
        ('<enable_colisions link1="post" link2="fore"/>', "did you mean enable_collisions"),
        (
            '<group_state name="home"><joint name="elbow" value="90"/></group_state>',
            "90 degrees is 1.571",
        ),
    ]:
        (path := tmp_path / "a.srdf").write_text(f"<robot>\n{content}</robot>")
        with pytest.raises(InputError, match=f"a.srdf, line 2: .*{cause}"):
            read_srdf(path, model, {})


@pytest.mark.parametrize("way", ["flag", "ROS_PACKAGE_PATH", "AMENT_PREFIX_PATH"])
def test_xacro_finds_packages_includes_and_arguments(tmp_path, monkeypatch, way):
    package = tmp_path / "ws" / "share" / ("cart" if way == "AMENT_PREFIX_PATH" else "cart-main")
    mesh = '<mesh filename="file://$(find cart)/meshes/mast.stl" scale="${k} ${k} ${k}"/>'
    write_package(package).write_text(
        XACRO.format(f'<xacro:macro name="m" params="k">{link("ä", mesh)}</xacro:macro>'), "utf-16"
    )
    body = '<xacro:include filename="$(find cart)/urdf/cart.urdf"/><xacro:m k="$(arg unit)"/>'
    (path := tmp_path / "top.xacro").write_text(XACRO.format(body))
    with pytest.raises(InputError, match="the package 'cart' is not found"):
        read_urdf(path)
    monkeypatch.setenv(way, str(tmp_path / "ws"))
    folders = [tmp_path / "ws"] if way == "flag" else []
    with pytest.raises(InputError, match=r"unit.*--arg"):
        read_urdf(path, folders)
    triangles = read_urdf(path, folders, {"unit": "0.001"}).links["ä"][0].triangles
    assert_allclose(np.ptp(triangles, axis=(0, 1)), [0.05, 0.05, 0.4])


def test_macros_that_multiply_are_stopped(tmp_path):
    levels = "".join(
        f'<xacro:macro name="m{i}">{f"<xacro:m{i + 1}/>" * 9}</xacro:macro>' for i in range(9)
    )
    (path := tmp_path / "a.xacro").write_text(
        XACRO.format(levels + '<xacro:macro name="m9"/><xacro:m0/>')
    )
    with pytest.raises(InputError, match="limit of 10000 macro calls"):
        read_urdf(path)


def test_a_capsule_has_its_ends_and_a_sheet_has_some_thickness(tmp_path):
    text = urdf(link("a", '<capsule radius="0.1" length="0.4"/>'), link("b", '<box size="1 1 0"/>'))
    links = read_urdf(write_package(tmp_path, text)).links
    assert_allclose(np.ptp(surface(links["a"]), axis=(0, 1)), [0.2, 0.2, 0.6])
    assert 0 < links["b"][0].half[2] < 1e-3


def mesh_link(folder, name):
    return read_urdf(write_package(folder, urdf(link("a", f'<mesh filename="../{name}"/>')))).links[
        "a"
    ][0]


@pytest.mark.parametrize("kind", ["STL", "obj", "ply", "glb", "dae"])
def test_meshes_are_read_in_metres(tmp_path, kind):
    content = trimesh.creation.box([1, 2, 3]).export(file_type=kind.lower())
    content = content.encode() if isinstance(content, str) else content
    content = content.replace(b"<up_axis>", b'<unit name="inch" meter="0.0254"/><up_axis>', 1)
    (tmp_path / f"a b.{kind}").write_bytes(content)
    size = np.ptp(mesh_link(tmp_path, f"a%20b.{kind}").triangles, axis=(0, 1))
    assert_allclose(size, np.array([1, 2, 3]) * (0.0254 if kind == "dae" else 1))


def test_bad_meshes_are_named(tmp_path):
    whole = trimesh.creation.box([500, 1, 1]).export(file_type="stl")
    for content, cause in [
        (whole, "millimetres"),
        (whole[:-60], "a.stl: no"),
        (b"version https://git-lfs", "LFS"),
    ]:
        (tmp_path / "a.stl").write_bytes(content)
        with pytest.raises(InputError, match=cause):
            assert mesh_link(tmp_path, "a.stl").pieces
    with (tmp_path / "a.stl").open("wb") as file:
        file.truncate(MAX_MESH_BYTES + 1)
    with pytest.raises(InputError, match="limit of 50 MB"):
        assert mesh_link(tmp_path, "a.stl").pieces


def test_missing_meshes_are_all_named_and_skipped_only_on_request(tmp_path, capsys, caplog):
    text = FOLDING.replace(
        '<sphere radius="0.1"/>', '<mesh filename="package://arm/upper.stl"/>', 1
    )
    source = write_package(
        tmp_path, text.replace('<sphere radius="0.1"/>', '<mesh filename="fore.dae"/>')
    )
    arguments = ["robot", str(source), "--out", str(out := tmp_path / "a.yaml")]
    assert main(arguments) == 2 and not out.exists()
    assert "package://arm/upper.stl (upper)\n  fore.dae (fore)" in capsys.readouterr().err
    assert main([*arguments, "--skip-missing-meshes"]) == 0
    assert load_robot(out).description.missing_meshes == ["package://arm/upper.stl", "fore.dae"]
    assert "lacks 2 meshes" in caplog.text


@pytest.mark.parametrize(
    ("name", "count"), [("movo", 21), ("ridgeback_ur5", 9), ("stretch_se3", 34)]
)
def test_real_urdfs_without_their_meshes_say_so(name, count, real_data):
    with pytest.raises(InputError, match=f"{count} collision meshes are not found") as caught:
        describe(next((real_data / "urdf" / name).glob("*.urdf")))
    assert str(caught.value).count("\n  ") == count


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch, capsys):
    def disk_full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(command, "draw_robot", disk_full)
    (out := tmp_path / "a.yaml").write_text("old")
    assert main(["robot", str(write_package(tmp_path / "cart", FOLDING)), "--out", str(out)]) == 2
    assert "No space left" in capsys.readouterr().err
    assert out.read_text() == "old" and sorted(path.name for path in tmp_path.iterdir()) == [
        "a.yaml",
        "cart",
    ]
