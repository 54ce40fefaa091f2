"""Every factor's terms against finite differences, and the GP against its textbook form and GTSAM's."""

import gtsam
import numpy as np
import pytest
from numpy.testing import assert_allclose

from helpers.support import box, numeric_jacobian, random_configuration, robot, world
from steap_ros.factors.gp_prior import GpPrior
from steap_ros.factors.intervals import Batch
from steap_ros.factors.joints import JointFactors
from steap_ros.factors.length import Length
from steap_ros.factors.limits import JointLimits, RateLimits
from steap_ros.factors.marginal import Marginal
from steap_ros.factors.obstacles import Obstacles
from steap_ros.factors.odometry import OdometryFactors
from steap_ros.factors.pose import PoseFactors
from steap_ros.factors.rolling import NoBaseMotion, NoSliding
from steap_ros.factors.self_collision import SelfCollision
from steap_ros.factors.state_prior import StatePriors
from steap_ros.factors.tilt import Tilt
from steap_ros.geometry import se2, se3
from steap_ros.geometry.shapes import Shape
from steap_ros.geometry.solids import Solids
from steap_ros.robot.inverse_kinematics import Upright
from steap_ros.trajectory import gp
from steap_ros.trajectory.trajectory import Trajectory

TIMES = np.array([2.0, 2.7])
VECTOR = robot("vector")
D = VECTOR.dof


def terms(factor, x, linearize=True):
    batch = Batch(TIMES, x.reshape(2, -1), np.array([0]), linearize, VECTOR.tree, 3)
    factor(batch)
    return batch.intervals


def random_interval(rng, turn):
    a = random_configuration(VECTOR, rng) * np.append([0.2, 0.2], np.ones(D - 2))
    b = a + rng.normal(0, 0.4, D)
    b[2] = a[2] + turn
    return np.concatenate([a, rng.normal(0, 0.5, D), b, rng.normal(0, 0.5, D)])


def measured(x, rng, error):
    """Factors whose residuals are about `error` at x."""
    (a, b), middle = x.reshape(2, -1), np.empty(D)
    gp.configuration_at(
        a, terms(lambda batch: None, x).local[0], gp.slipping(0.3 / 0.7, 0.7), middle
    )
    pose, joints, odometry, priors = (
        PoseFactors(),
        JointFactors(VECTOR.angular[3:], 0.1),
        OdometryFactors(),
        StatePriors(D),
    )
    root = rng.normal(0, 0.1, (3, 3))
    pose.add(
        2.3,
        middle[:3] + np.array([0, 0, 2 * np.pi]) + rng.normal(0, error, 3),
        root @ root.T + 1e-3 * np.eye(3),
        3.0,
    )
    joints.insert(2.3, middle[3:D] + 2 * np.pi * VECTOR.angular[3:] + rng.normal(0, error, D - 3))
    odometry.add(
        2.7, se2.between(a[:3], b[:3]) + rng.normal(0, error, 3), np.array([0.1, 0.2, 0.3])
    )
    priors.add(
        2.7, b + rng.normal(0, error, 2 * D), np.append(np.inf, rng.uniform(0.1, 1, 2 * D - 1))
    )
    marginal = Marginal(2.0, a + rng.normal(0, error, 2 * D), np.cov(rng.normal(size=(2 * D, 40))))
    return {
        "pose": pose,
        "joints": joints,
        "odometry": odometry,
        "state": priors,
        "marginal": marginal,
    }


FIELD = world(room=[-3, -3, 3, 3], boxes=[box(0.8, 0.3, 0.6, 0.6, 1.0, 0.4)]).to_map(2.5).obstacles
SOLIDS = Solids.of(
    [
        Shape(kind, np.array([0.3, 0.3, 0.4]), se3.from_rpy([x, 0.2, 0.9], [x, 0.4, 1]))
        for kind, x in (("box", 0.7), ("cylinder", -0.4), ("sphere", 0.1))
    ]
)
WISHES = {
    "gp": GpPrior(np.linspace(0.5, 2, D), np.linspace(0, 0.2, D)),
    "length": Length(np.linspace(0.5, 2, D)),
    "obstacles": Obstacles(
        VECTOR, FIELD, Solids.of([]), 0.1, ((1.0, 0.2, 3.0, 0.6), (2.0, 0.5, 3.0, 0.3))
    ),
    "solids": Obstacles(
        VECTOR,
        world(room=[-9, -9, 9, 9]).to_map(2.5).obstacles,
        SOLIDS,
        0.1,
        ((0.0, 0.8, 1.0, 0.8),) * 2,
    ),
    "sliding": NoSliding(0.1),
    "fixed": NoBaseMotion(0.1),
    "tilt": Tilt(VECTOR.tree, Upright(6, (0.6, 0.0, 0.8), 0.2), 0.05, 0.1),
    "floor": SelfCollision(VECTOR, 0.1, 1.2),
    "self": SelfCollision(VECTOR, 0.1, 0.15),
    "positions": JointLimits(np.full(D, 1.0), np.full(D, 2.0)),
    "rates": RateLimits(TIMES, np.full((2, D), 0.3), np.full(D, 0.8)),
}
MEASUREMENTS = ["pose", "joints", "odometry", "state", "marginal"]


