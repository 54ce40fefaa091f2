"""steap robot: the spheres, the kinematics, the pairs of links and the guesses."""

from xml.etree import ElementTree

import numpy as np
import pinocchio
import pytest
import trimesh
import yaml
from numpy.testing import assert_allclose
from scipy.spatial import ConvexHull
from scipy.spatial.distance import cdist

from helpers.support import numeric_jacobian, random_configuration, world
from helpers.urdfs import EXAMPLES, FOLDING, bracket, joint, link, urdf, write_package
from steap_ros.cli.main import main
from steap_ros.errors import InputError
from steap_ros.geometry import se2, se3
from steap_ros.geometry.shapes import Shape, shape_distance
from steap_ros.robot.importer.base_and_joints import lay_out
from steap_ros.robot.importer.home_pose import checked_gaps
from steap_ros.robot.importer.import_robot import describe
from steap_ros.robot.importer.link_distances import joint_ranges
from steap_ros.robot.importer.link_roles import tool_link
from steap_ros.robot.importer.mesh_intersection import surfaces_cross
from steap_ros.robot.importer.sphere_fitting import fit
from steap_ros.robot.importer.sphere_model import overshoot
from steap_ros.robot.kinematics import add_point_gradient, body_poses
from steap_ros.robot.loading import load_robot
from steap_ros.robot.posed_urdf import posed_urdf
from steap_ros.robot.robot_file import Base
from steap_ros.robot.tree_builder import build_tree
from steap_ros.robot.urdf.convex_decomposition import convex_pieces
from steap_ros.robot.urdf.reader import read_urdf
from steap_ros.simulation.physics import Physics


