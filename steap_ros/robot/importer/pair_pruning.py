"""For two links whose spheres overlap in most poses: check only the spheres that tell contact from none."""

from typing import NamedTuple

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.robot.importer.link_distances import HAIR, ROOM, Pair, Solids, SphereGaps
from steap_ros.robot.robot_file import ClosePair

_DEPTHS = (-HAIR, 0.005, 0.01, 0.02, 0.04)  # metres of contact that may go unnoticed, tried in turn
_BEARABLE = 0.4  # the share of the free samples that may still be ruled out
_NOISY = 0.01  # A pair of spheres that overlaps in fewer of them stays checked.


class Thinned(NamedTuple):
    """The spheres, and how deep a contact has to be for them to notice, in metres. Negative if they notice all."""

    spheres: ClosePair
    depth: float


def thin_out(solids: Solids, pair: Pair, samples: FloatArray, gaps: FloatArray) -> Thinned | None:
    """From (N, dof) samples and the (N,) gaps between the links' solids. None if no choice leaves room to move."""
    free = samples[gaps >= HAIR]
    apart = SphereGaps(solids.robot, free).each(*pair)
    alarms, rates = apart < 0, (apart < ROOM).mean(axis=0)
    for depth in _DEPTHS:
        deep = samples[gaps < -depth]
        notices = alarms[:0]
        if len(deep):
            contacts = np.vstack([deep, _grazing(solids, pair, deep, free, depth)])
            notices = SphereGaps(solids.robot, contacts).each(*pair) < 0
        unchecked = _needless(notices, rates)
        if alarms[:, ~unchecked].any(axis=1).mean() <= _BEARABLE:
            listed = {
                i: np.flatnonzero(row).tolist() for i, row in enumerate(unchecked) if row.any()
            }
            return Thinned(ClosePair(links=pair, unchecked=listed), depth)
    return None


def _grazing(
    solids: Solids, pair: Pair, deep: FloatArray, free: FloatArray, depth: float
) -> FloatArray:
    """Configurations in which the contact is only just that deep, for those are the easiest to miss."""
    rng, found = np.random.default_rng(0), []
    for inside, outside in zip(rng.choice(deep, 400), rng.choice(free, 400), strict=True):
        for _ in range(8):
            middle = (inside + outside) / 2
            inside, outside = (
                (middle, outside) if solids.gap(middle, *pair) < -depth else (inside, middle)
            )
        found.append(inside)
    return np.array(found)


def _needless(notices: FloatArray, rates: FloatArray) -> FloatArray:
    """(A, B) bool. Drop the pairs with the most false alarms, while another still notices each of N contacts."""
    witnesses, unchecked = notices.sum(axis=(1, 2)), np.zeros(rates.shape, dtype=bool)
    for i, j in zip(
        *np.unravel_index(np.argsort(-rates, axis=None, kind="stable"), rates.shape), strict=True
    ):
        if rates[i, j] > _NOISY and (witnesses[notices[:, i, j]] > 1).all():
            witnesses, unchecked[i, j] = witnesses - notices[:, i, j], True
    return unchecked
