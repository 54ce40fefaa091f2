"""Compute the allowed collision matrix by sampling: the pairs of links that are never checked."""

import itertools
from dataclasses import dataclass, field

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.robot.importer.hinges import HINGE_RADIUS
from steap_ros.robot.importer.link_distances import CONTACT_DISTANCE, LinkGeometry, format_pairs
from steap_ros.robot.kinematics import BASE_DOF
from steap_ros.robot.model import Robot
from steap_ros.robot.self_collision.model import LinkPair, is_telescope
from steap_ros.robot.urdf.joints import Joint
from steap_ros.robot.urdf.srdf import Srdf

# The reasons for which a pair is ignored, as the robot file's comments give them.
_ADJACENT = "neighbours"
_ALWAYS = "always touch"
_NEVER = "cannot meet"
_IN_SRDF = "SRDF"
_NESTED = "slide into each other"
_MOSTLY = "overlap in most poses"
_GRAZE = "only graze"

_SAMPLES = 2000  # configurations
# Shares of those samples in which the solids of two links touch.
_RARELY = 0.02
_OFTEN = 0.25
_HALF = 0.5
_IN_MOST_POSES = 0.8
_NEARLY_ALWAYS = 0.98
# Two parts of one joint's housing graze: they are never farther apart than this, nor deeper in.
_MAX_GRAZE = 0.03  # metres
# Intersecting meshes is slow, so only this many samples are tested for each purpose.
_MESH_TESTS_FOR_ALWAYS = 50
_MESH_TESTS_OF_DEEPEST = 30
_MESH_TESTS_FOR_NEVER = 300
_MIN_MESH_CONTACT_RATE = 0.9  # of those tests, for a pair that always touches
_SEARCH_STARTS = 3  # samples from which to search for a contact that sampling has missed


@dataclass
class CollisionMatrix:
    """The pairs of links that are not checked."""

    ignored: dict[LinkPair, str] = field(default_factory=dict)  # each with its reason
    depths: dict[LinkPair, float] = field(default_factory=dict)  # the deepest overlap, in metres
    # Those that overlap and have a single turning joint between them, each with that joint.
    hinges: dict[LinkPair, Joint] = field(default_factory=dict)


def compute_collision_matrix(robot: Robot, srdf: Srdf | None) -> CollisionMatrix:
    """Find the pairs of links that cannot be checked, because their shapes overlap by design.

    With an SRDF, a pair that it does not disable is checked, unless that would leave next to no
    free configuration or keep a telescope from closing.
    """
    matrix = CollisionMatrix()
    geometry = LinkGeometry(robot)
    # The first sample is the URDF's own pose, in which slides are drawn in.
    samples = np.vstack([robot.home, robot.sample_configurations(_SAMPLES - 1)])
    for pair in itertools.combinations(geometry.links, 2):
        if robot.links[pair[0]].body == robot.links[pair[1]].body:
            continue
        if srdf and frozenset(pair) in srdf.disabled_collisions:
            matrix.ignored[pair] = _IN_SRDF
            continue
        gaps = geometry.gaps(samples, pair)
        if reason := _reason_to_ignore(geometry, pair, samples, gaps, has_srdf=srdf is not None):
            matrix.ignored[pair] = reason
            matrix.depths[pair] = max(-float(gaps.min()), 0.0)
            joint, *further = _joints_between(robot, pair)
            if not further and joint.kind != "prismatic" and matrix.depths[pair]:
                matrix.hinges[pair] = joint
    return matrix


def _reason_to_ignore(
    geometry: LinkGeometry, pair: LinkPair, samples: FloatArray, gaps: FloatArray, has_srdf: bool
) -> str | None:
    """Judge two links by the (N,) gaps between their solids in (N, dof) samples."""
    robot = geometry.robot
    contact_rate = (gaps < CONTACT_DISTANCE).mean()
    are_neighbours = not has_srdf and _are_adjacent(robot, *pair)
    if are_neighbours and not _swings_into_parent(geometry, pair, samples, gaps):
        return _ADJACENT
    if gaps[0] < CONTACT_DISTANCE and _are_nested(robot, pair, contact_rate):
        return _NESTED
    if contact_rate < (_NEARLY_ALWAYS if has_srdf else _RARELY):
        return None
    if contact_rate > _NEARLY_ALWAYS:
        confirmed = [geometry.meshes_touch(q, pair) for q in samples[:_MESH_TESTS_FOR_ALWAYS]]
        if np.mean(confirmed) > _MIN_MESH_CONTACT_RATE:
            return _ALWAYS
    if not _can_touch(geometry, pair, samples, gaps):
        return _NEVER
    if contact_rate > _OFTEN and np.abs(gaps).max() < _MAX_GRAZE:
        return _GRAZE
    return _MOSTLY if contact_rate > _IN_MOST_POSES else None


