"""Aligning a free camera's image with the map, in six degrees of freedom."""

import numpy as np
import pytest

from helpers.support import box, world
from steap_ros.benchmarks.speed.mapping_speed import camera_pose, render_depth_image
from steap_ros.errors import TaskError
from steap_ros.geometry import se3
from steap_ros.localization.camera_icp import align_camera
from steap_ros.messages.rays import Rays
from steap_ros.settings import LocalizerSettings

INTRINSICS = (130, 130, 80, 60)
T_MAP_CAMERA = camera_pose([0.9, -0.3, 1.4], 0.15, 0.2)
GUESS = (
    se3.from_rpy([0.04, -0.04, 0.03], [0, 0, 0])
    @ T_MAP_CAMERA
    @ se3.from_rpy([0, 0, 0], [0.03, -0.04, 0.03])
)


def align_image(mapped_boxes, seen_boxes):
    """Align an image of the `seen_boxes`, each given by two corners, with a map of the others."""
    depth = render_depth_image(seen_boxes, T_MAP_CAMERA, (120, 160), INTRINSICS)
    scene_map = world(boxes=mapped_boxes).to_map(2.5)
    return align_camera(scene_map, Rays.from_depth(depth, INTRINSICS), GUESS, LocalizerSettings())


def test_a_free_camera_knows_which_directions_one_wall_leaves_degenerate():
    mapped_wall = box(3.25, 0, 0.5, 8, 4)
    seen_wall = [3, -4, -1, 3.5, 4, 4]
    mapped_rest = [
        box(2.6, 0.55, 0.8, 0.7, 0.8),
        box(2.6, -0.7, 0.8, 0.6, 0.8),
        box(2, 1.5, 2, 0.2, 4),
    ]
    seen_rest = [[2.2, 0.2, -1, 3, 0.9, 0.8], [2.2, -1, -1, 3, -0.4, 0.8], [1, 1.4, -1, 3, 1.6, 4]]
    alignment = align_image([mapped_wall, *mapped_rest], [seen_wall, *seen_rest])
    assert np.abs(alignment.T_map_sensor - T_MAP_CAMERA).max() < 0.01
    assert alignment.covariance.diagonal().max() < 0.03**2

    bare_room = [mapped_wall, box(0, 3.5, 0.3, 0.3, 0.8)]
    alignment = align_image(bare_room, [seen_wall])
    assert list(alignment.covariance.diagonal() > 1) == [False, True, True, True, False, False]
    expected_position = [T_MAP_CAMERA[0, 3], *GUESS[1:3, 3]]
    assert np.abs(alignment.T_map_sensor[:3, 3] - expected_position).max() < 0.01

    nearer_wall = [1.8, -4, -1, 2, 4, 4]
    with pytest.raises(TaskError, match="does not fit"):
        align_image(bare_room, [nearer_wall])
