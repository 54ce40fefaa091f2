"""Robust alignment of one reading with the map's signed distance field, in (x, y, yaw)."""

from dataclasses import replace
from functools import partial

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.errors import Reason, TaskError
from steap_ros.geometry import se2
from steap_ros.localization.alignment import FEW_THROUGH_WALLS, GOOD_FIT, Alignment
from steap_ros.localization.backend import CPU, Sums
from steap_ros.localization.beam_model import Beams, Fit, cast, likeliest_noise, secants, weigh
from steap_ros.localization.centroid_refinement import refine_with_centroids
from steap_ros.localization.information import UNKNOWN_VARIANCE
from steap_ros.localization.point_to_field import Returns, descend, lifted, refine
from steap_ros.mapping.fields.distance_field import Map
from steap_ros.mapping.grid import FLOOR
from steap_ros.mapping.world import WALL_HEIGHT
from steap_ros.messages.rays import Rays
from steap_ros.settings import LocalizerSettings

_SHARP = 0.03  # metres of noise in the median return, under which points are held against the nearest surface
_MAX_THROUGH_WALLS = 0.2  # Things not on the map shorten rays. Only a wrong pose lengthens many.
_MIN_SIGNAL = (
    2.0  # A direction is known if it has this many times the information of the grid's steps.
)
_MAX_LAST_STEP = 5.0  # sigmas
_LOST = np.diag([0.3, 0.3, 0.15]) ** 2  # the covariance of a guess that turns out not to fit


def align(
    world: Map,
    rays: Rays,
    T_base_sensor: FloatArray,
    guess: FloatArray,
    guess_covariance: FloatArray,
    settings: LocalizerSettings,
    backend: Sums = CPU,
    depth: float = 0.0,
) -> Alignment:
    """Align a reading. The guess only says where to look: the result does not count it as evidence.

    A sharp sensor's returns are expected `depth` metres within a 2D map's surfaces.
    Raises `TaskError` if there is too little to see, or if what is seen is not the map.
    """
    rays = _above_the_floor(world, rays, T_base_sensor).thinned(settings.max_points)
    if (count := int(np.isfinite(rays.ranges).sum())) < settings.min_points:
        message = f"too little to see: {count} usable points, and {settings.min_points} are needed"
        raise TaskError(Reason.TOO_LITTLE_TO_SEE, message)
    returns = measured = Returns.of(rays, T_base_sensor, world.accuracy)
    sharp = world.grid.planar and 2 * (returns.blur < _SHARP).sum() > count
    if sharp:
        returns = lifted(world.surfaces, returns, guess, depth)
    fit = (
        partial(refine, backend, world, returns)
        if sharp
        else _Problem(world, rays, T_base_sensor).refine
    )
    best, rough = fit(guess, guess, guess_covariance), guess_covariance[2, 2] > _LOST[2, 2]
    # A fit that is good but for short rays has only met things that are not on the map.
    doubtful = (
        rough or best.through_walls > FEW_THROUGH_WALLS or best.on_surfaces < settings.min_fit
    )
    if doubtful and best.score < GOOD_FIT:
        wide = guess_covariance + _LOST
        starts = [
            guess + np.array([0, 0, 0.2 * turn]) for turn in ((0, -2, 2, -1, 1) if rough else (0,))
        ]
        others = [
            fit(descend(backend, world.surfaces, returns, start, start, wide)[0], guess, wide)
            for start in starts
        ]
        other = max(others, key=lambda found: found.score)
        if (
            other.score > best.score + 0.1
            and other.through_walls < best.through_walls + FEW_THROUGH_WALLS
        ):
            best = other
    if best.on_surfaces < settings.min_fit or best.through_walls > _MAX_THROUGH_WALLS:
        raise TaskError(
            Reason.POOR_FIT,
            f"the reading does not fit the map: {best.on_surfaces:.0%} of its points lie on surfaces "
            f"and {best.through_walls:.0%} behind them",
        )
    if best.covariance.diagonal().min() > 1.0 and np.linalg.eigvalsh(best.covariance)[0] > 1.0:
        raise TaskError(
            Reason.TOO_LITTLE_TO_SEE, "too little to see: no upright surface is in view"
        )
    if not sharp:
        return best
    uneven = np.diag([1.0, 1.0, 0.0]) * (depth / 2) ** 2  # Walls do not all lie equally deep.
    pose = refine_with_centroids(world, measured.points, best.T_map_base, best.covariance)
    return replace(best, T_map_base=pose, covariance=best.covariance + uneven)


