"""Compute the allowed collision matrix by sampling: the pairs of links that are never checked."""

import itertools
from dataclasses import dataclass, field

import numpy as np

from steap_ros.arrays import BoolArray, FloatArray
from steap_ros.robot.importer.link_distances import (
    CONTACT_DISTANCE,
    SPHERE_MARGIN,
    LinkGeometry,
    LinkPair,
    SphereGaps,
    format_pairs,
    joint_ranges,
    sample_configurations,
)
from steap_ros.robot.importer.pair_pruning import PrunedPair, prune_sphere_pairs
from steap_ros.robot.model import Robot
from steap_ros.robot.urdf.srdf import Srdf

# The reasons for which a pair is ignored, as the robot file's comments give them.
_ADJACENT = "neighbours"
_ALWAYS = "always touch"
_NEVER = "cannot meet"
_IN_SRDF = "SRDF"
_TOO_NEAR = "too near to tell"

_SAMPLES = 2000  # configurations
_RARELY = 0.02  # of the samples; a pair whose spheres overlap less often is simply checked
_NEARLY_ALWAYS = 0.98  # of the samples
_MAX_CONTACT_RATE = 0.8  # of the samples; spheres cannot tell when a pair above this is free
# The fraction of a pair's free samples in which its spheres may overlap before some are pruned.
# With only a few joints between the two links, the samples leave no pose far off.
_FEW_JOINTS = 3
_MAX_FALSE_ALARMS_WITH_FEW_JOINTS = 0.05
_MAX_FALSE_ALARMS = 0.3
# Intersecting meshes is slow, so only this many samples are tested for each purpose.
_MESH_TESTS_FOR_ALWAYS = 50
_MESH_TESTS_OF_DEEPEST = 30
_MESH_TESTS_FOR_NEVER = 300
_MIN_MESH_CONTACT_RATE = 0.9  # of those tests, for a pair that always touches
_SEARCH_STARTS = 3  # samples from which to search for a contact that sampling has missed


@dataclass
class CollisionMatrix:
    """The pairs of links that are not checked in full."""

    ignored: dict[LinkPair, str] = field(default_factory=dict)  # each with its reason
    close: list[PrunedPair] = field(default_factory=list)  # only some of their spheres are checked


def compute_collision_matrix(robot: Robot, srdf: Srdf | None) -> CollisionMatrix:
    """Decide for each pair of links whether it is checked in full, in part or not at all.

    With an SRDF, a pair that it does not disable is checked in full, unless that would leave next
    to no free configuration.
    """
    matrix = CollisionMatrix()
    geometry = LinkGeometry(robot)
    samples = sample_configurations(robot, _SAMPLES)
    sphere_gaps = SphereGaps(robot, samples)
    margin = 0 if srdf else SPHERE_MARGIN
    min_overlap_rate = _NEARLY_ALWAYS if srdf else _RARELY
    for pair in _moving_pairs(robot):
        if srdf and frozenset(pair) in srdf.disabled_collisions:
            matrix.ignored[pair] = _IN_SRDF
            continue
        spheres_overlap = sphere_gaps.minimum(*pair) < margin
        if spheres_overlap.mean() < min_overlap_rate:
            continue
        if not srdf and _are_adjacent(robot, *pair):
            matrix.ignored[pair] = _ADJACENT
            continue
        verdict = _classify_pair(geometry, pair, samples, spheres_overlap)
        if isinstance(verdict, str):
            matrix.ignored[pair] = verdict
        elif verdict and verdict.entry.unchecked:
            matrix.close.append(verdict)
    return matrix


def _moving_pairs(robot: Robot) -> list[LinkPair]:
    """The pairs of links that have spheres, and that move relative to each other."""
    return [
        (a, b)
        for a, b in itertools.combinations(robot.link_sphere_indices, 2)
        if robot.links[a].body != robot.links[b].body
    ]


def _are_adjacent(robot: Robot, parent: str, child: str) -> bool:
    """Whether `parent` carries `child` through a single moving joint, with no geometry between."""
    ancestors = (joint.parent for joint in robot.urdf.chain_to_root(child))
    nearest_with_geometry = next((link for link in ancestors if robot.urdf.links[link]), None)
    if nearest_with_geometry != parent:
        return False
    return robot.tree.parent[robot.links[child].body - 1] == robot.links[parent].body


def _count_joints_between(robot: Robot, a: str, b: str) -> int:
    """How many planned joints move two links relative to each other."""
    above_a = {joint.name for joint in robot.urdf.chain_to_root(a)}
    above_b = {joint.name for joint in robot.urdf.chain_to_root(b)}
    mimics = map(robot.resolve_mimic, above_a ^ above_b)
    return len({mimic.joint for mimic in mimics if mimic.multiplier})


