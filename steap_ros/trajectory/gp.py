"""The constant-velocity Gaussian process between two states a and b.

A state is (configuration, velocity), each of length d: x, y, yaw and joints; then the body-frame twist
and joint speeds. The curve is a cubic Hermite spline in the local coordinate xi = log(a^-1 T), whose
rate at b is Jr(xi)^-1 times b's twist. For joints, xi is a plain difference.

Planar vectors are complex numbers here. Then log is (W(phi) * offset, phi), with the offset in a's frame
and W(phi) = (phi/2) cot(phi/2) - i phi/2.

Jacobians for the base have 12 columns: a's pose, a's twist, b's pose, b's twist.
"""

import cmath
import math

from steap_ros.arrays import FloatArray
from steap_ros.compiled import inline, leaf

Weights = tuple[float, float, float]  # of xi at b, its rate at a, and its rate at b


@inline
def wrap(angle: float) -> float:
    """The same angle in [-pi, pi)."""
    return angle - 2 * math.pi * math.floor(angle / (2 * math.pi) + 0.5)


@leaf
def _w(phi: float) -> tuple[complex, complex, float]:
    """W and its first two derivatives."""
    if abs(phi) < 0.05:
        p2 = phi * phi
        a, da = 1 - p2 / 12 - p2**2 / 720 - p2**3 / 30240, -phi * (1 / 6 + p2 / 180 + p2**2 / 5040)
        return complex(a, -phi / 2), complex(da, -0.5), -1 / 6 - p2 / 60 - p2**2 / 1008
    h = phi / 2
    cot, sin2 = 1 / math.tan(h), math.sin(h) ** 2
    return complex(h * cot, -h), complex((cot - h / sin2) / 2, -0.5), (h * cot - 1) / (2 * sin2)


@inline
def _set_column(
    jacobian: FloatArray, row: int, column: int, planar: complex, angular: float
) -> None:
    jacobian[row, column], jacobian[row + 1, column], jacobian[row + 2, column] = (
        planar.real,
        planar.imag,
        angular,
    )


@leaf
def to_local(a: FloatArray, b: FloatArray, local: FloatArray, jacobian: FloatArray) -> None:
    """Fill `local`, (2, d), with xi and its rate at b; and `jacobian`, (6, 12), for the base's part, unless empty."""
    d = len(a) // 2
    for k in range(3, d):
        local[0, k], local[1, k] = b[k] - a[k], b[d + k]
    to_a = cmath.rect(1.0, -a[2])
    offset, phi = to_a * complex(b[0] - a[0], b[1] - a[1]), wrap(b[2] - a[2])
    v, omega = complex(b[d], b[d + 1]), b[d + 2]
    w, dw, ddw = _w(phi)
    _set_column(local.T, 0, 0, w * offset, phi)
    _set_column(local.T, 0, 1, w.conjugate() * v + omega * dw * offset, omega)

    rate_by_phi = dw.conjugate() * v + omega * ddw * offset
    for column in range(jacobian.shape[1]):
        d_offset, d_phi, d_v, d_omega = 0j, 0.0, 0j, 1.0 * (column == 11)
        if column in (0, 1, 6, 7):
            d_offset = (to_a if column % 2 == 0 else 1j * to_a) * (1.0 if column > 2 else -1.0)
        elif column == 2:
            d_offset, d_phi = -1j * offset, -1.0
        elif column == 8:
            d_phi = 1.0
        elif column in (9, 10):
            d_v = 1 + 0j if column == 9 else 1j
        _set_column(jacobian, 0, column, w * d_offset + dw * offset * d_phi, d_phi)
        d_rate = (
            omega * dw * d_offset
            + rate_by_phi * d_phi
            + w.conjugate() * d_v
            + dw * offset * d_omega
        )
        _set_column(jacobian, 3, column, d_rate, d_omega)


@inline
def hermite(s: float, dt: float, order: int) -> Weights:
    """The weights for xi's `order`-th derivative, at the fraction `s`."""
    if order == 0:
        return s * s * (3 - 2 * s), dt * s * (1 - s) ** 2, dt * s * s * (s - 1)
    if order == 1:
        return 6 * s * (1 - s) / dt, (1 - s) * (1 - 3 * s), s * (3 * s - 2)
    return (6 - 12 * s) / dt**2, (6 * s - 4) / dt, (6 * s - 2) / dt


@inline
def slipping(s: float, dt: float) -> Weights:
    """The weights for xi itself where slip far outweighs acceleration noise, as it does in the past.

    What the rates at the ends do not explain is then spread evenly over the interval.
    """
    return s, dt * s * (1 - s) / 2, -dt * s * (1 - s) / 2


