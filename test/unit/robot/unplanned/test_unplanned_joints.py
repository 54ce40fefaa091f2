"""Heads, lifts and grippers that move without a plan, against yourdfpy's kinematics."""

import io

import numpy as np
import pytest
import yaml
import yourdfpy
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

import steap_ros
from helpers.support import random_configuration, robot
from helpers.urdfs import joint, link, urdf
from steap_ros.geometry import se2, se3
from steap_ros.robot.attached_objects import with_attached_objects
from steap_ros.robot.loading import load_robot
from steap_ros.robot.unplanned.openings import OPENINGS, finger_joints
from steap_ros.robot.unplanned.posing import moves_the_arm, unplanned_joints, with_unplanned_joints

KNUCKLE = "right_robotiq_85_left_knuckle_joint"
VECTOR = robot("vector_robotiq")


def random_positions(model, rng):
    joints = (model.urdf.joints[name] for name in unplanned_joints(model))
    return {one.name: rng.uniform(one.lower, one.upper) for one in joints}


def test_links_spheres_and_held_objects_go_where_the_joints_take_them(rng):
    reference = yourdfpy.URDF.load(io.StringIO(VECTOR.urdf.xml), load_meshes=False)
    holding = with_attached_objects(
        VECTOR, {"can": steap_ros.box([0.1, 0, 0], [0.05] * 3)}, VECTOR.home
    )
    links = np.array(holding.group_links)[holding.spheres.sphere_group]
    assert set(unplanned_joints(VECTOR)) == {"linear_joint", "pan_joint", "tilt_joint", KNUCKLE}
    moved = holding
    for _ in range(5):
        positions = random_positions(VECTOR, rng)
        moved = with_unplanned_joints(moved, positions)
        q = random_configuration(VECTOR, rng)
        reference.update_cfg(positions | dict(zip(VECTOR.joint_names, q[3:], strict=True)))
        for name in set(links):
            carrier = name if name in VECTOR.links else VECTOR.tool
            expected = se2.to_matrix(q[:3]) @ reference.get_transform(carrier, "base_link")
            assert_allclose(moved.T_map_link(carrier, q), expected, atol=1e-9)
            motion = expected @ np.linalg.inv(holding.T_map_link(carrier, q))
            before = holding.spheres_in_map(q)[links == name, :3]
            assert_allclose(
                moved.spheres_in_map(q)[links == name, :3], se3.apply(motion, before), atol=1e-9
            )
        spheres, bounds = moved.spheres.spheres_body, moved.spheres.group_bounds
        of_each = bounds[moved.spheres.sphere_group]
        reach = np.linalg.norm(spheres[:, :3] - of_each[:, :3], axis=1) + spheres[:, 3]
        assert (reach <= of_each[:, 3] + 1e-9).all()


@pytest.mark.parametrize(
    ("name", "expected"), [("linear_joint", True), ("pan_joint", False), (KNUCKLE, False)]
)
def test_only_the_lift_moves_the_arm(name, expected):
    assert moves_the_arm(VECTOR, with_unplanned_joints(VECTOR, {name: 0.3})) == expected


def two_fingers(folder, locked):
    """An arm whose fingers slide apart by 10 cm each, towards opposite ends of their ranges."""
    finger = '<box size="0.08 0.01 0.02"/>'
    (folder / "arm.urdf").write_text(
        urdf(
            link("base_link", '<box size="0.4 0.4 0.2"/>'),
            link("arm", '<box size="0.5 0.04 0.04"/>', "0.25 0 0"),
            joint("turn", "revolute", "base_link", "arm", "0 0 0.4"),
            *(link("left", finger), link("right", finger), link("tool")),
            joint("left_slide", "prismatic", "arm", "left", "0.56 0 0", "0 1 0", (0, 0.1)),
            joint("right_slide", "prismatic", "arm", "right", "0.56 0 0", "0 1 0", (-0.1, 0)),
            joint("tool_mount", "fixed", "arm", "tool", "0.58 0 0"),
        )
    )
    content = {"urdf": "arm.urdf", "base": {"type": "fixed"}, "joints": {"turn": {}}}
    content |= {"tool": "tool", "locked": locked, "sphere_tolerance": 0.015}
    (folder / "arm.yaml").write_text(yaml.safe_dump(content))
    return load_robot(folder / "arm.yaml")


def test_a_closed_hand_is_planned_as_wide_as_it_can_open(tmp_path):
    model = two_fingers(tmp_path, {})
    assert finger_joints(model) == ["left_slide", "right_slide"]
    beside = {"post": steap_ros.box([0.56, 0.12, 0.4], [0.05, 0.05, 0.5])}
    room = steap_ros.load_map(write_room(tmp_path))
    with pytest.raises(steap_ros.TaskError, match=OPENINGS):
        steap_ros.plan(
            model, room, [0, 0, 0, -0.6], steap_ros.Goal(joints={"turn": 0.0}), objects=beside
        )


def write_room(folder):
    (folder / "room.yaml").write_text(yaml.safe_dump({"world": {"room": [-2, -2, 2, 2]}}))
    return folder / "room.yaml"


def test_the_gap_of_an_open_hand_stays_free_for_what_it_grasps(tmp_path):
    model = two_fingers(tmp_path, {"left_slide": 0.1, "right_slide": -0.1})
    spheres = model.spheres_in_map(model.home)
    assert (cdist([[0.58, 0, 0.4]], spheres[:, :3]) - spheres[:, 3]).min() > 0.04


def test_no_opening_reaches_far_out_of_the_hull_of_the_planned_hand(rng):
    directions = rng.normal(size=(500, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)

    def extents(model):
        on_hand = model.spheres.sphere_body == model.links[model.tool].body
        spheres = model.spheres.spheres_body[on_hand]
        return (spheres[:, :3] @ directions.T + spheres[:, 3:]).max(axis=0)

    all_extents = np.array(
        [extents(with_unplanned_joints(VECTOR, {KNUCKLE: q})) for q in np.linspace(0, 0.804, 9)]
    )
    assert np.ptp(all_extents, axis=0).max() < 0.016