def _classify_pair(
    geometry: LinkGeometry, pair: LinkPair, samples: FloatArray, spheres_overlap: BoolArray
) -> str | PrunedPair | None:
    """Compare the spheres of two links with their true geometry, in (N, dof) samples.

    Returns the reason to ignore the pair, or which of its spheres to ignore, or None to check all.
    """
    gaps = np.full(len(samples), np.inf)
    gaps[spheres_overlap] = [geometry.hull_gap(q, *pair) for q in samples[spheres_overlap]]
    in_contact = gaps < CONTACT_DISTANCE
    if in_contact.mean() > _NEARLY_ALWAYS:
        confirmed = [geometry.meshes_touch(q, *pair) for q in samples[:_MESH_TESTS_FOR_ALWAYS]]
        if np.mean(confirmed) > _MIN_MESH_CONTACT_RATE:
            return _ALWAYS
    if not _can_touch(geometry, pair, samples, gaps):
        return _NEVER
    if in_contact.mean() > _MAX_CONTACT_RATE:
        return _TOO_NEAR
    has_few_joints = _count_joints_between(geometry.robot, *pair) <= _FEW_JOINTS
    max_false_alarms = _MAX_FALSE_ALARMS_WITH_FEW_JOINTS if has_few_joints else _MAX_FALSE_ALARMS
    if spheres_overlap[~in_contact].mean() > max_false_alarms:
        return prune_sphere_pairs(geometry, pair, samples, gaps) or _TOO_NEAR
    return None


def _can_touch(
    geometry: LinkGeometry, pair: LinkPair, samples: FloatArray, gaps: FloatArray
) -> bool:
    """Whether the links' meshes touch in one of the samples, or near the nearest ones."""
    in_contact = gaps < CONTACT_DISTANCE
    nearest_first = samples[np.argsort(gaps)]
    suspects = itertools.chain(
        nearest_first[: in_contact.sum()][:_MESH_TESTS_OF_DEEPEST],
        samples[in_contact][:_MESH_TESTS_FOR_NEVER],
    )
    if any(geometry.meshes_touch(q, *pair) for q in suspects):
        return True
    return _search_for_contact(geometry, pair, nearest_first[:_SEARCH_STARTS])


def _search_for_contact(geometry: LinkGeometry, pair: LinkPair, starts: FloatArray) -> bool:
    """Whether a random descent of the gap, with shrinking steps, reaches a contact."""
    rng = np.random.default_rng(0)
    low, high = joint_ranges(geometry.robot)
    for best in starts:
        min_gap = geometry.hull_gap(best, *pair)
        for step in np.geomspace(0.3, 0.01, 60):  # fractions of each joint's range
            trial = np.clip(best + step * (high - low) * rng.normal(size=len(best)), low, high)
            gap = geometry.hull_gap(trial, *pair)
            if gap < min_gap:
                best = trial
                min_gap = gap
                if gap < CONTACT_DISTANCE and geometry.meshes_touch(best, *pair):
                    return True
    return False


def report_collision_matrix(
    matrix: CollisionMatrix, srdf: Srdf | None, guesses: list[str], warnings: list[str]
) -> None:
    """Append what the user should know about the matrix to `guesses` and `warnings`."""
    if not srdf and matrix.ignored:
        guesses.append(
            f"{len(matrix.ignored)} pairs of links are never checked, "
            f"going by {_SAMPLES} poses (--srdf)."
        )
    beyond_srdf = [
        f"{a} with {b} ({reason})"
        for (a, b), reason in matrix.ignored.items()
        if reason not in (_IN_SRDF, _TOO_NEAR)
    ]
    if srdf and beyond_srdf:
        warnings.append(
            "Checking these pairs would leave no pose, so they are ignored, "
            f"unlike in the SRDF: {', '.join(beyond_srdf)}."
        )
    if too_near := [pair for pair, reason in matrix.ignored.items() if reason == _TOO_NEAR]:
        warnings.append(
            "These pairs can touch, but are too near for spheres to tell when: "
            f"{format_pairs(too_near)}."
        )
    if lossless := [pair.entry.links for pair in matrix.close if pair.missed_depth < 0]:
        notes = warnings if srdf else guesses
        notes.append(
            f"Only some spheres are checked in these close pairs: {format_pairs(lossless)}."
        )
    for pair in matrix.close:
        if pair.missed_depth > 0:
            warnings.append(
                f"Contact of {format_pairs([pair.entry.links])} goes unnoticed "
                f"until it is {100 * pair.missed_depth:g} cm deep."
            )
    if srdf and srdf.unknown_links:
        warnings.append(
            f"The SRDF names {len(srdf.unknown_links)} links that the URDF lacks, "
            f"such as {srdf.unknown_links[0]}."
        )
