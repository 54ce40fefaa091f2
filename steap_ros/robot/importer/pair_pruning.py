"""Prune the sphere checks between two links whose spheres overlap in most configurations.

Only those pairs of spheres stay checked that are needed to detect the links' real contacts.
"""

from typing import NamedTuple

import numpy as np

from steap_ros.arrays import BoolArray, FloatArray
from steap_ros.robot.importer.link_distances import (
    CONTACT_DISTANCE,
    SPHERE_MARGIN,
    LinkGeometry,
    LinkPair,
    SphereGaps,
)
from steap_ros.robot.robot_file import ClosePair

# How many metres deep a contact may be and go undetected. These are tried in turn.
_MISSED_DEPTHS = (-CONTACT_DISTANCE, 0.005, 0.01, 0.02, 0.04)
_MAX_FALSE_ALARMS = 0.4  # the fraction of free samples that the remaining spheres may rule out
_MIN_PRUNED_RATE = 0.01  # of the free samples; two spheres that overlap in fewer stay checked
_GRAZING_SAMPLES = 400
_BISECTIONS = 8


class PrunedPair(NamedTuple):
    """Two links of which only some spheres are checked."""

    entry: ClosePair  # for the robot file
    missed_depth: float  # metres of penetration that may go undetected; negative if none does


def prune_sphere_pairs(
    geometry: LinkGeometry, pair: LinkPair, samples: FloatArray, gaps: FloatArray
) -> PrunedPair | None:
    """Choose the spheres to check, from (N, dof) samples and the (N,) gaps between the hulls.

    Returns None if no choice leaves the links room to move.
    """
    free = samples[gaps >= CONTACT_DISTANCE]
    free_gaps = SphereGaps(geometry.robot, free).pairwise(*pair)
    false_alarms = free_gaps < 0
    false_alarm_rates = (free_gaps < SPHERE_MARGIN).mean(axis=0)
    for depth in _MISSED_DEPTHS:
        colliding = samples[gaps < -depth]
        detections = np.zeros((0, *false_alarm_rates.shape), dtype=bool)
        if len(colliding):
            grazing = _grazing_contacts(geometry, pair, colliding, free, depth)
            contacts = np.vstack([colliding, grazing])
            detections = SphereGaps(geometry.robot, contacts).pairwise(*pair) < 0
        unchecked = _redundant_pairs(detections, false_alarm_rates)
        if false_alarms[:, ~unchecked].any(axis=1).mean() <= _MAX_FALSE_ALARMS:
            indices = {
                i: np.flatnonzero(row).tolist() for i, row in enumerate(unchecked) if row.any()
            }
            return PrunedPair(ClosePair(links=pair, unchecked=indices), depth)
    return None


def _grazing_contacts(
    geometry: LinkGeometry, pair: LinkPair, colliding: FloatArray, free: FloatArray, depth: float
) -> FloatArray:
    """Configurations whose contact is only just `depth` deep, which are the easiest to miss.

    Each is found by bisection between a colliding and a free configuration.
    """
    rng = np.random.default_rng(0)
    insides = rng.choice(colliding, _GRAZING_SAMPLES)
    outsides = rng.choice(free, _GRAZING_SAMPLES)
    contacts = []
    for inside, outside in zip(insides, outsides, strict=True):
        for _ in range(_BISECTIONS):
            middle = (inside + outside) / 2
            if geometry.hull_gap(middle, *pair) < -depth:
                inside = middle
            else:
                outside = middle
        contacts.append(inside)
    return np.array(contacts)


def _redundant_pairs(detections: BoolArray, false_alarm_rates: FloatArray) -> BoolArray:
    """(A, B) the pairs of spheres to drop, given (N, A, B) which of them detect each contact.

    Those with the most false alarms go first, as long as another pair detects each contact.
    """
    detector_counts = detections.sum(axis=(1, 2))
    unchecked = np.zeros(false_alarm_rates.shape, dtype=bool)
    worst_first = np.argsort(-false_alarm_rates, axis=None, kind="stable")
    for i, j in zip(*np.unravel_index(worst_first, unchecked.shape), strict=True):
        detected = detections[:, i, j]
        if false_alarm_rates[i, j] > _MIN_PRUNED_RATE and (detector_counts[detected] > 1).all():
            detector_counts = detector_counts - detected
            unchecked[i, j] = True
    return unchecked