def _are_adjacent(robot: Robot, parent: str, child: str) -> bool:
    """Whether `parent` carries `child` through a single moving joint, with no geometry between."""
    ancestors = (joint.parent for joint in robot.urdf.chain_to_root(child))
    nearest_with_geometry = next((link for link in ancestors if robot.urdf.links[link]), None)
    if nearest_with_geometry != parent:
        return False
    return robot.tree.parent[robot.links[child].body - 1] == robot.links[parent].body


def _joints_between(robot: Robot, pair: LinkPair) -> list[Joint]:
    """The joints that a plan moves, on the way from one link to the other."""
    above_a, above_b = (set(robot.urdf.chain_to_root(link)) for link in pair)
    return [joint for joint in above_a ^ above_b if robot.resolve_mimic(joint.name).multiplier]


def _swings_into_parent(
    geometry: LinkGeometry, pair: LinkPair, samples: FloatArray, gaps: FloatArray
) -> bool:
    """Whether two neighbours are apart in some poses, and first meet away from their joint.

    A URDF's shapes are crude where links are joined, and there the joint's limits know better.
    """
    in_contact = gaps < CONTACT_DISTANCE
    if not in_contact.any() or in_contact.mean() > _IN_MOST_POSES:
        return False
    (joint,) = _joints_between(geometry.robot, pair)
    if joint.kind == "prismatic":
        return not in_contact[0] and gaps.min() < -CONTACT_DISTANCE
    first_contact = samples[in_contact][gaps[in_contact].argmax()]
    T_map_child = geometry.robot.T_map_link(joint.child, first_contact)
    lever = geometry.contact_point(first_contact, pair) - T_map_child[:3, 3]
    from_axis = np.linalg.norm(np.cross(lever, T_map_child[:3, :3] @ joint.axis))
    return bool(from_axis > HINGE_RADIUS)


def _are_nested(robot: Robot, pair: LinkPair, contact_rate: float) -> bool:
    """Whether two links that overlap when drawn in are tubes, which the URDF draws as solid.

    They are if only a telescope moves them apart, or if one slide leaves them mostly overlapping.
    """
    joints = _joints_between(robot, pair)
    leaders = {robot.resolve_mimic(joint.name).joint for joint in joints}
    if len(leaders) > 1 or any(joint.kind != "prismatic" for joint in joints):
        return False
    coordinate = BASE_DOF + robot.joint_names.index(leaders.pop())
    return bool(is_telescope(robot)[coordinate] or contact_rate > _HALF)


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
    if any(geometry.meshes_touch(q, pair) for q in suspects):
        return True
    return _search_for_contact(geometry, pair, nearest_first[:_SEARCH_STARTS])


def _search_for_contact(geometry: LinkGeometry, pair: LinkPair, starts: FloatArray) -> bool:
    """Whether a random descent of the gap, with shrinking steps, reaches a contact."""
    rng = np.random.default_rng(0)
    low, high = geometry.robot.joint_ranges
    for best in starts:
        (min_gap,) = geometry.gaps(best, pair)
        for step in np.geomspace(0.3, 0.01, 60):  # fractions of each joint's range
            trial = np.clip(best + step * (high - low) * rng.normal(size=len(best)), low, high)
            (gap,) = geometry.gaps(trial, pair)
            if gap < min_gap:
                best = trial
                min_gap = gap
                if gap < CONTACT_DISTANCE and geometry.meshes_touch(best, pair):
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
        if reason not in (_IN_SRDF, _MOSTLY, _GRAZE)
    ]
    if srdf and beyond_srdf:
        warnings.append(
            "Checking these pairs would leave no pose, so they are ignored, "
            f"unlike in the SRDF: {', '.join(beyond_srdf)}."
        )
    for pair, reason in matrix.ignored.items():
        if reason in (_MOSTLY, _GRAZE):
            warnings.append(
                f"{format_pairs([pair])} is not checked: their shapes overlap in too many poses to "
                f"be true, by up to {100 * matrix.depths[pair]:.1f} cm."
            )
    if srdf and srdf.unknown_links:
        warnings.append(
            f"The SRDF names {len(srdf.unknown_links)} links that the URDF lacks, "
            f"such as {srdf.unknown_links[0]}."
        )
