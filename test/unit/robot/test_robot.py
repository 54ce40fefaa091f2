import io
from xml.etree import ElementTree

import numpy as np
import pytest
import yaml
import yourdfpy
from numpy.testing import assert_allclose

from helpers.support import ROOT, random_configuration, robot, world
from steap_ros.collision.clearance import Clearance
from steap_ros.errors import InputError
from steap_ros.geometry import se2, se3
from steap_ros.geometry.shapes import Shape, shape_distance
from steap_ros.robot.loading import load_robot
from steap_ros.robot.spheres import cover
from steap_ros.simulation.physics import Physics

SHIPPED = sorted(path.stem for path in (ROOT / "config" / "robots").glob("*.yaml"))

ODD_URDF = """<robot name="odd">
  <link name="base_link"><collision><geometry><cylinder radius="0.3" length="0.2"/></geometry></collision></link>
  <link name="lift"/><link name="left"/>
  <link name="right"><collision><origin xyz="0.5 0 0"/><geometry><sphere radius="0.1"/></geometry></collision></link>
  <joint name="up" type="prismatic"><parent link="base_link"/><child link="lift"/>
    <origin xyz="0.1 0 0.5" rpy="0.1 0.2 0.3"/><axis xyz="0 0 -2"/>
    <limit lower="-0.5" upper="0" velocity="1" effort="1"/></joint>
  <joint name="a" type="revolute"><parent link="lift"/><child link="left"/>
    <origin xyz="0 0.2 0"/><axis xyz="0.6 0 0.8"/><limit lower="-1" upper="1" velocity="1" effort="1"/></joint>
  <joint name="b" type="continuous"><parent link="lift"/><child link="right"/><limit velocity="1" effort="1"/></joint>
</robot>"""


def odd_robot(folder, text=ODD_URDF, **changes):
    (folder / "odd.urdf").write_text(text)
    limits = {"speed": [1, 1, 1], "acceleration": [1, 1, 1]}
    content = {"urdf": "odd.urdf", "base": limits, "joints": {"b": {}, "up": {}, "a": {}}} | changes
    (folder / "odd.yaml").write_text(yaml.safe_dump(content, sort_keys=False))
    return load_robot(folder / "odd.yaml")


def in_arm_base(link, joints):
    vector, configuration = robot("vector"), np.append(np.zeros(3), joints)
    return np.linalg.inv(
        vector.T_map_link("j2n6s300_link_base", configuration)
    ) @ vector.T_map_link(link, configuration)


def test_jaco2_tool_positions():
    tool = "j2n6s300_end_effector"
    assert_allclose(
        in_arm_base(tool, robot("vector").home[3:])[:3, 3], [0.2127, -0.2566, 0.5070], atol=2e-4
    )
    assert_allclose(in_arm_base(tool, np.full(6, np.pi))[:3, 3], [0, 0.2595, 0.8769], atol=2e-4)


def test_jaco2_agrees_with_its_dh_table(rng):
    a = [0, 0.41, 0, 0, 0, 0]
    d = [0.2755, 0, -0.0098, -0.2501, -0.0856, -0.2228]
    alpha = np.pi * np.array([1 / 2, 1, 1 / 2, 1 / 3, 1 / 3, 1])
    offset = np.pi * np.array([0, -1 / 2, 1 / 2, 0, -1, 1 / 2])
    for joints in rng.uniform(-np.pi, np.pi, (200, 6)):
        tip, theta = np.eye(4), joints * [-1, 1, 1, 1, 1, 1] + offset
        for i in range(6):
            tip = (
                tip
                @ se3.from_rpy([0, 0, d[i]], [0, 0, theta[i]])
                @ se3.from_rpy([a[i], 0, 0], [alpha[i], 0, 0])
            )
        tool = in_arm_base("j2n6s300_end_effector", joints)
        assert_allclose(tool[:3, 3] + 0.0201 * tool[:3, 2], tip[:3, 3], atol=5e-4)
        assert_allclose(tool[:3, 2], tip[:3, 2], atol=1e-6)


def test_vector_mounts():
    vector = robot("vector")
    arm, laser = (
        vector.T_map_link(link, vector.home) for link in ("j2n6s300_link_base", "base_laser_link")
    )
    assert_allclose(arm[:3, 3], [0.2889, 0, 1.0864], atol=1e-4)
    assert_allclose(arm[:3, 2], [1, 0, 0], atol=1e-9)
    assert_allclose(laser[:3, 2:], [[0, 0.35], [0, 0], [-1, 0.2762]], atol=1e-9)