@pytest.fixture(scope="module")
def cart_file(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mes données")
    source, out = write_package(folder / "cart-main"), folder / "config" / "cart.yaml"
    assert main(["robot", str(source), "--out", str(out), "--lock", "finger_a=3e-2"]) == 0
    return out


@pytest.fixture(scope="module")
def cart(cart_file):
    return load_robot(cart_file)


def with_followers(xml, positions):
    joints = ElementTree.fromstring(xml).findall("joint[mimic]")
    rules = {
        joint.get("name"): joint.find("mimic") for joint in joints if joint.get("type") != "fixed"
    }

    def position(name):
        if (rule := rules.get(name)) is None:
            return positions.get(name, 0.0)
        return float(rule.get("multiplier", 1)) * position(rule.get("joint")) + float(
            rule.get("offset", 0)
        )

    return positions | {name: position(name) for name in rules}


def pinocchio_poses(xml, positions):
    """Each link's pose in the root. Mimic joints are Pinocchio's to work out, from its version 3."""
    if pinocchio.__version__.startswith("2."):  # The last for NumPy 1, which Jazzy has.
        model, positions = pinocchio.buildModelFromXML(xml), with_followers(xml, positions)
    else:
        model = pinocchio.buildModelFromXML(xml, mimic=True)
    q, data = pinocchio.neutral(model), model.createData()
    for name, value in positions.items():
        place = model.joints[model.getJointId(name)]
        q[place.idx_q : place.idx_q + place.nq] = (
            value if place.nq == 1 else (np.cos(value), np.sin(value))
        )
    pinocchio.framesForwardKinematics(model, data, q)
    return {
        f.name: T.homogeneous
        for f, T in zip(model.frames, data.oMf, strict=True)
        if f.type == pinocchio.BODY
    }


def uncovered(points, balls):
    return int((cdist(points, balls[:, :3]) > balls[:, 3]).all(axis=1).sum())


def test_it_guesses_the_base_the_joints_the_tool_and_the_laser(cart, cart_file):
    description = cart.description
    assert (description.base.type, description.base.link) == ("diff", "body")
    assert description.base.height == pytest.approx(0.1, abs=1e-3)
    assert (cart.joint_names, description.locked) == (["turn", "extend"], {"finger_a": 0.03})
    assert (description.tool, [sensor.frame for sensor in description.sensors]) == (
        "tcp",
        ["lidar"],
    )
    assert description.spheres["inner"].balls == [(0.2, 0, 0, 0.03)]
    assert description.urdf == "../cart-main/urdf/cart.urdf"
    assert "Guess: The base is of type diff" in cart_file.read_text(encoding="utf-8")
    assert cart_file.with_suffix(".png").read_bytes().startswith(b"\x89PNG")


def test_mimic_joints_agree_with_pinocchio_in_the_planner_the_simulator_and_rviz(cart, rng):
    physics, zeros = (
        Physics(world(room=[-9, -9, 9, 9]), cart, cart.home),
        {"turn": 0.3, "extend": 0.1},
    )
    for q in (random_configuration(cart, rng) for _ in range(5)):
        joints = dict(zip(cart.joint_names, q[3:], strict=True))
        original = pinocchio_poses(cart.urdf.xml, joints | cart.description.locked)
        posed = pinocchio_poses(
            posed_urdf(cart, cart.urdf.xml, zeros), {n: v - zeros[n] for n, v in joints.items()}
        )
        T_map_body = se2.to_matrix(q[:3]) @ se3.from_rpy(
            [0, 0, cart.description.base.height], [0, 0, 0]
        )
        physics.place(q)
        assert posed.keys() == cart.links.keys()
        for name in cart.links:
            for T in (cart.T_map_link(name, q), physics.T_map_link(name), T_map_body @ posed[name]):
                assert_allclose(T, T_map_body @ original[name], atol=1e-9)


def test_followers_keep_up_in_the_simulator_and_count_in_gradients_and_levers(cart, rng):
    physics, q = (
        Physics(world(room=[-9, -9, 9, 9]), cart, cart.home),
        random_configuration(cart, rng),
    )
    for _ in range(25):
        list(physics.advance(np.array([0.2, 0, 0.3, 0.5, 0.2]), 0.02))
    assert physics.configuration[4] > cart.home[4] + 0.09
    assert_allclose(
        physics.T_map_link("pad_b"), cart.T_map_link("pad_b", physics.configuration), atol=1e-3
    )
    expected = numeric_jacobian(lambda q: cart.T_map_link("pad_b", q)[:3, 3], q)
    point, rows = tuple(cart.T_map_link("pad_b", q)[:3, 3]), np.zeros((3, cart.dof))
    for direction, row in zip(np.eye(3), rows, strict=True):
        add_point_gradient(
            cart.tree,
            body_poses(cart.tree, q),
            cart.links["pad_b"][0],
            point,
            tuple(direction),
            row,
        )
    assert_allclose(rows, expected, atol=1e-7)
    assert (np.linalg.norm(expected, axis=0) <= cart.lipschitz_bounds + 1e-7).all()


def test_the_referee_sees_a_mesh_touch(cart):
    for x, expected in ((-0.14, None), (-0.12, "träger")):
        bar = {"center": [x, 0, 0.4], "size": [0.1, 1, 0.05]}
        contact = Physics(world(room=[-3, -3, 3, 3], boxes=[bar]), cart, np.zeros(5)).contact()
        assert (contact and contact.split()[0]) == expected


@pytest.mark.parametrize(
    ("path", "count", "tool"),
    [
        ("pr2_description/urdf/pr2.urdf", 15, "r_gripper_tool_frame"),
        ("tiago_description/robots/tiago.urdf", 8, "hand_grasping_frame"),
        ("panda_description/urdf/panda.urdf", 7, "panda_hand_tcp"),
        ("ur_description/urdf/ur5_robot.urdf", 6, "ee_link"),
    ],
)
def test_real_robots_get_their_arms_planned_and_agree_with_pinocchio(path, count, tool, rng):
    model = read_urdf(EXAMPLES / path)
    layout = lay_out(model, "fixed", {}, (), (), [])
    assert (len(layout["joints"]), tool_link(model, list(layout["joints"]), ())) == (count, tool)
    names = [*layout["joints"], *layout["locked"]]  # The grippers too, for their mimic joints.
    tree, links = build_tree(model, Base(**layout["base"]), names, {})
    for q in rng.uniform(-1, 1, (3, len(names))):
        expected = pinocchio_poses(model.xml, dict(zip(names, q, strict=True)))
        T_base_body = body_poses(tree, np.append(np.zeros(3), q))
        for name, (body, T_body_link) in links.items():
            assert_allclose(T_base_body[body] @ T_body_link, expected[name], atol=1e-9)


def test_the_panda_is_covered_and_what_its_spheres_call_free_is_free(rng):
    path = EXAMPLES / "panda_description/urdf/panda.urdf"
    panda = describe(path, base="fixed", tolerance=0.05).robot
    meshes = ElementTree.parse(path).findall("link/collision/geometry/mesh/../../..")
    for element in meshes:
        mesh = trimesh.load_mesh(
            EXAMPLES / element.find("collision//mesh").get("filename").split("/robots/")[1]
        )
        skin = np.vstack([mesh.vertices, trimesh.sample.sample_surface(mesh, 5000, seed=0)[0]])
        inner = mesh.center_mass + rng.random((len(skin), 1)) * (skin - mesh.center_mass)
        assert (
            uncovered(
                np.vstack([skin, inner]),
                np.array(panda.description.spheres[element.get("name")].balls),
            )
            == 0
        )
    for name, numbers in panda.link_spheres.items():
        listed = panda.description.spheres[name].moved(panda.T_map_link(name, panda.home))
        assert_allclose(panda.balls(panda.home)[numbers], listed, atol=1e-12)
    assert (
        len(meshes) == 9
        and max(fit.overshoot[0] for fit in panda.description.spheres.values()) < 0.035
    )
    physics = Physics(world(room=[-3, -3, 3, 3]), panda, panda.home)
    samples = np.vstack([panda.home, rng.uniform(*joint_ranges(panda), (1500, panda.dof))])
    spheres_free = checked_gaps(panda, samples).min(axis=1) > 0
    really_free = np.array([physics.place(q) or physics.contact() is None for q in samples])
    assert spheres_free[0] and really_free[spheres_free].all()
    assert (~really_free).sum() > 50 and spheres_free.sum() > 0.7 * really_free.sum()


@pytest.mark.parametrize("kind", ["box", "cylinder"])
def test_fitted_spheres_hold_a_shape_and_keep_to_the_tolerance(kind, rng):
    for _ in range(6):
        half, tolerance = 0.2 * 0.02 ** rng.random(3), rng.uniform(0.03, 0.06)
        half[1] = half[0] if kind == "cylinder" else half[1]
        shape = Shape(
            kind, half, se3.from_rpy(rng.normal(size=3), rng.normal(size=3) * rng.integers(2))
        )
        balls, points = fit([shape], tolerance), rng.uniform(-1.5, 1.5, (20_000, 3)).clip(-1, 1)
        if kind == "cylinder":
            points[:, :2] /= np.maximum(np.hypot(*points[:, :2].T), 1)[:, None]
        assert uncovered(se3.apply(shape.T_parent_shape, points * half), balls) == 0
        centres = se3.apply(np.linalg.inv(shape.T_parent_shape), balls[:, :3])
        exact = max(
            shape_distance(shape.code, half, *c) + r
            for c, r in zip(centres, balls[:, 3], strict=True)
        )
        assert exact <= tolerance + 0.005 * half[0] and overshoot([shape], balls) == pytest.approx(
            exact, abs=0.003
        )


def test_a_hollow_mesh_is_cut_up_so_that_its_inside_is_covered_and_its_hollow_is_not(rng):
    mesh, bars = bracket()
    balls = fit([Shape.around(corners) for corners in convex_pieces(mesh.triangles)], 0.04)
    assert [uncovered(rng.uniform(*bar, (10_000, 3)), balls) for bar in bars] == [0, 0, 0]
    assert uncovered(np.array([[0.2, 0.05, 0.2], [0.2, 0.05, 0.38]]), balls) == 2
    peg = trimesh.creation.box([0.05, 0.5, 0.05]).triangles
    assert [surfaces_cross(mesh.triangles, peg + np.array([x, 0, 0.25])) for x in (0.2, 0.29)] == [
        False,
        True,
    ]


def test_a_fine_hull_is_made_coarser_and_still_holds_the_mesh():
    mesh = trimesh.creation.icosphere(4).apply_scale([0.1, 0.05, 0.03])
    (corners,) = convex_pieces(mesh.triangles)
    planes = ConvexHull(corners).equations
    assert (mesh.vertices @ planes[:, :3].T + planes[:, 3]).max() < 1e-9
    assert len(corners) < len(mesh.vertices) / 4 and ConvexHull(corners).volume < 1.05 * mesh.volume


def srdf_file(folder, *pairs, more=""):
    lines = "".join(f'<disable_collisions link1="{a}" link2="{b}"/>' for a, b in pairs)
    (folder / "a.srdf").write_text(f"<robot>{lines}{more}</robot>")
    return folder / "a.srdf"


def test_pairs_come_from_sampling_or_from_the_srdf(tmp_path):
    source = write_package(tmp_path, FOLDING)
    assert describe(source, base="fixed").ignored == {
        ("post", "upper"): "neighbours",
        ("upper", "fore"): "neighbours",
    }
    folded = '<group_state name="home"><joint name="elbow" value="3"/></group_state>'
    imported = describe(source, srdf_file(tmp_path, ("post", "upper"), more=folded), "fixed")
    robot = imported.robot
    assert robot.spheres.checked.tolist() == [
        [False, False, True],
        [False, False, True],
        [True, True, False],
    ]
    assert abs(robot.home[4]) < 1 and not imported.warnings
    assert (
        "post with upper (always touch)"
        in describe(source, srdf_file(tmp_path), "fixed").warnings[0]
    )
    with pytest.raises(InputError, match="another robot's"):
        describe(source, srdf_file(tmp_path, ("hip", "knee")), "fixed")


def test_a_close_pair_keeps_its_room_and_still_notices_contact(tmp_path):
    """A bar turns just above a plate, and can swing into the post on it."""
    shapes = '<box size="0.5 0.2 0.02"/></geometry></collision><collision><origin xyz="0.2 0 0.06"/><geometry>'
    text = urdf(
        link("plate", shapes + '<box size="0.04 0.04 0.1"/>'),
        link("hub", '<sphere radius="0.005"/>'),
        joint("lean", "revolute", "plate", "hub", "0 0 0.04", "1 0 0", (-0.01, 0.01)),
        link("bar", '<box size="0.25 0.04 0.04"/>', "0.125 0 0"),
        joint("swing", "continuous", "hub", "bar"),
    )
    robot = describe(write_package(tmp_path, text), base="fixed").robot
    physics, samples = (
        Physics(world(room=[-3, -3, 3, 3]), robot, robot.home),
        np.random.default_rng(1).uniform(*joint_ranges(robot), (700, 5)),
    )
    spheres_free = checked_gaps(robot, samples).min(axis=1) > 0
    really_free = np.array([physics.place(q) or physics.contact() is None for q in samples])
    assert [pair.links for pair in robot.description.close_pairs] == [("plate", "bar")]
    assert (
        (~really_free).sum() > 20 and really_free[spheres_free].all() and spheres_free.mean() > 0.6
    )


def test_virtual_joints_are_left_out_and_a_robot_without_a_laser_gets_one(tmp_path):
    slides = [
        joint("x", "prismatic", "odom", "a", axis="1 0 0"),
        joint("y", "prismatic", "a", "b", axis="0 1 0"),
    ]
    above = "".join(
        [*map(link, ("odom", "a", "b")), *slides, joint("yaw", "continuous", "b", "post")]
    )
    robot = describe(write_package(tmp_path, FOLDING.replace("</robot>", above + "</robot>"))).robot
    assert (robot.description.base.link, robot.joint_names) == ("post", ["shoulder", "elbow"])
    assert robot.T_map_link("post", robot.home)[2, 3] == pytest.approx(0.12)
    laser = robot.T_map_link(robot.description.sensors[0].frame, robot.home)[:3, 3]
    assert (
        laser[2] == pytest.approx(0.2) and uncovered(laser[None], robot.balls(robot.home)[1:]) == 1
    )


def test_changed_geometry_is_noticed(cart_file, tmp_path, caplog):
    content = yaml.safe_load(cart_file.read_bytes()) | {"urdf": "urdf/cart.urdf"}
    (path := tmp_path / "cart.yaml").write_text(yaml.safe_dump(content, sort_keys=False))
    text = write_package(tmp_path).read_text(encoding="utf-8")
    assert load_robot(path).dof == 5 and not caplog.text
    write_package(tmp_path, text.replace('upper="2"', 'upper="3"'))
    assert load_robot(path).upper[3] == 3 and "the joints have changed" in caplog.text
    for old, new, cause in [
        ("0.3 0.26", "0.31 0.26", "link body: .* has changed"),
        ("0.001 0.001 0.001", "0.001 0.001 0.002", "link träger: .* has changed"),
        (link("lidar"), link("lidar", '<sphere radius="1"/>'), "link lidar: it has gained"),
        ("mast.stl", "gone.stl", "link träger: the mesh package://cart/meshes/gone.stl"),
    ]:
        write_package(tmp_path, text.replace(old, new))
        with pytest.raises(InputError, match=cause):
            load_robot(path)
    write_package(tmp_path)
    trimesh.creation.box([60, 50, 400]).export(tmp_path / "meshes/mast.stl")
    with pytest.raises(InputError, match=r"link träger: .* run `steap robot` again"):
        load_robot(path)
