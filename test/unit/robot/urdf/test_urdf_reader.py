"""URDF, xacro and SRDF files as people save them, and the messages about those that are wrong."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

from helpers.urdfs import CART, FOLDING_ARM, link, urdf, write_package
from steap_ros.errors import InputError
from steap_ros.robot.urdf.meshes import geometry_fingerprint, surface_triangles
from steap_ros.robot.urdf.reader import read_urdf
from steap_ros.robot.urdf.srdf import read_srdf

XACRO = '<robot xmlns:xacro="http://www.ros.org/wiki/xacro">{}</robot>'
TAGS = ["link", "joint", "collision", "origin", "axis", "limit", "mimic"]
ATTRIBUTES = ["xyz", "rpy", "upper", "scale", "offset"]


def declaration(encoding):
    return f'<?xml version="1.0" encoding="{encoding}"?>\n'


def comparable_content(path):
    model = read_urdf(path)
    links = {name: geometry_fingerprint(geometry) for name, geometry in model.links.items()}
    joints = [
        (joint.name, joint.child, joint.upper, joint.mimic, joint.T_parent_joint.tolist())
        for joint in model.joints.values()
    ]
    return links, joints


@pytest.mark.parametrize(
    "saved",
    [
        CART.encode("utf-8-sig"),
        (declaration("UTF-16") + CART).encode("utf-16"),
        (declaration("UTF-8") + CART).encode("utf-16-be"),
        CART.encode("cp1252"),
        (declaration("IBM850") + CART).encode("cp850"),
        ("\n\n" + declaration("UTF-8") + CART).replace("\n", "\r\n\r\n").encode(),
        CART.replace("0.001", "1e-3").encode(),
    ],
    ids=["bom", "utf-16", "unmarked", "windows", "declared", "blank crlf", "exponent"],
)
def test_a_urdf_reads_the_same_however_it_is_saved(tmp_path, saved):
    path = write_package(tmp_path)
    expected = comparable_content(path)
    path.write_bytes(saved)
    assert comparable_content(path) == expected


@pytest.mark.parametrize("name", TAGS + ATTRIBUTES)
def test_a_misspelt_name_does_not_drop_a_part_of_the_robot(tmp_path, name):
    path = tmp_path / "a.urdf"
    as_tag_or_attribute = rf"(?<=[</]){name}\b|\b{name}(?==)"
    for typo in (name + name[-1], name.title(), name[1] + name[0] + name[2:]):
        path.write_text(re.sub(as_tag_or_attribute, typo, CART), "utf-8")
        with pytest.raises(InputError, match=rf"a.urdf, line \d+: .*{typo}.*did you mean {name}\?"):
            read_urdf(path)


def test_an_srdf_names_its_mistakes(tmp_path):
    model = read_urdf(write_package(tmp_path, FOLDING_ARM))
    path = tmp_path / "a.srdf"
    misspelt = '<enable_colisions link1="post" link2="fore"/>'
    in_degrees = '<group_state name="home"><joint name="elbow" value="90"/></group_state>'
    cases = [(misspelt, "did you mean enable_collisions"), (in_degrees, "90 degrees is 1.571")]
    for content, cause in cases:
        path.write_text(f"<robot>\n{content}</robot>")
        with pytest.raises(InputError, match=f"a.srdf, line 2: .*{cause}"):
            read_srdf(path, model, {})


@pytest.mark.parametrize("way", ["flag", "ROS_PACKAGE_PATH", "AMENT_PREFIX_PATH"])
def test_xacro_finds_packages_includes_and_arguments(tmp_path, monkeypatch, way):
    workspace = tmp_path / "ws"
    package = workspace / "share" / ("cart" if way == "AMENT_PREFIX_PATH" else "cart-main")
    mesh = '<mesh filename="file://$(find cart)/meshes/mast.stl" scale="${k} ${k} ${k}"/>'
    macro = f'<xacro:macro name="m" params="k">{link("ä", mesh)}</xacro:macro>'
    write_package(package).write_text(XACRO.format(macro), "utf-16")
    body = '<xacro:include filename="$(find cart)/urdf/cart.urdf"/><xacro:m k="$(arg unit)"/>'
    path = tmp_path / "top.xacro"
    path.write_text(XACRO.format(body))
    with pytest.raises(InputError, match="the package 'cart' is not found"):
        read_urdf(path)
    monkeypatch.setenv(way, str(workspace))
    package_path = [workspace] if way == "flag" else []
    with pytest.raises(InputError, match=r"unit.*--arg"):
        read_urdf(path, package_path)
    triangles = read_urdf(path, package_path, {"unit": "0.001"}).links["ä"][0].triangles
    assert_allclose(np.ptp(triangles, axis=(0, 1)), [0.05, 0.05, 0.4])


def test_macros_that_multiply_are_stopped(tmp_path):
    macros = "".join(
        f'<xacro:macro name="m{i}">{f"<xacro:m{i + 1}/>" * 9}</xacro:macro>' for i in range(9)
    )
    path = tmp_path / "a.xacro"
    path.write_text(XACRO.format(macros + '<xacro:macro name="m9"/><xacro:m0/>'))
    with pytest.raises(InputError, match="limit of 10000 macro calls"):
        read_urdf(path)


def test_a_capsule_has_its_ends_and_a_sheet_has_some_thickness(tmp_path):
    text = urdf(link("a", '<capsule radius="0.1" length="0.4"/>'), link("b", '<box size="1 1 0"/>'))
    links = read_urdf(write_package(tmp_path, text)).links
    assert_allclose(np.ptp(surface_triangles(links["a"]), axis=(0, 1)), [0.2, 0.2, 0.6])
    assert 0 < links["b"][0].half_extents[2] < 1e-3
