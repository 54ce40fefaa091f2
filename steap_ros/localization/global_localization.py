"""Find the robot on a planar map, with no initial guess.

A round of the search takes the poses at which the newest scan fits best, and follows each of them
back along the odometry through the last few keyframes. The robot is found only if one of these
hypotheses fits well, and every other place fits much worse.
"""

import math
from collections import deque
from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from steap_ros.arrays import BoolArray, FloatArray
from steap_ros.compiled import kernel
from steap_ros.geometry import se2
from steap_ros.localization.correlative_matching import best_poses
from steap_ros.localization.point_to_field import Returns, fit_ratios
from steap_ros.localization.sums import planar_sums
from steap_ros.mapping.fields.distance_field import DistanceField, Map

_HYPOTHESES = 300
_MAX_KEYFRAMES = 8
_POINTS_PER_KEYFRAME = 120
_MIN_SEPARATION = 0.5  # m or rad, between keyframes, and between places that count as different
_RETRY_PERIOD = 2.0  # s between rounds, for a robot that stands
_MAX_RANGE_SIGMA = 0.3  # m; noisier returns are left out
_LOOKUPS_PER_READING = 400_000_000  # the budget of work
_LOOKUPS_PER_POINT = 4000  # what refining a hypothesis costs of that budget, for each point
_MAX_MISFIT = 0.2  # of the best place, on average over the keyframes
# Any other place's total misfit must be this many times the best one's, plus this margin.
_AMBIGUITY_RATIO = 2.0
_AMBIGUITY_MARGIN = 0.15
_LOSS_SCALES = (0.2, 0.12, 0.08, 0.05, 0.03, 0.02, 0.01)  # m, by step
_DAMPING = 30.0  # 1/m^2 or 1/rad^2

# One round of the search. It yields the look-ups that it spends, and returns T_map_odom or None.
_Round = Generator[int, None, FloatArray | None]


class _Keyframe(NamedTuple):
    stamp: float
    T_odom_base: FloatArray
    returns: Returns


class GlobalLocalizer:
    """Give it each scan. The work of a round is spread over as many as the map's size needs."""

    def __init__(self) -> None:
        self.status = "looking for its place on the map"
        self._keyframes: deque[_Keyframe] = deque(maxlen=_MAX_KEYFRAMES)
        self._round: _Round | None = None
        self._last_searched: _Keyframe | None = None  # the newest scan of the last round

    def add_scan(
        self, world: Map, stamp: float, T_odom_base: FloatArray, returns: Returns
    ) -> FloatArray | None:
        """Return the (3,) T_map_odom once it is certain. Until then, `status` says why not."""
        precise = np.flatnonzero(returns.range_sigmas < _MAX_RANGE_SIGMA)
        stride = 1 + len(precise) // _POINTS_PER_KEYFRAME
        scan = _Keyframe(stamp, T_odom_base, returns.select(precise[::stride]))
        elsewhere = [old for old in self._keyframes if _are_apart(old.T_odom_base, T_odom_base)]
        if len(elsewhere) == len(self._keyframes):
            self._keyframes.append(scan)
        if not self._round and self._is_round_due(scan):
            self._round = self._search(world, [scan, *reversed(elsewhere)])
            self._last_searched = scan
        lookups = 0
        try:
            while self._round and lookups < _LOOKUPS_PER_READING:
                lookups += next(self._round)
        except StopIteration as end:
            self._round = None
            return end.value
        return None

    def _is_round_due(self, scan: _Keyframe) -> bool:
        last = self._last_searched
        if last is None or _are_apart(last.T_odom_base, scan.T_odom_base):
            return True
        return abs(scan.stamp - last.stamp) > _RETRY_PERIOD

    def _search(self, world: Map, keyframes: list[_Keyframe]) -> _Round:
        """Run one round on the keyframes, which are ordered from the newest to the oldest."""
        newest = keyframes[0]
        # Each hypothesis has a pose at the keyframe in hand, and a place: its pose at the newest.
        poses = yield from best_poses(world, newest.returns, _HYPOTHESES)
        places = poses
        misfits = np.zeros(len(poses))
        T_odom_base = newest.T_odom_base
        for keyframe in keyframes:
            motion = se2.between(T_odom_base, keyframe.T_odom_base)
            poses = np.ascontiguousarray(se2.compose(poses, motion))
            misfits += _refine_hypotheses(world.surfaces, keyframe.returns, poses)
            if keyframe is newest:
                places = poses
            T_odom_base = keyframe.T_odom_base
            yield len(poses) * len(keyframe.returns.points) * _LOOKUPS_PER_POINT
            viable = misfits < _AMBIGUITY_RATIO * _MAX_MISFIT * len(keyframes) + _AMBIGUITY_MARGIN
            poses, places, misfits = poses[viable], places[viable], misfits[viable]

        if misfits.min(initial=math.inf) > _MAX_MISFIT * len(keyframes):
            self.status = "no place on the map fits what is seen"
            return None
        best = places[misfits.argmin()]
        rival_misfits = np.where(_are_apart(best, places), misfits, math.inf)
        if rival_misfits.min() < _AMBIGUITY_RATIO * misfits.min() + _AMBIGUITY_MARGIN:
            rival = places[rival_misfits.argmin()]
            self.status = f"the place is ambiguous: {_format(best)} and {_format(rival)} look alike"
            return None
        return se2.compose(best, se2.inverse(newest.T_odom_base))


def _format(pose: FloatArray) -> str:
    x, y, yaw = pose
    return f"({x:.1f}, {y:.1f}, {se2.wrap(yaw):.1f})"


def _are_apart(pose: FloatArray, others: FloatArray) -> BoolArray:
    """Whether each of the (..., 3) `others` is a different place from the (3,) `pose`."""
    return np.linalg.norm(se2.between(pose, others), axis=-1) > _MIN_SEPARATION


@kernel
def _refine_hypotheses(field: DistanceField, returns: Returns, poses: FloatArray) -> FloatArray:
    """Move each of the (K, 3) poses to where the returns fit best. Returns (K,) misfits, 0 to 2."""
    misfits = np.empty(len(poses))
    for k in range(len(poses)):
        for loss_scale in _LOSS_SCALES:
            sums = planar_sums(
                field, returns.origin, returns.points, returns.variances, poses[k], loss_scale
            )
            step = _damped_step(sums)
            for p in range(3):
                poses[k, p] += step[p]
        inlier_ratio, through_wall_ratio = fit_ratios(field, returns, poses[k])
        misfits[k] = 1 - inlier_ratio + through_wall_ratio
    return misfits


@kernel
def _damped_step(sums: FloatArray) -> FloatArray:
    """Solve the packed normal equations of `planar_sums` for the (3,) step, overwriting them.

    Gauss-Jordan elimination on the columns leaves the step in the row below the Hessian.
    """
    for p in range(3):
        sums[p, p] += _DAMPING
    for p in range(3):
        for row in range(3, p - 1, -1):
            sums[row, p] /= sums[p, p]
        for q in range(3):
            if q != p:
                for row in range(3, p - 1, -1):
                    sums[row, q] -= sums[row, p] * sums[p, q]
    return sums[3]