@inline
def blend(a: FloatArray, local: FloatArray, weights: Weights, k: int) -> float:
    """Coordinate k of xi, or of a derivative, for the given `hermite` weights."""
    return weights[0] * local[0, k] + weights[1] * a[len(a) // 2 + k] + weights[2] * local[1, k]


@leaf
def _base_at(
    a: FloatArray, local: FloatArray, weights: Weights
) -> tuple[complex, float, complex, complex]:
    """The base's offset from a in a's frame, its turn, 1 / W and dW."""
    phi = blend(a, local, weights, 2)
    w, dw, _ = _w(phi)
    inverse = w.conjugate() * (1 / (w.real**2 + w.imag**2))
    return (
        complex(blend(a, local, weights, 0), blend(a, local, weights, 1)) * inverse,
        phi,
        inverse,
        dw,
    )


@leaf
def configuration_at(
    a: FloatArray, local: FloatArray, weights: Weights, result: FloatArray
) -> None:
    """Fill `result`, (d,), with the interpolated configuration."""
    offset, phi, _, _ = _base_at(a, local, weights)
    offset *= cmath.rect(1.0, a[2])
    result[0], result[1], result[2] = a[0] + offset.real, a[1] + offset.imag, a[2] + phi
    for k in range(3, len(result)):
        result[k] = a[k] + blend(a, local, weights, k)


@leaf
def velocity_at(a: FloatArray, local: FloatArray, s: float, dt: float, result: FloatArray) -> None:
    """Fill `result`, (d,), with the body-frame twist and the joint speeds."""
    weights = hermite(s, dt, 1)
    for k in range(len(result)):
        result[k] = blend(a, local, weights, k)
    offset, _, inverse, dw = _base_at(a, local, hermite(s, dt, 0))
    v = (complex(result[0], result[1]) - result[2] * dw * offset) * inverse.conjugate()
    result[0], result[1] = v.real, v.imag


@inline
def blend_gradient(jacobian: FloatArray, weights: Weights, k: int, column: int) -> float:
    """The derivative of `blend` for the base's coordinate k by one of the 12 columns."""
    return (
        weights[0] * jacobian[k, column]
        + weights[1] * (column == 3 + k)
        + weights[2] * jacobian[3 + k, column]
    )


@leaf
def sideways_speed(
    a: FloatArray, local: FloatArray, jacobian: FloatArray, s: float, dt: float, row: FloatArray
) -> float:
    """The base's speed along its own y at the fraction `s`. Fills `row`, (12,) or empty, with its derivative."""
    place, rate = hermite(s, dt, 0), hermite(s, dt, 1)
    offset, phi, inverse, dw = _base_at(a, local, place)
    omega, ddw = blend(a, local, rate, 2), _w(phi)[2]
    lead = complex(blend(a, local, rate, 0), blend(a, local, rate, 1)) - omega * dw * offset
    for column in range(len(row)):
        d_rho = complex(
            blend_gradient(jacobian, place, 0, column), blend_gradient(jacobian, place, 1, column)
        )
        d_rate = complex(
            blend_gradient(jacobian, rate, 0, column), blend_gradient(jacobian, rate, 1, column)
        )
        d_phi, d_omega = (
            blend_gradient(jacobian, place, 2, column),
            blend_gradient(jacobian, rate, 2, column),
        )
        d_offset = (d_rho - offset * dw * d_phi) * inverse
        d_lead = d_rate - (d_omega * dw + omega * ddw * d_phi) * offset - omega * dw * d_offset
        row[column] = (
            (d_lead - lead * (inverse * dw).conjugate() * d_phi) * inverse.conjugate()
        ).imag
    return (lead * inverse.conjugate()).imag


@leaf
def pose_jacobian(
    a: FloatArray, local: FloatArray, jacobian: FloatArray, weights: Weights, result: FloatArray
) -> None:
    """Fill `result`, (3, 12), with the derivative of the interpolated (x, y, yaw)."""
    offset, _, inverse, dw = _base_at(a, local, weights)
    to_map = cmath.rect(1.0, a[2])
    for column in range(12):
        d_rho = complex(
            blend_gradient(jacobian, weights, 0, column),
            blend_gradient(jacobian, weights, 1, column),
        )
        d_phi = blend_gradient(jacobian, weights, 2, column)
        d_offset = (d_rho - offset * dw * d_phi) * inverse + (1j * offset if column == 2 else 0j)
        _set_column(result, 0, column, to_map * d_offset, d_phi)
    for k in range(3):
        result[k, k] += 1.0
