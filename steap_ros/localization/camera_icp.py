"""A free camera: one reading against the map's surfaces, in six degrees of freedom."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from steap_ros.arrays import FloatArray
from steap_ros.errors import Reason, TaskError
from steap_ros.geometry.small_matrices import solve
from steap_ros.localization.alignment import GOOD_FIT
from steap_ros.localization.backend import CPU, Sums
from steap_ros.localization.information import freed, information, normals
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.messages.rays import DepthRays, Rays, pixel_directions, pixel_secants
from steap_ros.settings import LocalizerSettings

_ROUGHNESS = 0.4  # cells
_SCALES = (
    0.1,
    0.1,
    0.07,
    0.05,
    0.035,
    0.025,
    0.02,
    0.015,
    0.01,
    *[0.005] * 9,
)  # of the loss at each step, metres
_COARSE = 4  # So many times fewer points do while the scale is over a cell.
_SETTLED = 5e-4  # metres or radians
_DAMPING = 2e-3
_ON = 3.0  # sigmas
_GUESS = np.eye(6) / 0.05**2  # the information of a guess, in metres and radians
_PATCHES = 4  # how many parts of a view have errors of their own on the map
_MAX_JUMP = 1.0  # metres; a fit that far from its guess is another place that looks alike
_COASTS = 0.3  # seconds for which a camera is expected to keep its velocity


@dataclass(frozen=True, eq=False)
class CameraAlignment:
    """Along a direction that the reading leaves open, the pose is the guess."""

    T_map_sensor: FloatArray  # (4, 4)
    covariance: FloatArray  # (6, 6), of a move along the map's axes, and a turn about them through the sensor
    on_surfaces: float  # the share of the points that lie on a surface


def align_camera(
    world: Map, rays: Rays, guess: FloatArray, settings: LocalizerSettings, backend: Sums = CPU
) -> CameraAlignment:
    """Align a reading with a 3D map, from a (4, 4) guess that is good to about 15 cm and 10 degrees.

    Raises `TaskError` if there is too little to see, or if what is seen is not the map.
    """
    field, grid, points = world.surfaces, world.grid, _spread_points(rays, settings.max_points)
    height = (
        points @ guess[2, :3] + guess[2, 3] - grid.origin[2]
    )  # A robot's map leaves out the floor.
    points = points[(height > 0) & (height < grid.shape[2] * grid.resolution)]
    if len(points) < settings.min_points:
        message = (
            f"too little to see: {len(points)} usable points, and {settings.min_points} are needed"
        )
        raise TaskError(Reason.TOO_LITTLE_TO_SEE, message)
    variances = (_ROUGHNESS * grid.resolution) ** 2 + (
        rays.noise * np.einsum("ij,ij->i", points, points)
    ) ** 2
    few, T = (points[::_COARSE].copy(), variances[::_COARSE].copy()), guess
    for scale in _SCALES:
        sums = backend.spatial(
            field, *(few if scale > grid.resolution else (points, variances)), T, scale
        )
        step = solve(sums[:6] + np.diag(_DAMPING * sums[7] + 1e-9), sums[6])
        before, T = T, _moved(T, step)
        if scale == _SCALES[-1] and step @ step < _SETTLED**2:
            break

    T, arms = before, points @ before[:3, :3].T
    distances, facing = normals(field, arms + T[:3, 3])
    on = distances**2 < _ON**2 * variances
    if on.mean() < settings.min_fit:
        message = f"the reading does not fit the map: {on.mean():.0%} of its points lie on surfaces"
        raise TaskError(Reason.POOR_FIT, message)
    if math.dist(T[:3, 3], guess[:3, 3]) > _MAX_JUMP:
        raise TaskError(
            Reason.POOR_FIT, "the reading does not fit the map near where the camera should be"
        )
    lever = math.sqrt(sums[7, 3:].sum() / sums[7, 0] / 2)
    known = information(
        np.hstack([facing, np.cross(arms, facing)])[on], variances[on], np.repeat([1, lever / 3], 3)
    )
    to_guess, misfit = (
        _step_between(T, guess),
        float(np.mean(distances[on] ** 2)) if on.any() else 0.0,
    )
    step, covariance = freed(sums, known, to_guess)
    # The map's own error is shared by neighbouring points, so it does not average out. Where the map is blurred,
    # a reading is worth only a few measurements, and in its weak directions no more than the guess.
    worth = sums[:6] / sums[7, 0] * _PATCHES / (misfit + 1e-8)
    step = solve(worth + _GUESS, worth @ step + _GUESS @ to_guess)
    shared = np.diag(np.repeat([1, lever**-2], 3)) * max(world.accuracy**2, misfit)
    return CameraAlignment(_moved(T, step), covariance + shared, on.mean())


class CameraTracker:
    """Follows a camera that has no odometry, from the (4, 4) pose `start`."""

    def __init__(self, start: FloatArray, settings: LocalizerSettings, backend: Sums = CPU) -> None:
        self._T_map_sensor, self._settings, self._backend = start, settings, backend
        self._stamp, self._velocity = -math.inf, np.zeros(6)

    def update(self, world: Map, stamp: float, rays: Rays) -> CameraAlignment:
        """Align a reading from where the camera was going or, if that fits badly, from where it was."""
        last, elapsed = self._T_map_sensor, stamp - self._stamp
        recent, fits = 0 < elapsed < _COASTS, []
        for guess in [_moved(last, self._velocity * elapsed), last] if recent else [last]:
            try:
                fits.append(align_camera(world, rays, guess, self._settings, self._backend))
            except TaskError:
                if guess is last and not fits:
                    raise
            if fits and fits[-1].on_surfaces > GOOD_FIT:
                break
        found = max(fits, key=lambda fit: fit.on_surfaces)
        self._velocity = (
            _step_between(last, found.T_map_sensor) / elapsed if recent else np.zeros(6)
        )
        self._T_map_sensor, self._stamp = found.T_map_sensor, stamp
        return found


def _spread_points(rays: Rays, most: int) -> FloatArray:
    """(N, 3), at most `most` returns from all over the view. Of an image, only those pixels are touched."""
    if isinstance(rays, DepthRays):
        shape, stride = rays.depth.shape, math.ceil(math.sqrt(rays.depth.size / (2 * most)))
        lattice = np.s_[stride // 2 :: stride, stride // 2 :: stride]
        ranges = (rays.depth[lattice] * pixel_secants(shape, rays.intrinsics)[lattice]).ravel()
        directions = (
            pixel_directions(shape, rays.intrinsics).reshape(*shape, 3)[lattice].reshape(-1, 3)
        )
    else:
        directions, ranges = rays.directions, rays.ranges
    hits = np.flatnonzero((ranges > 0) & (ranges < math.inf))
    hits = hits[np.linspace(0, len(hits) - 1, min(len(hits), most)).astype(int)]
    return directions[hits] * ranges[hits, None]


def _moved(T: FloatArray, step: FloatArray) -> FloatArray:
    result = np.eye(4)
    result[:3, :3], result[:3, 3] = (
        Rotation.from_rotvec(step[3:]).as_matrix() @ T[:3, :3],
        T[:3, 3] + step[:3],
    )
    return result


def _step_between(T: FloatArray, goal: FloatArray) -> FloatArray:
    return np.append(
        goal[:3, 3] - T[:3, 3], Rotation.from_matrix(goal[:3, :3] @ T[:3, :3].T).as_rotvec()
    )
