"""Which pairs of links, and of their spheres, are checked for self-collision."""

import itertools
from dataclasses import dataclass, field

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.robot.importer.link_distances import (
    HAIR,
    ROOM,
    Pair,
    Solids,
    SphereGaps,
    joint_ranges,
    sample,
)
from steap_ros.robot.importer.pair_pruning import Thinned, thin_out
from steap_ros.robot.model import Robot
from steap_ros.robot.urdf.srdf import Srdf

NEIGHBOURS, ALWAYS, NEVER, LISTED = "neighbours", "always touch", "cannot meet", "SRDF"
HIDDEN = "too near to tell"
SAMPLES = 2000
_RARE = 0.02  # A pair whose spheres overlap in fewer of the samples is checked without more ado.
_MAX_TOUCHING_SHARE, _NEARLY_ALL = 0.8, 0.98
_FEW_JOINTS = 3  # between two links, so that the samples leave no pose far off
_TOO_MANY = (
    0.05,
    0.3,
)  # the share of a pair's free samples that its spheres may rule out, with few joints and with more


@dataclass
class Pairs:
    """Those that are ignored and why, and those in which only some spheres are checked."""

    ignored: dict[Pair, str] = field(default_factory=dict)
    close: list[Thinned] = field(default_factory=list)


def moving_pairs(robot: Robot) -> list[Pair]:
    """The links that have spheres, and that move relative to each other."""
    return [
        (a, b)
        for a, b in itertools.combinations(robot.link_spheres, 2)
        if robot.links[a][0] != robot.links[b][0]
    ]


def sort_pairs(robot: Robot, srdf: Srdf | None) -> Pairs:
    """With an SRDF, a pair that it does not disable is checked in full, unless that leaves next to no pose."""
    result, solids, samples = Pairs(), Solids(robot), sample(robot, SAMPLES)
    gaps = SphereGaps(robot, samples)
    for pair in moving_pairs(robot):
        verdict: str | Thinned | None = None
        if srdf and frozenset(pair) in srdf.disabled:
            verdict = LISTED
        elif (overlapping := gaps.least(*pair) < (0 if srdf else ROOM)).mean() >= (
            _NEARLY_ALL if srdf else _RARE
        ):
            neighbours = not srdf and _are_neighbours(robot, *pair)
            verdict = NEIGHBOURS if neighbours else _examine(solids, pair, samples, overlapping)
        if isinstance(verdict, str):
            result.ignored[pair] = verdict
        elif verdict and verdict.spheres.unchecked:
            result.close.append(verdict)
    return result


def _are_neighbours(robot: Robot, upper: str, lower: str) -> bool:
    """Whether one carries the other through a single moving joint, with no geometry between them."""
    carrier = next(
        (joint.parent for joint in robot.urdf.chain(lower) if robot.urdf.links[joint.parent]), None
    )
    return (
        carrier == upper and robot.tree.parent[robot.links[lower][0] - 1] == robot.links[upper][0]
    )


def _joints_between(robot: Robot, a: str, b: str) -> int:
    first, second = ({joint.name for joint in robot.urdf.chain(link)} for link in (a, b))
    return len({leader for leader, gain, _ in map(robot.coupling, first ^ second) if gain})


def _examine(
    solids: Solids, pair: Pair, samples: FloatArray, overlapping: FloatArray
) -> str | Thinned | None:
    """Why the pair is ignored, or which of its spheres are. None if all can be checked."""
    gaps = np.full(len(samples), np.inf)
    gaps[overlapping] = [solids.gap(configuration, *pair) for configuration in samples[overlapping]]
    touching, nearest = gaps < HAIR, samples[np.argsort(gaps)]
    if (
        touching.mean() > _NEARLY_ALL
        and np.mean([solids.touch(q, *pair) for q in samples[:50]]) > 0.9
    ):
        return ALWAYS
    suspects = itertools.chain(nearest[: touching.sum()][:30], samples[touching][:300])
    if not any(solids.touch(q, *pair) for q in suspects) and not _can_meet(
        solids, pair, nearest[:3]
    ):
        return NEVER
    if touching.mean() > _MAX_TOUCHING_SHARE:
        return HIDDEN
    if (
        overlapping[~touching].mean()
        > _TOO_MANY[_joints_between(solids.robot, *pair) > _FEW_JOINTS]
    ):
        return thin_out(solids, pair, samples, gaps) or HIDDEN
    return None


def _can_meet(solids: Solids, pair: Pair, starts: FloatArray) -> bool:
    """Search downhill from the samples in which the two were nearest."""
    rng, (low, high) = np.random.default_rng(0), joint_ranges(solids.robot)
    for best in starts:
        least = solids.gap(best, *pair)
        for step in np.geomspace(0.3, 0.01, 60):
            moved = np.clip(best + step * (high - low) * rng.normal(size=len(best)), low, high)
            if (gap := solids.gap(moved, *pair)) < least:
                best, least = moved, gap
                if least < HAIR and solids.touch(best, *pair):
                    return True
    return False