@pytest.mark.parametrize("name", [*SHIPPED, "odd"])
def test_kinematics_agree_with_yourdfpy(name, rng, tmp_path):
    model = odd_robot(tmp_path) if name == "odd" else robot(name)
    reference = yourdfpy.URDF.load(
        io.StringIO(model.urdf.xml.replace('xyz="0 0 -2"', 'xyz="0 0 -1"')), load_meshes=False
    )
    for _ in range(5):
        q = random_configuration(model, rng)
        reference.update_cfg(
            dict(zip(model.joint_names, q[3:], strict=True)) | model.description.locked
        )
        for link in model.links:
            expected = se2.to_matrix(q[:3]) @ reference.get_transform(
                link, model.description.base.link
            )
            assert_allclose(model.T_map_link(link, q), expected, atol=1e-9)


@pytest.mark.parametrize("kind", ["box", "cylinder"])
def test_spheres_cover_a_shape_within_the_tolerance(kind, rng):
    for _ in range(40):
        half, tolerance = 0.4 * 0.02 ** rng.random(3), rng.uniform(0.04, 0.08)
        half[1] = half[0] if kind == "cylinder" else half[1]
        shape = Shape(kind, half, np.eye(4))
        balls, hull = cover(shape, tolerance), shape.hull()
        weights = rng.dirichlet(np.full(len(hull), 0.05), 300)
        gaps = (
            np.linalg.norm(np.vstack([hull, weights @ hull])[:, None] - balls[:, :3], axis=2)
            - balls[:, 3]
        )
        assert gaps.min(axis=1).max() < 1e-9
        assert (
            max(shape_distance(shape.code, half, *ball[:3]) + ball[3] for ball in balls)
            <= tolerance + 1e-9
        )


@pytest.mark.parametrize("name", SHIPPED)
def test_what_the_spheres_call_free_is_free_in_mujoco(name, rng):
    model = robot(name)
    pole = {"center": [0.7, 0.3, 0.75], "radius": 0.15, "height": 1.7, "quat": [0.2, 0, 0, 1]}
    scene = world(room=[-3, -3, 3, 3], cylinders=[pole])
    clearance, physics = (
        Clearance(model, scene.to_map(model.height + 0.3)),
        Physics(scene, model, model.home),
    )
    verdicts = []
    for _ in range(1500):
        q = random_configuration(model, rng) * np.append([0.3, 0.3], np.ones(model.dof - 2))
        physics.place(q)
        verdicts.append((clearance.least(q)[0] >= 0, physics.contact() is None))
    spheres_free, really_free = np.array(verdicts).T
    assert really_free[spheres_free].all()
    assert (~really_free).sum() > 50 and spheres_free.sum() > 0.5 * really_free.sum()


@pytest.mark.parametrize("name", SHIPPED)
def test_inertias_are_physical(name):
    links = ElementTree.fromstring(robot(name).urdf.xml).findall("link")
    for link in (link for link in links if link.find("collision") is not None):
        a, b, c = sorted(
            float(link.find("inertial/inertia").get(key)) for key in ("ixx", "iyy", "izz")
        )
        assert float(link.find("inertial/mass").get("value")) > 0 and a > 0 and a + b >= c


@pytest.mark.parametrize(
    ("old", "new", "changes", "cause"),
    [
        ("", "", {"joints": {"elbow": {}}}, "unknown joint 'elbow'"),
        ("", "", {"joints": {"a": {"home": 2.0}}}, "outside its limits"),
        ("", "", {"locked": {"a": 0.0}}, "both planned and locked"),
        ("", "", {"urdf": "gone.urdf"}, "gone.urdf: no such file"),
        ('<sphere radius="0.1"/>', '<mesh filename="hand.stl"/>', {}, "link right: .*mesh"),
        ('xyz="0 0.2 0"', 'xyz="0 0,2 0"', {}, "joint a: .*decimal points"),
        ('<link name="left"/>', "", {}, "left, which is not defined"),
        ("</robot>", "", {}, "line 11"),
        ('radius="0.3"', 'radius="300"', {}, "check the units"),
    ],
)
def test_bad_robot_files_are_named(tmp_path, old, new, changes, cause):
    with pytest.raises(InputError, match=cause):
        odd_robot(tmp_path, ODD_URDF.replace(old, new), **changes)
