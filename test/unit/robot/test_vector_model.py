"""Our Vector against dimensions of the makers' collision meshes and frames."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

from helpers.support import robot
from steap_ros.geometry import se3
from steap_ros.robot.unplanned.posing import with_unplanned_joints

BOTH_HANDS = ["vector", "vector_robotiq"]


def corners(xs, ys, zs):
    return list(itertools.product(xs, ys, zs))


# Convex parts of the meshes, each as its corners in the frame of a link.
SOLIDS = {
    "deck": ("base_link", corners((-0.362, 0.362), (-0.273, 0.273), (0.34, 0.359))),
    "wedge": (
        "base_link",
        corners((0.12, 0.228), (-0.25, 0.25), [0.36])
        + corners((0.12, 0.228), (-0.13, 0.13), [1.07])
        + corners([-0.337], (-0.13, 0.13), [0.36]),
    ),
    "rail": ("base_link", corners((0.148, 0.228), (-0.04, 0.04), (1.07, 1.695))),
    "pan unit": ("pan_link", corners((-0.032, 0.032), (-0.064, 0.064), (-0.124, 0.013))),
    "camera": ("kinect_link", corners((-0.057, 0.035), (-0.125, 0.125), (0, 0.068))),
}


def protrusion(model, link, points_link):
    spheres = model.spheres_in_map(model.home)
    points = se3.apply(model.T_map_link(link, model.home), np.array(points_link, dtype=float))
    return (cdist(points, spheres[:, :3]) - spheres[:, 3]).min(axis=1).max()


@pytest.mark.parametrize("name", BOTH_HANDS)
@pytest.mark.parametrize(("link", "vertices"), SOLIDS.values(), ids=SOLIDS)
def test_the_spheres_contain_the_makers_solids(name, link, vertices, rng):
    weights = rng.dirichlet(np.full(len(vertices), 0.15), 3000)
    assert protrusion(robot(name), link, np.vstack([vertices, weights @ vertices])) < 0.001


def test_the_spheres_contain_the_fingertips_open_and_closed():
    kinova_tips = [[0, 0.104, -0.16], [0.025, -0.1, -0.16], [0, 0.015, -0.2], [0.025, -0.02, -0.2]]
    assert protrusion(robot("vector"), "j2n6s300_link_6", kinova_tips) < 0
    robotiq = robot("vector_robotiq")
    palm = "right_robotiq_85_base_link"
    assert protrusion(robotiq, palm, corners([0.149], (-0.049, 0.049), (-0.011, 0.011))) < 0
    assert protrusion(robotiq, palm, corners([0.098], (-0.074, 0.074), (-0.011, 0.011))) < 0
    closed = with_unplanned_joints(robotiq, {"right_robotiq_85_left_knuckle_joint": 0.804})
    assert protrusion(closed, palm, corners([0.162], (-0.006, 0.006), (-0.011, 0.011))) < 0


@pytest.mark.parametrize("name", BOTH_HANDS)
def test_the_camera_is_where_the_maker_has_it(name):
    level = with_unplanned_joints(robot(name), {"tilt_joint": 0.0})
    for frame in ("kinect_ir_optical_frame", "camera_depth_optical_frame"):
        position = level.T_map_link(frame, level.home)[:3, 3]
        assert_allclose(position, [0.41945, -0.0333, 1.68195], atol=1e-4)
