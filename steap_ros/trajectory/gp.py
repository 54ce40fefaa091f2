"""The constant-velocity Gaussian process (GP) between two states a and b, as in GPMP2.

A state has 2 d elements. The configuration is x, y, yaw and the joints. The velocity is the base's
body-frame twist and the joint speeds.

The GP lives in the local coordinate xi = Log(T_a^-1 T), which for a joint is a plain difference.
At a, xi is zero and its rate is a's velocity. At b, its rate is Jr(xi)^-1 times b's twist, with the
right Jacobian Jr of SE(2). Between them the posterior mean is a cubic Hermite spline:

    xi(s) = w.xi_b * xi_b + w.rate_a * rate_a + w.rate_b * rate_b

at the fraction s of the interval. The `Weights` w are the entries of GPMP2's Lambda and Psi.

Planar vectors are complex numbers here. The logarithm of SE(2) is then (W(phi) * offset, phi), for
the offset in a's frame and the turn phi, with W(phi) = (phi / 2) cot(phi / 2) - i phi / 2.

A Jacobian for the base has 12 columns: a's pose, a's twist, b's pose and b's twist.
"""

import cmath
import math
from typing import NamedTuple

from steap_ros.arrays import FloatArray
from steap_ros.compiled import inline, leaf
from steap_ros.robot.kinematics import BASE_DOF

BASE_COLUMNS = 12

# The columns of a Jacobian for the base.
_A_X, _A_Y, _A_YAW, _A_VX, _A_VY, _A_OMEGA = range(6)
_B_X, _B_Y, _B_YAW, _B_VX, _B_VY, _B_OMEGA = range(6, BASE_COLUMNS)

_SMALL_ANGLE = 0.05  # radians. Below it the closed form of W loses digits, so a series is used.


class Weights(NamedTuple):
    """The coefficients of a linear combination of the values at an interval's ends."""

    xi_b: float
    rate_a: float
    rate_b: float


@inline
def wrap(angle: float) -> float:
    """The same angle in [-pi, pi)."""
    return angle - 2 * math.pi * math.floor(angle / (2 * math.pi) + 0.5)


@leaf
def _log_factor(phi: float) -> tuple[complex, complex, float]:
    """W(phi) and its first two derivatives. The second is real."""
    if abs(phi) < _SMALL_ANGLE:
        phi2 = phi * phi
        real = 1 - phi2 / 12 - phi2**2 / 720 - phi2**3 / 30240
        d_real = -phi * (1 / 6 + phi2 / 180 + phi2**2 / 5040)
        return complex(real, -phi / 2), complex(d_real, -0.5), -1 / 6 - phi2 / 60 - phi2**2 / 1008
    half = phi / 2
    cot = 1 / math.tan(half)
    sin2 = math.sin(half) ** 2
    w = complex(half * cot, -half)
    dw = complex((cot - half / sin2) / 2, -0.5)
    ddw = (half * cot - 1) / (2 * sin2)
    return w, dw, ddw


@inline
def _set_column(matrix: FloatArray, row: int, column: int, planar: complex, angular: float) -> None:
    """Write x, y and an angle into three rows of a column."""
    matrix[row, column] = planar.real
    matrix[row + 1, column] = planar.imag
    matrix[row + 2, column] = angular


