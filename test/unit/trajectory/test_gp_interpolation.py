"""The closed forms of GP interpolation against the textbook's matrices and GTSAM's SE(2)."""

import gtsam
import numpy as np
from numpy.testing import assert_allclose

from steap_ros.trajectory import gp
from steap_ros.trajectory.trajectory import Trajectory

TIMES = np.array([2.0, 2.7])
DT = 0.7
TAU = 0.25  # seconds into the interval


def transition(t):
    return np.array([[1, t], [0, 1]])


def process_noise(t, slip):
    return np.array([[t**3 / 3 + slip * t, t**2 / 2], [t**2 / 2, t]])


def psi(slip):
    """GPMP2's Psi at TAU, which weighs the second state."""
    return (
        process_noise(TAU, slip) @ transition(DT - TAU).T @ np.linalg.inv(process_noise(DT, slip))
    )


def test_interpolation_is_the_gp_posterior_mean(rng):
    Psi = psi(slip=0)
    Lambda = transition(TAU) - Psi @ transition(DT)
    for _ in range(20):
        a, b = states = rng.normal(size=(2, 8))  # with one joint
        T_map_a, T_map_b = gtsam.Pose2(*a[:3]), gtsam.Pose2(*b[:3])
        xi_b = gtsam.Pose2.Logmap(T_map_a.between(T_map_b))
        rate_b = np.linalg.solve(gtsam.Pose2.ExpmapDerivative(xi_b), b[4:7])
        gamma_a = np.array([[0, 0, 0, a[3]], a[4:]])
        gamma_b = np.array([[*xi_b, b[3]], [*rate_b, b[7]]])
        xi, rate = Lambda @ gamma_a + Psi @ gamma_b

        state = Trajectory(TIMES, states).at(TIMES[0] + TAU)[0]
        assert gtsam.Pose2(*state[:3]).equals(T_map_a.compose(gtsam.Pose2.Expmap(xi[:3])), 1e-9)
        twist = gtsam.Pose2.ExpmapDerivative(xi[:3]) @ rate[:3]
        assert_allclose(state[3:], [xi[3], *twist, rate[3]], atol=1e-9)


def test_past_interpolation_is_the_posterior_mean_under_much_slip():
    Psi = psi(slip=1e7)
    expected = gp.Weights(xi_b=Psi[0, 0], rate_a=TAU - Psi[0] @ [DT, 1], rate_b=Psi[0, 1])
    assert_allclose(gp.slip_weights(TAU / DT, DT), expected, atol=1e-6)
