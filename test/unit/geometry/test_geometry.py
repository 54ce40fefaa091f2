"""Planar poses, and the buffers of signals and transforms."""

import gtsam
import numpy as np
from numpy.testing import assert_allclose

from steap_ros.geometry import se2, se3
from steap_ros.geometry.frame_tree import FrameTree
from steap_ros.geometry.history import History


def test_planar_poses_agree_with_gtsam(rng):
    for a, b in rng.uniform(-7, 7, (50, 2, 3)):
        A, B = gtsam.Pose2(*a), gtsam.Pose2(*b)
        assert gtsam.Pose2(*se2.compose(a, b)).equals(A.compose(B), 1e-9)
        assert gtsam.Pose2(*se2.between(a, b)).equals(A.between(B), 1e-9)
        assert gtsam.Pose2(*se2.inverse(a)).equals(A.inverse(), 1e-9)
        assert gtsam.Pose2(*se2.from_matrix(se2.to_matrix(a))).equals(A, 1e-9)


def test_history_interpolates_the_short_way_and_forgets():
    history = History(np.array([False, True]), span=2.0)
    history.add(0.0, np.array([0.0, 3.0]))
    history.add(1.0, np.array([4.0, -3.0]))
    history.add(0.5, np.array([9.0, 9.0]))
    assert_allclose(history.at(0.5), [2.0, np.pi])
    assert_allclose(history.at(7.0), [4.0, 2 * np.pi - 3])
    history.add(5.0, np.zeros(2))
    assert history.covers(3.0)
    assert not history.covers(0.5)


def test_frame_tree_interpolates_but_never_extrapolates():
    tree = FrameTree()
    tree.add("map", "base", se3.from_rpy([2, 0, 0], [0, 0, np.pi]), 2.0)
    tree.add("map", "base", np.eye(4), 0.0)
    tree.add("base", "camera", se3.from_rpy([1, 0, 1], [0, 0, 0]), None)
    T_map_camera = tree.lookup("map", "camera", 0.5)
    assert_allclose(np.abs(T_map_camera[:3, 3]), [0.5 + np.sqrt(0.5), np.sqrt(0.5), 1])
    assert_allclose(tree.lookup("camera", "map", 0.5) @ T_map_camera, np.eye(4), atol=1e-12)
    assert tree.lookup("map", "camera", 2.1) is None
    assert tree.lookup("map", "camera", -0.1) is None
    assert tree.lookup("map", "elsewhere", 1.0) is None
