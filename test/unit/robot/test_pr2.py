"""Our PR2 against the public description in the package example-robot-data."""

from importlib.metadata import distribution

import numpy as np
import pytest
import yourdfpy
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

from helpers.support import random_configuration, robot, world
from helpers.urdfs import EXAMPLES
from steap_ros.collision.clearance import Clearance
from steap_ros.geometry import se2, se3
from steap_ros.robot.urdf.meshes import Mesh
from steap_ros.robot.urdf.reader import read_urdf

ARM = [
    *("shoulder_pan", "shoulder_lift", "upper_arm_roll"),
    *("elbow_flex", "forearm_roll", "wrist_flex", "wrist_roll"),
]
ARM_LINKS = [*ARM, "upper_arm", "forearm", "gripper_palm"]
JOINTS = ["torso_lift_joint", *(f"{side}_{part}_joint" for side in "lr" for part in ARM)]
LINKS = [
    "base_link",
    "torso_lift_link",
    "head_pan_link",
    *(f"{side}_{part}_link" for side in "lr" for part in ARM_LINKS),
    "l_gripper_tool_frame",
    "r_gripper_tool_frame",
]


@pytest.fixture(scope="module")
def reference():
    (file,) = (file for file in distribution("example-robot-data").files if file.name == "pr2.urdf")
    return yourdfpy.URDF.load(str(file.locate()), load_meshes=False)


def test_kinematics_agree_with_the_public_description(reference, rng):
    pr2 = robot("pr2")
    for _ in range(50):
        q = random_configuration(pr2, rng)
        reference.update_cfg(dict(zip(JOINTS, q[3:], strict=True)))
        for link in LINKS:
            expected = se2.to_matrix(q[:3]) @ reference.get_transform(link, "base_footprint")
            assert_allclose(pr2.T_map_link(link, q), expected, atol=1e-9, err_msg=link)


def test_the_spheres_contain_the_public_collision_meshes_to_a_centimetre(rng):
    public = read_urdf(next(EXAMPLES.rglob("pr2.urdf")), [EXAMPLES.parents[1]])
    pr2 = robot("pr2")
    for q in (pr2.home, random_configuration(pr2, rng), random_configuration(pr2, rng)):
        positions = dict(zip(JOINTS, q[3:], strict=True))
        T_map_link = {"base_footprint": se2.to_matrix(q[:3])}
        spheres = pr2.spheres_in_map(q)
        for joint in public.descendant_joints("base_footprint"):
            position = public.resolve_mimic(joint.name, [], positions).offset
            T_map_link[joint.child] = T_map_link[joint.parent] @ joint.T_parent_child(position)
            for mesh in (part for part in public.links[joint.child] if isinstance(part, Mesh)):
                points = se3.apply(T_map_link[joint.child], mesh.triangles.reshape(-1, 3))
                outside = (cdist(points, spheres[:, :3]) - spheres[:, 3]).min(axis=1)
                assert outside.max() < 0.01, joint.child


def test_limits_agree_with_the_public_description(reference):
    pr2 = robot("pr2")
    assert pr2.joint_names == JOINTS
    for i, name in enumerate(JOINTS, start=3):
        joint = reference.joint_map[name]
        is_continuous = joint.type == "continuous"
        limits = [-np.inf, np.inf] if is_continuous else [joint.limit.lower, joint.limit.upper]
        assert pr2.is_continuous[i] == is_continuous, name
        assert_allclose([pr2.lower[i], pr2.upper[i]], limits, err_msg=name)
        assert_allclose(pr2.max_speed[i], joint.limit.velocity, err_msg=name)


def test_home_is_compact_and_clear_of_itself():
    pr2 = robot("pr2")
    spheres = pr2.spheres_in_map(pr2.home)
    assert len(spheres) <= 150
    assert (np.abs(spheres[:, :2]) + spheres[:, 3:]).max() < 0.5
    assert Clearance(pr2, world(room=[-2, -2, 2, 2]).to_map(2.0)).to_nearest(pr2.home)[0] > 0.02
