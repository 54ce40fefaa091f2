"""Every factor's terms against finite differences, and the GP prior against GTSAM's."""

import gtsam
import numpy as np
import pytest
from numpy.testing import assert_allclose

from helpers.support import box, numeric_jacobian, random_configuration, robot, world
from steap_ros.factors.base_kinematics import NoBaseMotion, NoLateralSlip
from steap_ros.factors.gp_prior import GpPrior
from steap_ros.factors.intervals import Batch
from steap_ros.factors.length import PathLength
from steap_ros.factors.limits import JointLimits, RateLimits
from steap_ros.factors.link_collision import LinkCollision
from steap_ros.factors.marginal import MarginalPrior
from steap_ros.factors.measurements.joints import JointFactors
from steap_ros.factors.measurements.odometry import OdometryFactors
from steap_ros.factors.measurements.pose import PoseFactors
from steap_ros.factors.obstacles import Obstacles
from steap_ros.factors.posture import Posture
from steap_ros.factors.self_collision import SelfCollision
from steap_ros.factors.state_prior import StatePriors
from steap_ros.factors.tilt import Tilt
from steap_ros.factors.unseen_motion import UnseenMotion
from steap_ros.geometry import se2, se3
from steap_ros.geometry.shapes import Shape
from steap_ros.geometry.solids import Solids
from steap_ros.robot.inverse_kinematics import UprightAxis
from steap_ros.robot.self_collision.link_solids import pack_solids
from steap_ros.robot.self_collision.model import shapes_by_link
from steap_ros.trajectory import gp

TIMES = np.array([2.0, 2.7])
VECTOR = robot("vector")
D = VECTOR.dof


def evaluate(factor, x, linearize=True):
    """The factor's terms on one interval, whose two states are flattened in x."""
    batch = Batch(TIMES, x.reshape(2, -1), np.array([0]), linearize, VECTOR.tree, 3)
    factor(batch)
    return batch.intervals


def random_interval(rng, turn):
    """Two flattened states near the origin, whose yaws differ by `turn`."""
    a = random_configuration(VECTOR, rng) * np.append([0.2, 0.2], np.ones(D - 2))
    b = a + rng.normal(0, 0.4, D)
    b[2] = a[2] + turn
    return np.concatenate([a, rng.normal(0, 0.5, D), b, rng.normal(0, 0.5, D)])


def measurement_factors(x, rng, error):
    """Factors whose residuals are about `error` at x. Measured angles are a whole turn off."""

    def noise(size):
        return rng.normal(0, error, size)

    a, b = x.reshape(2, -1)
    local = evaluate(lambda batch: None, x).local[0]
    middle = np.empty(D)  # the configuration at 2.3 s
    gp.configuration_at(a, local, gp.slip_weights(0.3 / 0.7, 0.7), middle)

    pose = PoseFactors()
    root = rng.normal(0, 0.1, (3, 3))
    covariance = root @ root.T + 1e-3 * np.eye(3)
    pose.add(2.3, middle[:3] + np.array([0, 0, 2 * np.pi]) + noise(3), covariance, gate=3.0)

    joints = JointFactors(VECTOR.is_continuous[3:], 0.1)
    joints.add(2.3, middle[3:D] + 2 * np.pi * VECTOR.is_continuous[3:] + noise(D - 3))

    odometry = OdometryFactors()
    odometry.add(2.7, se2.between(a[:3], b[:3]) + noise(3), np.array([0.1, 0.2, 0.3]))

    priors = StatePriors(D)
    priors.add(2.7, b + noise(2 * D), np.append(np.inf, rng.uniform(0.1, 1, 2 * D - 1)))

    marginal = MarginalPrior(2.0, a + noise(2 * D), np.cov(rng.normal(size=(2 * D, 40))))
    return {
        "pose": pose,
        "joints": joints,
        "odometry": odometry,
        "state": priors,
        "marginal": marginal,
    }


FIELD = world(room=[-3, -3, 3, 3], boxes=[box(0.8, 0.3, 0.6, 0.6, 1.0, 0.4)]).to_map(2.5).obstacles
EMPTY_FIELD = world(room=[-9, -9, 9, 9]).to_map(2.5).obstacles
SOLIDS = Solids.from_shapes(
    [
        Shape(kind, np.array([0.3, 0.3, 0.4]), se3.from_rpy([x, 0.2, 0.9], [x, 0.4, 1]))
        for kind, x in (("box", 0.7), ("cylinder", -0.4), ("sphere", 0.1))
    ]
)
CHANGING_MARGINS = ((1.0, 0.2, 3.0, 0.6), (2.0, 0.5, 3.0, 0.3))
CONSTANT_MARGINS = ((0.0, 0.8, 1.0, 0.8),) * 2


