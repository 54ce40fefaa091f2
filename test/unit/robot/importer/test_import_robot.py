"""What `steap robot` guesses, and the kinematics of the robots that it imports."""

from xml.etree import ElementTree

import numpy as np
import pinocchio
import pytest
import trimesh
import yaml
from numpy.testing import assert_allclose

from helpers.support import numeric_jacobian, random_configuration, world
from helpers.urdfs import EXAMPLES, FOLDING_ARM, count_uncovered, joint, link, write_package
from steap_ros.cli.main import main
from steap_ros.errors import InputError
from steap_ros.geometry import se2, se3
from steap_ros.robot.importer.base_and_joints import guess_base_and_joints
from steap_ros.robot.importer.import_robot import import_robot
from steap_ros.robot.importer.link_roles import guess_tool_link
from steap_ros.robot.kinematics import add_point_gradient, body_poses
from steap_ros.robot.loading import load_robot
from steap_ros.robot.posed_urdf import posed_urdf
from steap_ros.robot.robot_file import Base
from steap_ros.robot.travel_pose import find_travel_pose
from steap_ros.robot.tree_builder import build_tree
from steap_ros.robot.urdf.reader import read_urdf
from steap_ros.simulation.physics import Physics


@pytest.fixture(scope="module")
def cart_file(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mes données")
    source = write_package(folder / "cart-main")
    out = folder / "config" / "cart.yaml"
    assert main(["robot", str(source), "--out", str(out), "--lock", "finger_a=3e-2"]) == 0
    return out


@pytest.fixture(scope="module")
def cart(cart_file):
    return load_robot(cart_file)


def with_mimic_joints(xml, positions):
    """`positions`, and those of the mimic joints that follow from them."""
    mimics = {
        element.get("name"): element.find("mimic")
        for element in ElementTree.fromstring(xml).findall("joint[mimic]")
        if element.get("type") != "fixed"
    }

    def position(name):
        if name not in mimics:
            return positions.get(name, 0.0)
        multiplier = float(mimics[name].get("multiplier", 1))
        offset = float(mimics[name].get("offset", 0))
        return multiplier * position(mimics[name].get("joint")) + offset

    return positions | {name: position(name) for name in mimics}


def pinocchio_poses(xml, positions):
    """Each link's pose in the root's frame. From version 3, Pinocchio resolves mimic joints."""
    if pinocchio.__version__.startswith("2."):  # The last for NumPy 1, which Jazzy has.
        model = pinocchio.buildModelFromXML(xml)
        positions = with_mimic_joints(xml, positions)
    else:
        model = pinocchio.buildModelFromXML(xml, mimic=True)
    q = pinocchio.neutral(model)
    for name, position in positions.items():
        joint_model = model.joints[model.getJointId(name)]
        coordinates = slice(joint_model.idx_q, joint_model.idx_q + joint_model.nq)
        q[coordinates] = position if joint_model.nq == 1 else (np.cos(position), np.sin(position))
    data = model.createData()
    pinocchio.framesForwardKinematics(model, data, q)
    return {
        frame.name: T.homogeneous
        for frame, T in zip(model.frames, data.oMf, strict=True)
        if frame.type == pinocchio.BODY
    }


def test_it_guesses_the_base_the_joints_the_tool_and_the_laser(cart, cart_file):
    description = cart.description
    assert description.base.type == "diff"
    assert description.base.link == "body"
    assert description.base.height == pytest.approx(0.1, abs=1e-3)
    assert cart.joint_names == ["turn", "extend"]
    assert description.locked == {"finger_a": 0.03}
    assert description.tool == "tcp"
    assert [sensor.frame for sensor in description.sensors] == ["lidar"]
    assert description.spheres["inner"].balls == [(0.2, 0, 0, 0.03)]
    assert description.urdf == "../cart-main/urdf/cart.urdf"
    assert "Guess: The base is of type diff" in cart_file.read_text(encoding="utf-8")
    assert cart_file.with_suffix(".png").read_bytes().startswith(b"\x89PNG")


def test_mimic_joints_agree_with_pinocchio_in_the_planner_the_simulator_and_rviz(cart, rng):
    physics = Physics(world(room=[-9, -9, 9, 9]), cart, cart.home)
    zeros = {"turn": 0.3, "extend": 0.1}
    T_floor_base = se3.from_rpy([0, 0, cart.description.base.height], [0, 0, 0])
    for _ in range(5):
        q = random_configuration(cart, rng)
        positions = dict(zip(cart.joint_names, q[3:], strict=True))
        from_zeros = {name: position - zeros[name] for name, position in positions.items()}
        original = pinocchio_poses(cart.urdf.xml, positions | cart.description.locked)
        exported = pinocchio_poses(posed_urdf(cart, cart.urdf.xml, zeros), from_zeros)
        T_map_base = se2.to_matrix(q[:3]) @ T_floor_base
        physics.place(q)
        assert exported.keys() == cart.links.keys()
        for name in cart.links:
            expected = T_map_base @ original[name]
            assert_allclose(cart.T_map_link(name, q), expected, atol=1e-9)
            assert_allclose(physics.T_map_link(name), expected, atol=1e-9)
            assert_allclose(T_map_base @ exported[name], expected, atol=1e-9)


def test_mimic_joints_keep_up_in_the_simulator_and_count_in_gradients_and_bounds(cart, rng):
    physics = Physics(world(room=[-9, -9, 9, 9]), cart, cart.home)
    for _ in range(25):
        list(physics.advance(np.array([0.2, 0, 0.3, 0.5, 0.2]), 0.02))
    assert physics.configuration[4] > cart.home[4] + 0.09
    T_map_pad = cart.T_map_link("pad_b", physics.configuration)
    assert_allclose(physics.T_map_link("pad_b"), T_map_pad, atol=1e-3)

    q = random_configuration(cart, rng)
    expected = numeric_jacobian(lambda q: cart.T_map_link("pad_b", q)[:3, 3], q)
    T_map_body = body_poses(cart.tree, q)
    body = cart.links["pad_b"].body
    point = tuple(cart.T_map_link("pad_b", q)[:3, 3])
    jacobian = np.zeros((3, cart.dof))
    for direction, row in zip(np.eye(3), jacobian, strict=True):
        add_point_gradient(cart.tree, T_map_body, body, point, tuple(direction), row)
    assert_allclose(jacobian, expected, atol=1e-7)
    assert (np.linalg.norm(expected, axis=0) <= cart.lipschitz_bounds + 1e-7).all()


def test_the_simulator_detects_contact_with_a_mesh(cart):
    for x, expected in ((-0.14, None), (-0.12, "träger")):
        bar = {"center": [x, 0, 0.4], "size": [0.1, 1, 0.05]}
        contact = Physics(world(room=[-3, -3, 3, 3], boxes=[bar]), cart, np.zeros(5)).contact()
        touching_link = contact and contact.split()[0]
        assert touching_link == expected


@pytest.mark.parametrize(
    ("path", "joint_count", "tool"),
    [
        ("pr2_description/urdf/pr2.urdf", 15, "r_gripper_tool_frame"),
        ("tiago_description/robots/tiago.urdf", 8, "hand_grasping_frame"),
        ("panda_description/urdf/panda.urdf", 7, "panda_hand_tcp"),
        ("ur_description/urdf/ur5_robot.urdf", 6, "ee_link"),
    ],
)
def test_real_robots_get_their_arms_planned_and_agree_with_pinocchio(path, joint_count, tool, rng):
    model = read_urdf(EXAMPLES / path)
    sections = guess_base_and_joints(model, "fixed", lock={}, plan=(), passive=(), guesses=[])
    assert len(sections["joints"]) == joint_count
    assert guess_tool_link(model, list(sections["joints"]), ()) == tool
    names = [*sections["joints"], *sections["locked"]]  # The grippers too, for their mimic joints.
    tree, links = build_tree(model, Base(**sections["base"]), names, {})
    for q in rng.uniform(-1, 1, (3, len(names))):
        expected = pinocchio_poses(model.xml, dict(zip(names, q, strict=True)))
        T_base_body = body_poses(tree, np.append(np.zeros(3), q))
        for name, (body, T_body_link) in links.items():
            assert_allclose(T_base_body[body] @ T_body_link, expected[name], atol=1e-9)


def test_virtual_joints_are_left_out_and_a_robot_without_a_laser_gets_one(tmp_path):
    virtual_chain = [
        *map(link, ("odom", "a", "b")),
        joint("x", "prismatic", "odom", "a", axis="1 0 0"),
        joint("y", "prismatic", "a", "b", axis="0 1 0"),
        joint("yaw", "continuous", "b", "post"),
    ]
    text = FOLDING_ARM.replace("</robot>", "".join(virtual_chain) + "</robot>")
    robot = import_robot(write_package(tmp_path, text)).robot
    assert robot.description.base.link == "post"
    assert robot.joint_names == ["shoulder", "elbow"]
    assert robot.T_map_link("post", robot.home)[2, 3] == pytest.approx(0.12)
    laser = robot.T_map_link(robot.description.sensors[0].frame, robot.home)[:3, 3]
    assert laser[2] == pytest.approx(0.2)
    arm_spheres = robot.spheres_in_map(robot.home)[1:]
    assert count_uncovered(laser[None], arm_spheres) == 1


def test_changed_geometry_is_noticed(cart_file, tmp_path, caplog):
    content = yaml.safe_load(cart_file.read_bytes()) | {"urdf": "urdf/cart.urdf"}
    path = tmp_path / "cart.yaml"
    path.write_text(yaml.safe_dump(content, sort_keys=False))
    text = write_package(tmp_path).read_text(encoding="utf-8")
    assert load_robot(path).dof == 5
    assert not caplog.text
    write_package(tmp_path, text.replace('upper="2"', 'upper="1.9"'))
    assert load_robot(path).upper[3] == 1.9
    assert "the joints have changed" in caplog.text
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


def test_the_file_states_the_travel_pose_that_would_be_computed(cart):
    stated = [joint.travel for joint in cart.description.joints.values()]
    assert any(position is not None for position in stated)
    np.testing.assert_allclose(np.array(stated, dtype=float), find_travel_pose(cart)[3:], atol=0.05)
