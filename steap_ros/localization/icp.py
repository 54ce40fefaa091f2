"""Robust alignment of one reading with the map's signed distance field, in (x, y, yaw).

A precise scan on a planar map is aligned by point-to-field ICP. Every other reading is aligned by
the beam model, which range noise does not bias.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.errors import Reason, TaskError
from steap_ros.geometry import se2
from steap_ros.localization import beam_model, point_to_field
from steap_ros.localization.alignment import GOOD_SCORE, LOW_THROUGH_WALL_RATIO, Alignment
from steap_ros.localization.backend import CPU, IcpBackend
from steap_ros.localization.beam_model import BeamFit, Beams
from steap_ros.localization.centroid_refinement import refine_with_centroids
from steap_ros.localization.information import UNKNOWN_VARIANCE
from steap_ros.localization.point_to_field import USUAL_RANGE, Returns
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.mapping.world import WALL_HEIGHT
from steap_ros.messages.rays import Rays
from steap_ros.robot.model import MIN_OBSTACLE_HEIGHT
from steap_ros.settings import LocalizerSettings

_PRECISE_RANGE_SIGMA = 0.03  # m; a scan is precise if its median return has less noise
_MAX_THROUGH_WALL_RATIO = 0.2  # Unmapped things shorten rays. Only a wrong pose lengthens many.
_SAME_SURFACE_SIGMAS = 5.0  # between the inverse ranges of neighbouring rays
_RESTART_COVARIANCE = np.diag([0.3, 0.3, 0.15]) ** 2  # added to a guess that turns out not to fit
_RESTART_YAWS = (0.0, -0.4, 0.4, -0.2, 0.2)  # rad from the guess
_MIN_RESTART_GAIN = 0.1  # of the score, for a restart to replace the first fit
_MIN_START_DISTANCE = 0.15  # m; from nearer starts, an alignment ends at the same pose
_DEGENERATE_VARIANCE = 1.0  # m^2 or rad^2; a direction with more is not constrained
_MAX_BEAM_ITERATIONS = 12
_MAX_POSE_SIGMAS = (0.5, 0.5, 0.15)  # m, m and rad, that the beam model allows for
_MAX_FINAL_STEP = 5.0  # sigmas; after a longer one, the beam model has not converged
_MIN_SIGNAL = 2.0  # A constrained direction has this many times the grid's spurious information.

# Aligns a reading, given the pose to start from, the guess, and the guess's covariance.
_Aligner = Callable[[FloatArray, FloatArray, FloatArray], Alignment]


def align(
    world: Map,
    rays: Rays,
    T_base_sensor: FloatArray,
    guess: FloatArray,
    guess_covariance: FloatArray,
    settings: LocalizerSettings,
    backend: IcpBackend = CPU,
    wall_depth: float = 0.0,
    other_starts: Sequence[FloatArray] = (),
) -> Alignment:
    """Align a reading with the map, from a (3,) guess of T_map_base and its (3, 3) covariance.

    The guess only says where to look: the result does not count it as evidence. A precise scan's
    returns are expected `wall_depth` metres inside a 2D map's surfaces. If the fit is not
    perfect, the (3,) poses in `other_starts` are tried too.

    Raises `TaskError` if there is too little to see, or if what is seen is not the map.
    """
    rays = _within_map_height(world, rays, T_base_sensor).subsampled(settings.max_points)
    count = int(np.isfinite(rays.ranges).sum())
    if count < settings.min_points:
        message = f"too little to see: {count} usable points, and {settings.min_points} are needed"
        raise TaskError(Reason.TOO_LITTLE_TO_SEE, message)

    returns = measured = Returns.from_rays(rays, T_base_sensor, world.accuracy)
    precise_count = (returns.range_sigmas < _PRECISE_RANGE_SIGMA).sum()
    is_precise = world.grid.planar and 2 * precise_count > count
    align_from: _Aligner
    if is_precise:
        returns = point_to_field.shift_out_of_walls(world.surfaces, returns, guess, wall_depth)
        align_from = partial(point_to_field.align_returns, backend, world, returns, measured.points)
    else:
        align_from = _BeamAligner(world, rays, T_base_sensor).align
    best = align_from(guess, guess, guess_covariance)

    wide = guess_covariance + _RESTART_COVARIANCE
    for start in other_starts:
        is_elsewhere = np.abs(start - guess) @ [1, 1, USUAL_RANGE] > _MIN_START_DISTANCE
        if is_elsewhere and best.score < 1 - _MIN_RESTART_GAIN / 2:
            other = align_from(start, guess, wide)
            if other.score > best.score + _MIN_RESTART_GAIN / 2:
                best = other

    is_heading_uncertain = guess_covariance[2, 2] > _RESTART_COVARIANCE[2, 2]
    # A fit that is good but for short rays has only met things that are not on the map.
    is_doubtful = (
        is_heading_uncertain
        or best.through_wall_ratio > LOW_THROUGH_WALL_RATIO
        or best.inlier_ratio < settings.min_fit
    )
    if is_doubtful and best.score < GOOD_SCORE:
        restarts = []
        for yaw in _RESTART_YAWS:
            start = guess + np.array([0, 0, yaw])
            pose, _ = point_to_field.optimize(backend, world.surfaces, returns, start, start, wide)
            restarts.append(align_from(pose, guess, wide))
            if not is_heading_uncertain and max(best.score, restarts[-1].score) > settings.min_fit:
                break
        restart = max(restarts, key=lambda alignment: alignment.score)
        if _is_clearly_better(restart, best):
            best = restart

    _check_fit(best, settings)
    if not is_precise:
        return best
    # Walls do not all lie equally deep.
    depth_covariance = np.diag([1.0, 1.0, 0.0]) * (wall_depth / 2) ** 2
    pose = refine_with_centroids(world, measured.points, best.T_map_base, best.covariance)
    return replace(best, T_map_base=pose, covariance=best.covariance + depth_covariance)


def _within_map_height(world: Map, rays: Rays, T_base_sensor: FloatArray) -> Rays:
    """Keep level rays, and the other returns that are surely between the floor and the top."""
    grid = world.grid
    rises = rays.directions @ T_base_sensor[2, :3]
    if not rises.any():
        return rays
    top = WALL_HEIGHT if grid.planar else grid.origin[2] + grid.shape[2] * grid.resolution
    # Choosing rays by their own noise would keep the short ones. So each is judged by the range
    # of the one before it, if that is on the same surface.
    own = np.minimum(rays.ranges, 1e3)
    inverse = 1 / np.minimum(own, max(rays.max_range, 1e-3))
    is_alike = np.abs(inverse - np.roll(inverse, 1)) < _SAME_SURFACE_SIGMAS * rays.noise
    ranges = np.where(is_alike, np.roll(own, 1), own)
    heights = T_base_sensor[2, 3] + rises * ranges
    margins = 3 * rays.noise * ranges**2 * np.abs(rises)
    is_level = np.abs(rises) < 1e-3
    return rays.select(
        is_level | ((heights > MIN_OBSTACLE_HEIGHT + margins) & (heights < top - margins))
    )


def _is_clearly_better(restart: Alignment, first: Alignment) -> bool:
    return (
        restart.score > first.score + _MIN_RESTART_GAIN
        and restart.through_wall_ratio < first.through_wall_ratio + LOW_THROUGH_WALL_RATIO
    )


def _check_fit(fit: Alignment, settings: LocalizerSettings) -> None:
    """Raise `TaskError` if the reading does not fit, or if it constrains no direction at all."""
    if fit.inlier_ratio < settings.min_fit or fit.through_wall_ratio > _MAX_THROUGH_WALL_RATIO:
        raise TaskError(
            Reason.POOR_FIT,
            f"the reading does not fit the map: {fit.inlier_ratio:.0%} of its points lie on "
            f"surfaces and {fit.through_wall_ratio:.0%} behind them",
        )
    # The diagonal is a cheap first test, which spares most readings the eigenvalues.
    if (
        fit.covariance.diagonal().min() > _DEGENERATE_VARIANCE
        and np.linalg.eigvalsh(fit.covariance)[0] > _DEGENERATE_VARIANCE
    ):
        raise TaskError(
            Reason.TOO_LITTLE_TO_SEE, "too little to see: no upright surface is in view"
        )


class _BeamAligner:
    """Aligns one reading by the beam model."""

    def __init__(self, world: Map, rays: Rays, T_base_sensor: FloatArray) -> None:
        self._measured_noise = rays.noise
        cutoff = 1 / rays.max_range
        self._beams = Beams(
            origin=T_base_sensor[:3, 3].copy(),
            directions=np.ascontiguousarray(rays.directions @ T_base_sensor[:3, :3].T),
            inverse_ranges=np.maximum(1 / rays.ranges, cutoff),
            cutoff=cutoff,
            field=world.surfaces,
            accuracy=float(world.accuracy),
        )
        # Finite differences span a few cells, and turn by about as much at the usual range.
        min_translation = max(2.5 * world.grid.resolution, 0.06)
        usual_inverse_range = np.clip(self._beams.inverse_ranges.mean(), 0.15, 0.6)
        self._min_span = min_translation * np.array([1, 1, usual_inverse_range])

    def align(self, pose: FloatArray, guess: FloatArray, guess_covariance: FloatArray) -> Alignment:
        """Run Gauss-Newton from `pose`, with the guess as a prior.

        The span of the finite differences shrinks with the uncertainty of the pose.
        """
        beams = self._beams
        prior = np.linalg.inv(guess_covariance)
        pose_sigmas = np.minimum(np.sqrt(guess_covariance.diagonal()), _MAX_POSE_SIGMAS)
        noise = self._measured_noise
        linearized_at = pose
        span = np.zeros(3)
        for _ in range(_MAX_BEAM_ITERATIONS):
            expected = beam_model.cast_rays(beams, pose, noise)
            if self._measured_noise > 0.1 * beams.cutoff:
                noise = beam_model.estimate_noise(beams, expected, self._measured_noise)
            # The Jacobians take six more ray casts, so they are kept for as long as they hold.
            wanted_span = np.maximum(1.5 * pose_sigmas, self._min_span)
            has_wrong_span = (np.abs(wanted_span - span) > 0.4 * wanted_span).any()
            if has_wrong_span or (np.abs(pose - linearized_at) > 0.5 * span).any():
                linearized_at = pose
                span = wanted_span
                jacobians, bends = beam_model.finite_differences(beams, pose, expected, span, noise)
            fit = beam_model.fit_beams(
                beams, pose, expected, jacobians, bends, span, pose_sigmas, noise
            )
            information, negative_gradient = _without_grid_artefacts(fit)
            covariance = np.linalg.inv(information + prior)
            step = covariance @ (negative_gradient + prior @ (guess - pose))
            sigmas = np.sqrt(covariance.diagonal())
            is_step_small = (np.abs(step) < np.maximum(0.5 * sigmas, 1e-3)).all()
            if is_step_small and (pose_sigmas < 2 * sigmas + 0.1 * span).all():
                break
            pose = pose + step
            shrunk = np.maximum(0.35 * pose_sigmas, sigmas + np.abs(step) / 2)
            pose_sigmas = np.minimum(pose_sigmas, shrunk)

        # The final step drops the prior, so it is only as good as the Jacobians are.
        covariance = np.linalg.inv(information + np.eye(3) / UNKNOWN_VARIANCE).astype(float)
        step = covariance @ (negative_gradient + (guess - pose) / UNKNOWN_VARIANCE)
        converged = step @ np.linalg.solve(covariance + np.diag(span**2), step) < _MAX_FINAL_STEP**2
        pose = pose + step
        pose[2] = se2.wrap(pose[2])
        # The map's own error is shared by neighbouring rays, so it does not average out.
        covariance += np.diag([1.0, 1.0, 0.25]) * (beams.accuracy / 2) ** 2
        returns = max(fit.returns, 1e-9)
        inlier_ratio = fit.inliers / returns if converged else 0.0
        return Alignment(pose, covariance, inlier_ratio, fit.through_walls / returns)


def _without_grid_artefacts(fit: BeamFit) -> tuple[FloatArray, FloatArray]:
    """The information and the negative gradient, less what the grid's steps could have produced.

    The Hessian is scaled so that the spurious information is one in every direction. Each of its
    eigenvalues is then a signal-to-noise ratio, and is shrunk by `_MIN_SIGNAL`, down to zero.
    """
    floor = (1e-5 * fit.hessian.diagonal().max() + 1e-6) * np.eye(3)
    scale = np.linalg.cholesky(fit.spurious + floor)
    inverse_scale = np.linalg.inv(scale)
    signal, directions = np.linalg.eigh(inverse_scale @ fit.hessian @ inverse_scale.T)
    kept = 1 - _MIN_SIGNAL / np.maximum(signal, _MIN_SIGNAL)
    unscaled = scale @ directions
    information = (unscaled * (kept * signal)) @ unscaled.T
    negative_gradient = unscaled @ (kept * (directions.T @ inverse_scale @ fit.negative_gradient))
    return information, negative_gradient
