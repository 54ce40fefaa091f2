"""Our PR2 against the public description in the package example-robot-data."""

from importlib.metadata import distribution

import numpy as np
import pytest
import yourdfpy
from numpy.testing import assert_allclose

from helpers.support import random_configuration, robot, world
from steap_ros.collision.clearance import Clearance
from steap_ros.geometry import se2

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
