"""The odometry's drift is learnt from another node's corrections."""

import numpy as np
import pytest

from steap_ros.estimation.drift import Drift

HALF_A_METRE = np.array([0.5, 0, 0])


def sigma_after_a_metre(drift):
    return np.sqrt(drift.covariance_after(np.zeros((3, 3)), 2 * HALF_A_METRE)[0, 0])


@pytest.mark.parametrize("slip", [0.03, 0.3, 0.8])
def test_it_learns_lasting_slip_and_ignores_one_loop_closure(slip):
    drift = Drift(min_rate=0.01)
    drift.add_correction(HALF_A_METRE, np.array([0, 0.9, 0]))
    assert sigma_after_a_metre(drift) == pytest.approx(0.1)
    for _ in range(40):
        drift.add_correction(HALF_A_METRE, -slip * HALF_A_METRE)
    assert sigma_after_a_metre(drift) == pytest.approx(slip, rel=0.05)
