"""Localize a free camera: ICP of one reading against the map, in six degrees of freedom.

A step is a (6,) vector: a translation along the map's axes, and then a rotation vector about them
through the sensor.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from steap_ros.arrays import FloatArray
from steap_ros.errors import Reason, TaskError
from steap_ros.geometry.small_matrices import solve
from steap_ros.localization.alignment import GOOD_SCORE, INLIER_SIGMAS
from steap_ros.localization.backend import CPU, IcpBackend
from steap_ros.localization.information import (
    final_step,
    free_step,
    information_matrix,
    surface_normals,
)
from steap_ros.localization.sums import NormalEquations
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.messages.rays import DepthRays, Rays, pixel_directions, pixel_secants
from steap_ros.settings import LocalizerSettings

_ROUGHNESS = 0.4  # cells
_LOSS_SCALES = (0.1, 0.1, 0.07, 0.05, 0.035, 0.025, 0.02, 0.015, 0.01, *[0.005] * 9)  # m, by step
_COARSE_STRIDE = 4  # Every so many points are enough while the loss's scale is over a cell.
_CONVERGED_STEP = 5e-4  # m or rad
_DAMPING = 2e-3  # of `NormalEquations.max_diagonal`
_GUESS_INFORMATION = np.eye(6) / 0.05**2  # 1/m^2 and 1/rad^2
_INDEPENDENT_PATCHES = 4  # how many parts of a view have errors of their own on the map
_MAX_JUMP = 1.0  # m; a fit that far from its guess is another place that looks alike
_CONSTANT_VELOCITY_TIME = 0.3  # s for which a camera is expected to keep its velocity


@dataclass(frozen=True, eq=False)
class CameraAlignment:
    """The pose that one reading measures. Along a degenerate direction, it is the initial guess."""

    T_map_sensor: FloatArray  # (4, 4)
    covariance: FloatArray  # (6, 6), of a step
    inlier_ratio: float  # the share of the points that lie on a surface


def align_camera(
    world: Map,
    rays: Rays,
    guess: FloatArray,
    settings: LocalizerSettings,
    backend: IcpBackend = CPU,
) -> CameraAlignment:
    """Align a reading with a 3D map, from a (4, 4) guess that is good to 15 cm and 10 degrees.

    Raises `TaskError` if there is too little to see, or if what is seen is not the map.
    """
    points = _usable_points(world, rays, guess, settings)
    range_sigmas = rays.noise * np.einsum("ij,ij->i", points, points)
    variances = (_ROUGHNESS * world.grid.resolution) ** 2 + range_sigmas**2
    T_map_sensor, equations = _gauss_newton(backend, world, points, variances, guess)

    offsets = points @ T_map_sensor[:3, :3].T
    residuals, normals = surface_normals(
        world.surfaces, offsets + T_map_sensor[:3, 3], offsets, 0.0
    )
    inliers = residuals**2 < INLIER_SIGMAS**2 * variances
    inlier_ratio = inliers.mean()
    if inlier_ratio < settings.min_fit:
        raise TaskError(
            Reason.POOR_FIT,
            f"the reading does not fit the map: {inlier_ratio:.0%} of its points lie on surfaces",
        )
    if math.dist(T_map_sensor[:3, 3], guess[:3, 3]) > _MAX_JUMP:
        raise TaskError(
            Reason.POOR_FIT, "the reading does not fit the map near where the camera should be"
        )

    total_weight = equations.max_diagonal[0]
    lever_arm = math.sqrt(equations.max_diagonal[3:].sum() / total_weight / 2)
    jacobians = np.hstack([normals, np.cross(offsets, normals)])
    units = np.repeat([1, lever_arm / 3], 3)
    information = information_matrix(jacobians[inliers], variances[inliers], units)
    to_guess = _step_between(T_map_sensor, guess)
    step, covariance = final_step(free_step(equations), information, to_guess)

    # The map's own error is shared by neighbouring points, so it does not average out. Where the
    # map is blurred, a reading is worth only a few measurements, and in its weak directions no more
    # than the guess.
    mean_square = float(np.mean(residuals[inliers] ** 2)) if inliers.any() else 0.0
    effective = equations.hessian / total_weight * _INDEPENDENT_PATCHES / (mean_square + 1e-8)
    step = solve(effective + _GUESS_INFORMATION, effective @ step + _GUESS_INFORMATION @ to_guess)
    map_covariance = np.diag(np.repeat([1, lever_arm**-2], 3)) * max(world.accuracy**2, mean_square)
    return CameraAlignment(_retract(T_map_sensor, step), covariance + map_covariance, inlier_ratio)


class CameraTracker:
    """Follows a camera that has no odometry, from the (4, 4) pose `start`."""

    def __init__(
        self, start: FloatArray, settings: LocalizerSettings, backend: IcpBackend = CPU
    ) -> None:
        self._settings = settings
        self._backend = backend
        self._T_map_sensor = start
        self._stamp = -math.inf
        self._velocity = np.zeros(6)

    def update(self, world: Map, stamp: float, rays: Rays) -> CameraAlignment:
        """Align a reading from where the camera was going or, if that fits badly, where it was."""
        last_pose = self._T_map_sensor
        elapsed = stamp - self._stamp
        is_recent = 0 < elapsed < _CONSTANT_VELOCITY_TIME
        guesses = [last_pose]
        if is_recent:
            guesses.insert(0, _retract(last_pose, self._velocity * elapsed))
        fits: list[CameraAlignment] = []
        for guess in guesses:
            try:
                fits.append(align_camera(world, rays, guess, self._settings, self._backend))
            except TaskError:
                if guess is last_pose and not fits:
                    raise
            if fits and fits[-1].inlier_ratio > GOOD_SCORE:
                break
        best = max(fits, key=lambda fit: fit.inlier_ratio)
        if is_recent:
            self._velocity = _step_between(last_pose, best.T_map_sensor) / elapsed
        else:
            self._velocity = np.zeros(6)
        self._T_map_sensor = best.T_map_sensor
        self._stamp = stamp
        return best


def _usable_points(
    world: Map, rays: Rays, guess: FloatArray, settings: LocalizerSettings
) -> FloatArray:
    """(N, 3) returns within the map's height. A robot's map leaves out the floor."""
    grid = world.grid
    points = _subsample(rays, settings.max_points)
    heights = points @ guess[2, :3] + guess[2, 3] - grid.origin[2]
    points = points[(heights > 0) & (heights < grid.shape[2] * grid.resolution)]
    if len(points) < settings.min_points:
        raise TaskError(
            Reason.TOO_LITTLE_TO_SEE,
            f"too little to see: {len(points)} usable points, and {settings.min_points} are needed",
        )
    return points


def _subsample(rays: Rays, max_points: int) -> FloatArray:
    """(N, 3) returns from all over the view. Of an image, only a lattice of pixels is read."""
    if isinstance(rays, DepthRays):
        shape = rays.depth.shape
        stride = math.ceil(math.sqrt(rays.depth.size / (2 * max_points)))
        lattice = np.s_[stride // 2 :: stride, stride // 2 :: stride]
        ranges = (rays.depth[lattice] * pixel_secants(shape, rays.intrinsics)[lattice]).ravel()
        all_directions = pixel_directions(shape, rays.intrinsics).reshape(*shape, 3)
        directions = all_directions[lattice].reshape(-1, 3)
    else:
        directions, ranges = rays.directions, rays.ranges
    hits = np.flatnonzero((ranges > 0) & (ranges < math.inf))
    hits = hits[np.linspace(0, len(hits) - 1, min(len(hits), max_points)).astype(int)]
    return directions[hits] * ranges[hits, None]


def _gauss_newton(
    backend: IcpBackend, world: Map, points: FloatArray, variances: FloatArray, guess: FloatArray
) -> tuple[FloatArray, NormalEquations]:
    """Iterate under a shrinking loss. Returns the last linearization point and its equations."""
    field = world.surfaces
    coarse = points[::_COARSE_STRIDE].copy(), variances[::_COARSE_STRIDE].copy()
    next_pose = guess
    for loss_scale in _LOSS_SCALES:
        pose = next_pose
        cloud = coarse if loss_scale > world.grid.resolution else (points, variances)
        equations = NormalEquations.unpack(backend.spatial_sums(field, *cloud, pose, loss_scale))
        damping = np.diag(_DAMPING * equations.max_diagonal + 1e-9)
        step = solve(equations.hessian + damping, equations.negative_gradient)
        next_pose = _retract(pose, step)
        if loss_scale == _LOSS_SCALES[-1] and step @ step < _CONVERGED_STEP**2:
            break
    return pose, equations


def _retract(T: FloatArray, step: FloatArray) -> FloatArray:
    """The (4, 4) pose `T` after a step."""
    result = np.eye(4)
    result[:3, :3] = Rotation.from_rotvec(step[3:]).as_matrix() @ T[:3, :3]
    result[:3, 3] = T[:3, 3] + step[:3]
    return result


def _step_between(T_from: FloatArray, T_to: FloatArray) -> FloatArray:
    """The step that takes one (4, 4) pose to another."""
    rotation = Rotation.from_matrix(T_to[:3, :3] @ T_from[:3, :3].T)
    return np.append(T_to[:3, 3] - T_from[:3, 3], rotation.as_rotvec())