@leaf
def to_local(a: FloatArray, b: FloatArray, local: FloatArray, jacobian: FloatArray) -> None:
    """Express the state b in the local coordinates at a.

    Fills `local`, (2, d), with xi and its rate at b. Fills `jacobian`, (6, 12), with the
    derivatives of the base's part of both, unless it has no columns.
    """
    d = len(a) // 2
    for k in range(BASE_DOF, d):
        local[0, k], local[1, k] = b[k] - a[k], b[d + k]
    R_a_map = cmath.rect(1.0, -a[2])
    offset = R_a_map * complex(b[0] - a[0], b[1] - a[1])
    phi = wrap(b[2] - a[2])
    v, omega = complex(b[d], b[d + 1]), b[d + 2]
    w, dw, ddw = _log_factor(phi)
    _set_column(local.T, 0, 0, w * offset, phi)
    _set_column(local.T, 0, 1, w.conjugate() * v + omega * dw * offset, omega)

    # The chain rule: each column moves some of offset, phi, v and omega.
    rate_by_phi = dw.conjugate() * v + omega * ddw * offset
    for column in range(jacobian.shape[1]):
        d_offset = d_v = 0j
        d_phi = 0.0
        d_omega = 1.0 * (column == _B_OMEGA)
        if column in (_A_X, _A_Y, _B_X, _B_Y):
            map_axis = R_a_map if column % 2 == 0 else 1j * R_a_map
            sign = 1.0 if column > _A_YAW else -1.0
            d_offset = map_axis * sign
        elif column == _A_YAW:
            d_offset = -1j * offset
            d_phi = -1.0
        elif column == _B_YAW:
            d_phi = 1.0
        elif column in (_B_VX, _B_VY):
            d_v = 1 + 0j if column == _B_VX else 1j
        _set_column(jacobian, 0, column, w * d_offset + dw * offset * d_phi, d_phi)
        d_rate = (
            omega * dw * d_offset
            + rate_by_phi * d_phi
            + w.conjugate() * d_v
            + dw * offset * d_omega
        )
        _set_column(jacobian, BASE_DOF, column, d_rate, d_omega)


@inline
def hermite_weights(s: float, dt: float, order: int) -> Weights:
    """The weights of xi, or of its time derivative of `order` 1 or 2, at the fraction `s` of dt."""
    if order == 0:
        return Weights(s * s * (3 - 2 * s), dt * s * (1 - s) ** 2, dt * s * s * (s - 1))
    if order == 1:
        return Weights(6 * s * (1 - s) / dt, (1 - s) * (1 - 3 * s), s * (3 * s - 2))
    return Weights((6 - 12 * s) / dt**2, (6 * s - 4) / dt, (6 * s - 2) / dt)


@inline
def slip_weights(s: float, dt: float) -> Weights:
    """The weights of xi where slip far outweighs the noise on acceleration, as it does in the past.

    The motion that the rates at the ends do not explain is then spread evenly over the interval.
    """
    return Weights(s, dt * s * (1 - s) / 2, -dt * s * (1 - s) / 2)