def link_collision():
    """A cost on all pairs of the Vector's links that are on different bodies."""
    links = list(shapes_by_link(VECTOR).values())
    pairs = np.argwhere(np.triu([[a.body != b.body for a in links] for b in links]))
    sigmas, margins = np.full(len(pairs), 0.1), np.full(len(pairs), 0.15)
    return LinkCollision(VECTOR.tree, pack_solids(links), pairs.copy(), sigmas, margins)


PLAN_FACTORS = {
    "gp": GpPrior(np.linspace(0.5, 2, D), np.linspace(0, 0.2, D)),
    "length": PathLength(np.linspace(0.5, 2, D)),
    "obstacles": Obstacles(VECTOR, FIELD, Solids.from_shapes([]), 0.1, CHANGING_MARGINS),
    "solids": Obstacles(VECTOR, EMPTY_FIELD, SOLIDS, 0.1, CONSTANT_MARGINS),
    "sliding": NoLateralSlip(0.1),
    "unseen": UnseenMotion(np.array([[0.3, 0.02], [1.0, 0.01]]), 0.1, 0.3, 0.05),
    "blind": UnseenMotion(np.empty((0, 2)), 0.1, 0.05, 0.05),
    "posture": Posture(np.append(np.full(4, np.nan), np.full(D - 4, 2.0)), 2.0, 3.0, 0.1, 0.8),
    "fixed": NoBaseMotion(0.1),
    "tilt": Tilt(VECTOR.tree, UprightAxis(6, (0.6, 0.0, 0.8), 0.2), 0.05, 0.1),
    "floor": SelfCollision(VECTOR, 0.1, 1.2),
    "self": SelfCollision(VECTOR, 0.1, 0.15),
    "links": link_collision(),
    "positions": JointLimits(np.full(D, 1.0), np.full(D, 2.0)),
    "rates": RateLimits(TIMES, np.full((2, D), 0.3), np.full(D, 0.8)),
}
MEASUREMENTS = ["pose", "joints", "odometry", "state", "marginal"]


@pytest.mark.parametrize("turn", [0.0, 0.03, -0.06, 2.5])
@pytest.mark.parametrize("name", [*PLAN_FACTORS, *MEASUREMENTS])
def test_the_gradient_is_the_derivative_of_the_cost(name, turn, rng):
    for error in (0.02, 0.3, 1.0):
        x = random_interval(rng, turn)
        factor = (PLAN_FACTORS | measurement_factors(x, rng, error))[name]

        def cost_at(y, factor=factor):
            return evaluate(factor, y, linearize=False).cost[0]

        terms = evaluate(factor, x)
        cost, g, H = terms.cost[0], terms.gradient[0], terms.hessian[0]
        assert cost > 0
        assert cost_at(x) == pytest.approx(cost)
        # The distance between links is iterated, and its rounding would swamp the smaller step.
        expected = numeric_jacobian(cost_at, x, 1e-6 if name == "links" else 1e-7)
        assert_allclose(g, expected, atol=2e-5 * np.abs(expected).max())
        # J^T J is symmetric, and no step can gain more than the whole cost.
        assert_allclose(H, H.T, atol=1e-9 * np.abs(H).max())
        predicted_gain = g @ np.linalg.pinv(H, 1e-12, hermitian=True) @ g / 2
        assert 0 < predicted_gain <= cost * (1 + 1e-6)


@pytest.mark.parametrize("name", MEASUREMENTS)
def test_at_zero_residual_the_hessian_is_the_derivative_of_the_gradient(name, rng):
    x = random_interval(rng, 0.8)
    factor = measurement_factors(x, rng, 0.0)[name]
    terms = evaluate(factor, x)
    assert terms.cost[0] < 1e-20
    expected = numeric_jacobian(lambda y: evaluate(factor, y).gradient[0], x)
    assert_allclose(terms.hessian[0], expected, atol=1e-4)


def test_the_gp_prior_agrees_with_gtsam(rng):
    density = np.array([0.5, 1.0, 2.0])
    prior = GpPrior(density, np.zeros(3))
    reference = gtsam.WnoaMotionFactorPose2(
        gtsam.StateData(0, 1, TIMES[0]), gtsam.StateData(2, 3, TIMES[1]), density
    )
    for _ in range(20):
        states = rng.normal(size=(2, 6))
        values = gtsam.Values()
        for i, state in enumerate(states):
            values.insert(2 * i, gtsam.Pose2(*state[:3]))
            values.insert(2 * i + 1, state[3:])
        assert evaluate(prior, states).cost[0] == pytest.approx(reference.error(values))
