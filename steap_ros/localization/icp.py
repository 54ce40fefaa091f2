"""Robust Gauss-Newton alignment of one reading with the map, in (x, y, yaw)."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from steap_ros.compiled import Array
from steap_ros.errors import Reason, TaskError
from steap_ros.geometry import se2
from steap_ros.localization import residuals
from steap_ros.localization.residuals import JACOBIAN, LEVER, RESIDUAL, VARIANCE
from steap_ros.mapping.field import Map
from steap_ros.mapping.grid import FLOOR
from steap_ros.mapping.rays import Rays
from steap_ros.mapping.world import WALL_HEIGHT
from steap_ros.settings import LocalizerSettings

UNKNOWN_VARIANCE = 100.0  # along a direction that the reading does not constrain, m^2

_LEAST_CONSTRAINT = 0.015  # Below this mean squared cosine with the normals, a direction is grid noise.
_MOST_THROUGH_WALLS = 0.2  # Things not on the map shorten rays. Only a wrong pose lengthens many.
_GOOD_FIT = 0.85
_SEARCH_YAWS = (0.0, -0.2, 0.2, -0.4, 0.4)


@dataclass(frozen=True, eq=False)
class Alignment:
    """The best pose near a guess."""

    T_map_base: Array  # (3,)
    covariance: Array  # (3, 3), in the map frame's axes
    fit: float  # the share of points on a surface
    through_walls: float  # the share of points behind the surface that should have stopped them
    usable: int  # the points on a surface


def align(
    world: Map,
    rays: Rays,
    T_base_sensor: Array,
    guess: Array,
    settings: LocalizerSettings,
    search: bool = False,
) -> Alignment:
    """Align a reading, starting from the planar `guess`; with `search`, from several headings.

    Raises `TaskError` if there is too little to see, or if what is seen is not the map.
    """
    rays = _above_the_floor(world, rays, T_base_sensor).thinned(settings.max_points)
    if len(rays.ranges) < settings.min_points:
        message = f"too little to see: {len(rays.ranges)} usable points, and {settings.min_points} are needed"
        raise TaskError(Reason.TOO_LITTLE_TO_SEE, message)
    problem = _Problem(world, rays, T_base_sensor)
    best = problem.refine(guess)
    if search or best.fit < _GOOD_FIT:
        starts = (
            problem.approach(guess + np.array([0, 0, yaw])) for yaw in _SEARCH_YAWS[: 5 if search else 1]
        )
        other = max(map(problem.refine, starts), key=lambda alignment: alignment.fit)
        best = other if other.fit > best.fit + 0.02 else best
    if (
        best.fit < settings.min_fit
        or best.through_walls > _MOST_THROUGH_WALLS
        or best.usable < settings.min_points
    ):
        raise TaskError(
            Reason.POOR_FIT,
            f"the reading does not fit the map: {best.fit:.0%} of its points lie on surfaces "
            f"and {best.through_walls:.0%} behind them",
        )
    if np.linalg.eigvalsh(best.covariance)[0] > 1.0:
        raise TaskError(Reason.TOO_LITTLE_TO_SEE, "too little to see: no upright surface is in view")
    return best


def _above_the_floor(world: Map, rays: Rays, T_base_sensor: Array) -> Rays:
    """Keep the returns that are surely between the floor and the top of the map."""
    rays = rays.select(np.isfinite(rays.ranges))
    grid = world.grid
    top = WALL_HEIGHT if grid.planar else grid.origin[2] + grid.shape[2] * grid.resolution
    rise = rays.directions @ T_base_sensor[2, :3]
    height = T_base_sensor[2, 3] + rise * rays.ranges
    blur = 2 * rays.noise * rays.ranges**2 * np.abs(rise)
    level = np.abs(rise) < 1e-3  # A level laser never sees the floor, however low it is mounted.
    return rays.select(level | ((height > FLOOR + blur) & (height < top - blur)))


class _Problem:
    def __init__(self, world: Map, rays: Rays, T_base_sensor: Array) -> None:
        self._map = (world.surfaces, float(world.surface_depth))
        directions_base = np.ascontiguousarray(rays.directions @ T_base_sensor[:3, :3].T)
        self._reading = (T_base_sensor[:3, 3].copy(), directions_base, rays.ranges, float(rays.noise))
        self._rows = np.empty((len(rays.ranges), residuals.COLUMNS))
        self._cell = world.grid.resolution

    def approach(self, pose: Array) -> Array:
        """Descend the field's values, trusting far points less at each stage."""
        for scale in (0.4, 0.3, 0.2, 0.15, 0.1, 0.07, 0.05, 0.05):
            residuals.nearest_surface(*self._map, pose, *self._reading, self._rows)
            pose = pose + _solve(self._rows, scale)[0]
        return pose

    def refine(self, pose: Array) -> Alignment:
        """Descend the error of each ray against the surface that it should meet."""
        sigma = max(0.015, 0.5 * self._cell)
        for _ in range(8):
            residuals.first_surface(*self._map, pose, *self._reading, self._rows)
            rows = self._rows[np.isfinite(self._rows[:, VARIANCE])]
            step, covariance = _solve(rows, sigma)
            pose = pose + step
            if np.abs(step).max() < 1e-3:
                break
        sigmas = (rows[:, RESIDUAL] + rows[:, JACOBIAN] @ step) / np.sqrt(rows[:, VARIANCE] + sigma**2)
        judged = max(len(rows) + int(np.isinf(self._rows[:, RESIDUAL]).sum()), 1)
        usable = int((np.abs(sigmas) < 3).sum())
        # The map's own error is shared by neighbouring points, so it does not average out.
        shared = np.diag([1.0, 1.0, 0.25]) * (self._cell / 5) ** 2
        pose[2] = se2.wrap(pose[2])
        return Alignment(
            pose, covariance + shared, usable / judged, float((sigmas < -5).sum()) / judged, usable
        )


def _solve(rows: Array, sigma: float) -> tuple[Array, Array]:
    """One step under a Cauchy loss, only along the directions that are constrained; and its covariance."""
    residual, jacobian, lever = rows[:, RESIDUAL], rows[:, JACOBIAN], rows[:, LEVER]
    variance = rows[:, VARIANCE] + sigma**2
    trust = 1 / (1 + residual**2 / (2.4**2 * variance))

    # For each motion, compare how far it moves the points along their normals with how far it moves them.
    upright = trust**2 * np.maximum((jacobian[:, :2] ** 2).sum(axis=1), 0.1)
    total, (x, y), turn = upright.sum(), upright @ lever, upright @ (lever**2).sum(axis=1)
    moved = np.array([[total, 0, -y], [0, total, x], [-y, x, turn]]) + 1e-6 * np.eye(3)
    shares, motions = scipy.linalg.eigh((jacobian.T * trust**2) @ jacobian, moved, check_finite=False)
    known, unknown = motions[:, shares >= _LEAST_CONSTRAINT], motions[:, shares < _LEAST_CONSTRAINT]

    weighted = jacobian.T * (trust / variance)
    covariance = known @ np.linalg.inv(known.T @ weighted @ jacobian @ known) @ known.T
    unknown = unknown / np.linalg.norm(unknown, axis=0)
    return -covariance @ (weighted @ residual), covariance + UNKNOWN_VARIANCE * unknown @ unknown.T
