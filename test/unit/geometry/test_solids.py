"""Distances to solids, against MuJoCo and against finite differences."""

import mujoco
import numpy as np
import pytest
from numpy.testing import assert_allclose

import steap_ros
from helpers.support import (
    numeric_jacobian,
)
from steap_ros.geometry import se3
from steap_ros.geometry.shapes import Shape
from steap_ros.geometry.solids import Solids, solid_distance
from steap_ros.robot.mujoco_geoms import add_geom


@pytest.mark.parametrize("kind", ["box", "cylinder", "sphere"])
def test_distances_to_solids_are_mujocos(kind, rng):
    half = np.array(
        {"box": [0.2, 0.3, 0.1], "cylinder": [0.2, 0.2, 0.3], "sphere": [0.3] * 3}[kind]
    )
    shape = Shape(kind, half, se3.from_rpy([1, 2, 3], [0.3, 0.5, 1]))
    spec = mujoco.MjSpec()
    points = rng.normal([1, 2, 3], 0.25, (60, 3))
    (row,) = Solids.from_shapes([shape]).records
    for one in (shape, *(steap_ros.sphere(point, 0.01) for point in points)):
        add_geom(spec, spec.worldbody, one)
    data = mujoco.MjData(model := spec.compile())
    mujoco.mj_forward(model, data)
    expected = [
        mujoco.mj_geomDistance(model, data, 0, 1 + i, 9, None) + 0.01 for i in range(len(points))
    ]
    assert min(expected) < 0
    assert_allclose(Solids.from_shapes([shape]).nearest(points), expected, atol=1e-6)
    slopes = [
        numeric_jacobian(lambda p: np.array(solid_distance(row, tuple(p))[0]), point)
        for point in points
    ]
    assert_allclose([solid_distance(row, tuple(point))[1:] for point in points], slopes, atol=1e-5)