@pytest.mark.parametrize("turn", [0.0, 0.03, -0.06, 2.5])
@pytest.mark.parametrize("name", [*WISHES, *MEASUREMENTS])
def test_the_gradient_is_the_derivative_of_the_cost(name, turn, rng):
    for error in (0.02, 0.3, 1.0):
        x = random_interval(rng, turn)
        factor = (WISHES | measured(x, rng, error))[name]
        at = terms(factor, x)
        assert at.cost[0] > 0 and terms(factor, x, False).cost[0] == pytest.approx(at.cost[0])
        expected = numeric_jacobian(
            lambda y, factor=factor: terms(factor, y, False).cost[0], x, 1e-7
        )
        assert_allclose(at.gradient[0], expected, atol=2e-5 * np.abs(expected).max())
        # J^T J is symmetric, and no step can gain more than the whole cost.
        H, g = at.hessian[0], at.gradient[0]
        assert_allclose(H, H.T, atol=1e-9 * np.abs(H).max())
        assert 0 < g @ np.linalg.pinv(H, 1e-12, hermitian=True) @ g / 2 <= at.cost[0] * (1 + 1e-6)


@pytest.mark.parametrize("name", MEASUREMENTS)
def test_at_zero_residual_the_hessian_is_the_derivative_of_the_gradient(name, rng):
    x = random_interval(rng, 0.8)
    factor = measured(x, rng, 0.0)[name]
    assert terms(factor, x).cost[0] < 1e-20
    assert_allclose(
        terms(factor, x).hessian[0],
        numeric_jacobian(lambda y: terms(factor, y).gradient[0], x),
        atol=1e-4,
    )


def test_the_gp_prior_agrees_with_gtsam(rng):
    density = np.array([0.5, 1.0, 2.0])
    reference = gtsam.WnoaMotionFactorPose2(
        gtsam.StateData(0, 1, TIMES[0]), gtsam.StateData(2, 3, TIMES[1]), density
    )
    for _ in range(20):
        states, values = rng.normal(size=(2, 6)), gtsam.Values()
        for i, state in enumerate(states):
            values.insert(2 * i, gtsam.Pose2(*state[:3]))
            values.insert(2 * i + 1, state[3:])
        assert terms(GpPrior(density, np.zeros(3)), states).cost[0] == pytest.approx(
            reference.error(values)
        )


def test_interpolation_is_the_gp_posterior_mean(rng):
    def phi(t):
        return np.array([[1, t], [0, 1]])

    def q(t):
        return np.array([[t**3 / 3, t**2 / 2], [t**2 / 2, t]])

    dt, tau = 0.7, 0.25
    psi = q(tau) @ phi(dt - tau).T @ np.linalg.inv(q(dt))
    for _ in range(20):
        a, b = states = rng.normal(size=(2, 8))
        A, B = gtsam.Pose2(*a[:3]), gtsam.Pose2(*b[:3])
        xi = gtsam.Pose2.Logmap(A.between(B))
        rate = np.linalg.solve(gtsam.Pose2.ExpmapDerivative(xi), b[4:7])
        first, second = np.array([[0, 0, 0, a[3]], a[4:]]), np.array([[*xi, b[3]], [*rate, b[7]]])
        local, local_rate = (phi(tau) - psi @ phi(dt)) @ first + psi @ second
        state = Trajectory(TIMES, states).at(2 + tau)[0]
        assert gtsam.Pose2(*state[:3]).equals(A.compose(gtsam.Pose2.Expmap(local[:3])), 1e-9)
        twist = gtsam.Pose2.ExpmapDerivative(local[:3]) @ local_rate[:3]
        assert_allclose(state[3:], [local[3], *twist, local_rate[3]], atol=1e-9)


def test_past_interpolation_is_the_posterior_mean_under_much_slip():
    def q(t):
        return np.array([[t**3 / 3 + 1e7 * t, t**2 / 2], [t**2 / 2, t]])

    dt, tau = 0.7, 0.25
    psi = q(tau) @ np.array([[1, 0], [dt - tau, 1]]) @ np.linalg.inv(q(dt))
    assert_allclose(
        gp.slipping(tau / dt, dt), [psi[0, 0], tau - psi[0] @ [dt, 1], psi[0, 1]], atol=1e-6
    )
