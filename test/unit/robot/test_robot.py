"""Loading robots: their kinematics, their collision spheres, and mistakes in their files."""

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
from steap_ros.robot.primitive_spheres import cover_primitive
from steap_ros.simulation.physics import Physics

SHIPPED = sorted(path.stem for path in (ROOT / "config" / "robots").glob("*.yaml"))
JACO2_TOOL = "j2n6s300_end_effector"

# It branches, and has a slanted axis, one that is not of unit length, and one that is left out.
ODD_URDF = """<robot name="odd">
  <link name="base_link"><collision><geometry><cylinder radius="0.3" length="0.2"/></geometry>\
</collision></link>
  <link name="lift"/><link name="left"/>
  <link name="right"><collision><origin xyz="0.5 0 0"/><geometry><sphere radius="0.1"/></geometry>\
</collision></link>
  <joint name="up" type="prismatic"><parent link="base_link"/><child link="lift"/>
    <origin xyz="0.1 0 0.5" rpy="0.1 0.2 0.3"/><axis xyz="0 0 -2"/>
    <limit lower="-0.5" upper="0" velocity="1" effort="1"/></joint>
  <joint name="a" type="revolute"><parent link="lift"/><child link="left"/>
    <origin xyz="0 0.2 0"/><axis xyz="0.6 0 0.8"/>\
<limit lower="-1" upper="1" velocity="1" effort="1"/></joint>
  <joint name="b" type="continuous"><parent link="lift"/><child link="right"/>\
<limit velocity="1" effort="1"/></joint>
</robot>"""


def odd_robot(folder, text=ODD_URDF, **changes):
    (folder / "odd.urdf").write_text(text)
    limits = {"speed": [1, 1, 1], "acceleration": [1, 1, 1]}
    content = {"urdf": "odd.urdf", "base": limits, "joints": {"b": {}, "up": {}, "a": {}}} | changes
    (folder / "odd.yaml").write_text(yaml.safe_dump(content, sort_keys=False))
    return load_robot(folder / "odd.yaml")


def jaco2_tool_pose(joints):
    """The tool's pose in the frame of the arm's base."""
    vector = robot("vector")
    configuration = np.append(np.zeros(3), joints)
    T_map_arm = vector.T_map_link("j2n6s300_link_base", configuration)
    return np.linalg.inv(T_map_arm) @ vector.T_map_link(JACO2_TOOL, configuration)


def test_jaco2_tool_positions():
    at_home = jaco2_tool_pose(robot("vector").home[3:])
    stretched = jaco2_tool_pose(np.full(6, np.pi))
    assert_allclose(at_home[:3, 3], [0.2127, -0.2566, 0.5070], atol=2e-4)
    assert_allclose(stretched[:3, 3], [0, 0.2595, 0.8769], atol=2e-4)


def test_jaco2_agrees_with_its_dh_table(rng):
    a = [0, 0.41, 0, 0, 0, 0]
    d = [0.2755, 0, -0.0098, -0.2501, -0.0856, -0.2228]
    alpha = np.pi * np.array([1 / 2, 1, 1 / 2, 1 / 3, 1 / 3, 1])
    offset = np.pi * np.array([0, -1 / 2, 1 / 2, 0, -1, 1 / 2])
    for joints in rng.uniform(-np.pi, np.pi, (200, 6)):
        theta = joints * [-1, 1, 1, 1, 1, 1] + offset
        T_arm_tip = np.eye(4)
        for i in range(6):
            along_z = se3.from_rpy([0, 0, d[i]], [0, 0, theta[i]])
            along_x = se3.from_rpy([a[i], 0, 0], [alpha[i], 0, 0])
            T_arm_tip = T_arm_tip @ along_z @ along_x
        T_arm_tool = jaco2_tool_pose(joints)
        assert_allclose(T_arm_tool[:3, 3] + 0.0201 * T_arm_tool[:3, 2], T_arm_tip[:3, 3], atol=5e-4)
        assert_allclose(T_arm_tool[:3, 2], T_arm_tip[:3, 2], atol=1e-6)


