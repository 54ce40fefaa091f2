"""Find the robot on a planar map, with no guess.

A round takes the poses where the newest scan lies best, and follows each back along the odometry through the last
few scans. The robot is found only if one of them fits well, and every other place fits much worse.
"""

import math
from collections import deque
from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.compiled import kernel
from steap_ros.geometry import se2
from steap_ros.localization.correlative_matching import best_poses
from steap_ros.localization.point_to_field import Returns, judge
from steap_ros.localization.sums import planar_sums
from steap_ros.mapping.fields.distance_field import Field, Map

_CANDIDATES, _VIEWS, _POINTS = 300, 8, 120
_APART = 0.5  # metres or radians, between views and between places
_PAUSE = 2.0  # seconds between rounds, for a robot that stands
_MAX_BLUR = 0.3  # metres
_WORK, _POINT_WORK = (
    400_000_000,
    4000,
)  # look-ups a reading, and what following one point is worth in them
_MAX_MISFIT = 0.2  # of the best place, on average over the views
_RATIO, _MARGIN = (
    2.0,
    0.15,
)  # Any other place's total misfit must be this many times the best's, and this much more.
_SCALES = (0.2, 0.12, 0.08, 0.05, 0.03, 0.02, 0.01)  # of the loss at each step, in metres
_DAMPING = 30.0


class _View(NamedTuple):
    stamp: float
    T_odom_base: FloatArray
    returns: Returns


class Search:
    """Give it each scan. A round's work is spread over as many of them as the map's size needs."""

    def __init__(self) -> None:
        self.state = "looking for its place on the map"
        self._views: deque[_View] = deque(maxlen=_VIEWS)
        self._round: Generator[int, None, FloatArray | None] | None = None
        self._last: _View | None = None  # the newest view of the last round

    def add(
        self, world: Map, stamp: float, T_odom_base: FloatArray, returns: Returns
    ) -> FloatArray | None:
        """T_map_odom, once it is sure. Until then `state` says why not."""
        sharp = np.flatnonzero(returns.blur < _MAX_BLUR)
        view = _View(stamp, T_odom_base, returns.select(sharp[:: 1 + len(sharp) // _POINTS]))
        views = [old for old in self._views if _apart(old.T_odom_base, T_odom_base)]
        if len(views) == len(self._views):
            self._views.append(view)
        last = self._last
        if not self._round and (
            not last or _apart(last.T_odom_base, T_odom_base) or abs(stamp - last.stamp) > _PAUSE
        ):
            self._round, self._last = self._search(world, [view, *reversed(views)]), view
        work = 0
        try:
            while self._round and work < _WORK:
                work += next(self._round)
        except StopIteration as end:
            self._round = None
            return end.value
        return None

    def _search(self, world: Map, views: list[_View]) -> Generator[int, None, FloatArray | None]:
        poses = yield from best_poses(world, views[0].returns, _CANDIDATES)
        places, misfits, T_odom_base = poses, np.zeros(len(poses)), views[0].T_odom_base
        for view in views:
            poses = np.ascontiguousarray(
                se2.compose(poses, se2.between(T_odom_base, view.T_odom_base))
            )
            misfits += _settle(world.surfaces, view.returns, poses)
            places, T_odom_base = poses if view is views[0] else places, view.T_odom_base
            yield len(poses) * len(view.returns.points) * _POINT_WORK
            hopeful = misfits < _RATIO * _MAX_MISFIT * len(views) + _MARGIN
            poses, places, misfits = poses[hopeful], places[hopeful], misfits[hopeful]
        if misfits.min(initial=math.inf) > _MAX_MISFIT * len(views):
            self.state = "no place on the map fits what is seen"
            return None
        best = places[misfits.argmin()]
        rivals = np.where(_apart(best, places), misfits, math.inf)
        if rivals.min() < _RATIO * misfits.min() + _MARGIN:
            both = " and ".join(
                f"({x:.1f}, {y:.1f}, {se2.wrap(yaw):.1f})"
                for x, y, yaw in (best, places[rivals.argmin()])
            )
            self.state = f"the place is ambiguous: {both} look alike"
            return None
        return se2.compose(best, se2.inverse(views[0].T_odom_base))


def _apart(pose: FloatArray, others: FloatArray) -> FloatArray:
    return np.linalg.norm(se2.between(pose, others), axis=-1) > _APART


@kernel
def _settle(field: Field, returns: Returns, poses: FloatArray) -> FloatArray:
    """Move each of (K, 3) poses to where the returns fit best. Returns (K,) misfits, from 0 to 2."""
    misfits = np.empty(len(poses))
    for k in range(len(poses)):
        for scale in _SCALES:
            sums = planar_sums(
                field, returns.origin, returns.points, returns.variances, poses[k], scale
            )
            for p in range(
                3
            ):  # Gauss-Jordan on the columns, which leaves the step in place of the pull.
                sums[p, p] += _DAMPING
            for p in range(3):
                for row in range(3, p - 1, -1):
                    sums[row, p] /= sums[p, p]
                for q in range(3):
                    for row in range(3, p - 1, -1):
                        sums[row, q] -= (q != p) * sums[row, p] * sums[p, q]
            for p in range(3):
                poses[k, p] += sums[3, p]
        on_surfaces, through = judge(field, returns, poses[k])
        misfits[k] = 1 - on_surfaces + through
    return misfits