@inline
def xi_at(a: FloatArray, local: FloatArray, weights: Weights, k: int) -> float:
    """Coordinate k of xi, or of whichever time derivative the `weights` are for."""
    return (
        weights.xi_b * local[0, k]
        + weights.rate_a * a[len(a) // 2 + k]
        + weights.rate_b * local[1, k]
    )


@inline
def xi_jacobian(jacobian: FloatArray, weights: Weights, k: int, column: int) -> float:
    """The derivative of `xi_at` for the base's coordinate k, with respect to one of 12 columns."""
    # The rate at a is itself a variable, so its derivative is a Kronecker delta.
    return (
        weights.xi_b * jacobian[k, column]
        + weights.rate_a * (column == _A_VX + k)
        + weights.rate_b * jacobian[BASE_DOF + k, column]
    )


@leaf
def _base_at(
    a: FloatArray, local: FloatArray, weights: Weights
) -> tuple[complex, float, complex, complex]:
    """Exp(xi) for the base: its offset in a's frame and its turn phi. Also 1 / W and dW / dphi."""
    phi = xi_at(a, local, weights, 2)
    w, dw, _ = _log_factor(phi)
    w_inverse = w.conjugate() * (1 / (w.real**2 + w.imag**2))
    offset = complex(xi_at(a, local, weights, 0), xi_at(a, local, weights, 1)) * w_inverse
    return offset, phi, w_inverse, dw


@leaf
def configuration_at(
    a: FloatArray, local: FloatArray, weights: Weights, result: FloatArray
) -> None:
    """Fill `result`, (d,), with the interpolated configuration."""
    offset, phi, _, _ = _base_at(a, local, weights)
    offset *= cmath.rect(1.0, a[2])
    result[0], result[1], result[2] = a[0] + offset.real, a[1] + offset.imag, a[2] + phi
    for k in range(BASE_DOF, len(result)):
        result[k] = a[k] + xi_at(a, local, weights, k)


@leaf
def velocity_at(a: FloatArray, local: FloatArray, s: float, dt: float, result: FloatArray) -> None:
    """Fill `result`, (d,), with the body-frame twist and the joint speeds at the fraction `s`."""
    weights = hermite_weights(s, dt, 1)
    for k in range(len(result)):
        result[k] = xi_at(a, local, weights, k)
    # The base's twist is Jr(xi) times the rate of xi.
    offset, _, w_inverse, dw = _base_at(a, local, hermite_weights(s, dt, 0))
    v = (complex(result[0], result[1]) - result[2] * dw * offset) * w_inverse.conjugate()
    result[0], result[1] = v.real, v.imag


@leaf
def lateral_speed(
    a: FloatArray, local: FloatArray, jacobian: FloatArray, s: float, dt: float, row: FloatArray
) -> float:
    """The base's speed in m/s along its own y axis, at the fraction `s`.

    Fills `row`, (12,) or empty, with its derivatives.
    """
    position = hermite_weights(s, dt, 0)
    rate = hermite_weights(s, dt, 1)
    offset, phi, w_inverse, dw = _base_at(a, local, position)
    omega = xi_at(a, local, rate, 2)
    _, _, ddw = _log_factor(phi)
    # As in `velocity_at`, the linear velocity is u / conj(W).
    u = complex(xi_at(a, local, rate, 0), xi_at(a, local, rate, 1)) - omega * dw * offset
    for column in range(len(row)):
        d_xi_x = xi_jacobian(jacobian, position, 0, column)
        d_xi_y = xi_jacobian(jacobian, position, 1, column)
        d_rate_x = xi_jacobian(jacobian, rate, 0, column)
        d_rate_y = xi_jacobian(jacobian, rate, 1, column)
        d_phi = xi_jacobian(jacobian, position, 2, column)
        d_omega = xi_jacobian(jacobian, rate, 2, column)
        d_rate = complex(d_rate_x, d_rate_y)
        d_offset = (complex(d_xi_x, d_xi_y) - offset * dw * d_phi) * w_inverse
        d_u = d_rate - (d_omega * dw + omega * ddw * d_phi) * offset - omega * dw * d_offset
        d_v = (d_u - u * (w_inverse * dw).conjugate() * d_phi) * w_inverse.conjugate()
        row[column] = d_v.imag
    return (u * w_inverse.conjugate()).imag


@leaf
def pose_jacobian(
    a: FloatArray, local: FloatArray, jacobian: FloatArray, weights: Weights, result: FloatArray
) -> None:
    """Fill `result`, (3, 12), with the Jacobian of the interpolated x, y and yaw."""
    offset, _, w_inverse, dw = _base_at(a, local, weights)
    R_map_a = cmath.rect(1.0, a[2])
    for column in range(BASE_COLUMNS):
        d_xi_x = xi_jacobian(jacobian, weights, 0, column)
        d_xi_y = xi_jacobian(jacobian, weights, 1, column)
        d_phi = xi_jacobian(jacobian, weights, 2, column)
        d_offset = (complex(d_xi_x, d_xi_y) - offset * dw * d_phi) * w_inverse
        # Turning a also turns the frame that the offset is in.
        d_offset += 1j * offset if column == _A_YAW else 0j
        _set_column(result, 0, column, R_map_a * d_offset, d_phi)
    for k in range(BASE_DOF):
        result[k, k] += 1.0
