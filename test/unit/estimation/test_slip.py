"""The slip of the wheels is measured against poses."""

import numpy as np
import pytest

from steap_ros.estimation.slip import SlipEstimator
from steap_ros.messages.poses import PoseMeasurement

POSE_SIGMA = 0.005


@pytest.mark.parametrize("slip", [0.0, 0.1, 0.3])
def test_it_assumes_the_worst_at_first_and_then_what_it_has_measured(rng, slip):
    estimator = SlipEstimator()
    covariance = POSE_SIGMA**2 * np.eye(3)
    wheels, truth = np.zeros(3), np.zeros(3)
    for step in range(80):
        if step == 10:  # Standing still has shown nothing.
            assert estimator.assumed > 0.3
        motion = np.array([0.25 * (step >= 10), 0, 0])
        wheels = wheels + motion
        truth = truth + motion + motion[0] * rng.normal(0, slip, 3) * [1, 1, 0]
        measured = truth + rng.normal(0, POSE_SIGMA, 3) * [1, 1, 0]
        estimator.add_pose(PoseMeasurement(0.5 * step, measured, covariance), wheels)
    assert estimator.measured == pytest.approx(slip, abs=0.02 + 0.2 * slip)
    assert estimator.measured <= estimator.assumed <= 1.3 * estimator.measured + 0.03