def test_vector_mounts():
    vector = robot("vector")
    T_base_arm = vector.T_map_link("j2n6s300_link_base", vector.home)
    T_base_laser = vector.T_map_link("base_laser_link", vector.home)
    assert_allclose(T_base_arm[:3, 3], [0.2889, 0, 1.0864], atol=1e-4)
    assert_allclose(T_base_arm[:3, 2], [1, 0, 0], atol=1e-9)
    assert_allclose(T_base_laser[:3, 2:], [[0, 0.35], [0, 0], [-1, 0.2762]], atol=1e-9)


@pytest.mark.parametrize("name", [*SHIPPED, "odd"])
def test_kinematics_agree_with_yourdfpy(name, rng, tmp_path):
    model = odd_robot(tmp_path) if name == "odd" else robot(name)
    with_unit_axes = model.urdf.xml.replace('xyz="0 0 -2"', 'xyz="0 0 -1"')
    reference = yourdfpy.URDF.load(io.StringIO(with_unit_axes), load_meshes=False)
    for _ in range(5):
        q = random_configuration(model, rng)
        positions = dict(zip(model.joint_names, q[3:], strict=True))
        reference.update_cfg(positions | model.description.locked)
        for link in model.links:
            T_base_link = reference.get_transform(link, model.description.base.link)
            expected = se2.to_matrix(q[:3]) @ T_base_link
            assert_allclose(model.T_map_link(link, q), expected, atol=1e-9)


@pytest.mark.parametrize("kind", ["box", "cylinder"])
def test_spheres_cover_a_shape_within_the_tolerance(kind, rng):
    for _ in range(40):
        half = 0.4 * 0.02 ** rng.random(3)
        tolerance = rng.uniform(0.04, 0.08)
        if kind == "cylinder":
            half[1] = half[0]
        shape = Shape(kind, half, np.eye(4))
        spheres = cover_primitive(shape, tolerance)
        vertices = shape.hull_points()
        weights = rng.dirichlet(np.full(len(vertices), 0.05), 300)
        points = np.vstack([vertices, weights @ vertices])
        gaps = np.linalg.norm(points[:, None] - spheres[:, :3], axis=2) - spheres[:, 3]
        assert gaps.min(axis=1).max() < 1e-9
        overshoots = [shape_distance(shape.kind_code, half, x, y, z) + r for x, y, z, r in spheres]
        assert max(overshoots) <= tolerance + 1e-9


@pytest.mark.parametrize("name", SHIPPED)
def test_what_the_spheres_call_free_is_free_in_mujoco(name, rng):
    model = robot(name)
    pole = {"center": [0.7, 0.3, 0.75], "radius": 0.15, "height": 1.7, "quat": [0.2, 0, 0, 1]}
    scene = world(room=[-3, -3, 3, 3], cylinders=[pole])
    clearance = Clearance(model, scene.to_map(model.height + 0.3))
    physics = Physics(scene, model, model.home)
    verdicts = []
    for _ in range(1500):
        q = random_configuration(model, rng) * np.append([0.3, 0.3], np.ones(model.dof - 2))
        physics.place(q)
        verdicts.append((clearance.to_nearest(q)[0] >= 0, physics.contact() is None))
    spheres_free, really_free = np.array(verdicts).T
    assert really_free[spheres_free].all()
    assert (~really_free).sum() > 50
    assert spheres_free.sum() > 0.5 * really_free.sum()


@pytest.mark.parametrize("name", SHIPPED)
def test_inertias_are_physical(name):
    for link in ElementTree.fromstring(robot(name).urdf.xml).findall("link[collision]"):
        inertia = link.find("inertial/inertia")
        a, b, c = sorted(float(inertia.get(key)) for key in ("ixx", "iyy", "izz"))
        assert float(link.find("inertial/mass").get("value")) > 0
        assert a > 0
        assert a + b >= c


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