def _above_the_floor(world: Map, rays: Rays, T_base_sensor: FloatArray) -> Rays:
    """Keep level rays, and the other returns that are surely between the floor and the top of the map."""
    grid, rise = world.grid, rays.directions @ T_base_sensor[2, :3]
    if not rise.any():
        return rays
    top = WALL_HEIGHT if grid.planar else grid.origin[2] + grid.shape[2] * grid.resolution
    ranges = np.minimum(rays.ranges, 1e3)
    height, blur = T_base_sensor[2, 3] + rise * ranges, 3 * rays.noise * ranges**2 * np.abs(rise)
    return rays.select((np.abs(rise) < 1e-3) | ((height > FLOOR + blur) & (height < top - blur)))


class _Problem:
    def __init__(self, world: Map, rays: Rays, T_base_sensor: FloatArray) -> None:
        self._rays = rays
        cut = 1 / rays.reach
        self._beams = Beams(
            T_base_sensor[:3, 3].copy(),
            np.ascontiguousarray(rays.directions @ T_base_sensor[:3, :3].T),
            np.maximum(1 / rays.ranges, cut),
            cut,
            world.surfaces,
            float(world.accuracy),
        )
        # Secants reach over a few cells, and turn by about as much at the usual range.
        reach = max(2.5 * world.grid.resolution, 0.06)
        self._least_span = reach * np.array([1, 1, np.clip(self._beams.inverse.mean(), 0.15, 0.6)])

    def refine(
        self, pose: FloatArray, guess: FloatArray, guess_covariance: FloatArray
    ) -> Alignment:
        """Gauss-Newton, held near the guess, with secants that shorten as the doubt about the pose shrinks."""
        beams, prior = self._beams, np.linalg.inv(guess_covariance)
        doubt, noise = (
            np.minimum(np.sqrt(guess_covariance.diagonal()), [0.5, 0.5, 0.15]),
            self._rays.noise,
        )
        anchor, span = pose, np.zeros(3)
        for _ in range(12):
            expected = cast(beams, pose, noise)
            if self._rays.noise > 0.1 * beams.cut:
                noise = likeliest_noise(beams, expected, self._rays.noise)
            wanted = np.maximum(1.5 * doubt, self._least_span)
            if (np.abs(wanted - span) > 0.4 * wanted).any() or (
                np.abs(pose - anchor) > 0.5 * span
            ).any():
                anchor, span = pose, wanted
                slopes, bends = secants(beams, pose, expected, span, noise)
            fit = weigh(beams, pose, expected, slopes, bends, span, doubt, noise)
            information, pull = _genuine(fit)
            covariance = np.linalg.inv(information + prior)
            step, sigma = (
                covariance @ (pull + prior @ (guess - pose)),
                np.sqrt(covariance.diagonal()),
            )
            if (np.abs(step) < np.maximum(0.5 * sigma, 1e-3)).all() and (
                doubt < 2 * sigma + 0.1 * span
            ).all():
                break
            pose, doubt = (
                pose + step,
                np.minimum(doubt, np.maximum(0.35 * doubt, sigma + np.abs(step) / 2)),
            )

        covariance = np.linalg.inv(information + np.eye(3) / UNKNOWN_VARIANCE)
        step = covariance @ (pull + (guess - pose) / UNKNOWN_VARIANCE)
        # This last step, without the guess's hold, is only as good as the slopes are.
        converged = step @ np.linalg.solve(covariance + np.diag(span**2), step) < _MAX_LAST_STEP**2
        pose = pose + step
        pose[2] = se2.wrap(pose[2])
        # The map's own error is shared by neighbouring rays, so it does not average out.
        covariance += np.diag([1.0, 1.0, 0.25]) * (beams.accuracy / 2) ** 2
        returns = max(fit.returns, 1e-9)
        return Alignment(
            pose, covariance, converged * fit.on_surfaces / returns, fit.through_walls / returns
        )


def _genuine(fit: Fit) -> tuple[FloatArray, FloatArray]:
    """The information and the pull, without what the grid's steps alone could have produced."""
    level = fit.spurious[0] + fit.spurious[1]
    scale = np.sqrt(
        np.array([level, level, fit.spurious[2]]) + 1e-5 * fit.hessian.diagonal().max() + 1e-6
    )
    signal, directions = np.linalg.eigh(fit.hessian / np.outer(scale, scale))
    kept = 1 - _MIN_SIGNAL / np.maximum(signal, _MIN_SIGNAL)
    outward = scale[:, None] * directions
    return (outward * (kept * signal)) @ outward.T, outward @ (
        kept * (directions.T @ (fit.pull / scale))
    )
