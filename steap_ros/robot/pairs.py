"""Which pairs of links need not, or cannot, be checked for self-collision."""

from dataclasses import dataclass, field

import numpy as np

from steap_ros.compiled import Array
from steap_ros.robot.model import Robot
from steap_ros.robot.srdf import Srdf
from steap_ros.robot.touching import Gaps, joint_ranges

NEIGHBOURS, ALWAYS, NEVER, LISTED = "neighbours", "always touch", "cannot meet", "SRDF"
SAMPLES = 2000
_TRIED = 150  # samples in which a pair's own shapes are tested
_RARE = 0.005  # A pair whose spheres overlap in fewer of the samples is checked without more ado.
_CLOSE = 0.5  # the share of a pair's free samples that its spheres may rule out
_HAIR = 0.001  # metres


@dataclass
class Pairs:
    """Those that are ignored and why, those whose spheres cannot be kept apart, and the rest."""

    ignored: dict[tuple[str, str], str] = field(default_factory=dict)
    close: list[tuple[str, str]] = field(default_factory=list)
    strict: list[tuple[str, str]] = field(default_factory=list)


def sample(robot: Robot, count: int, seed: int = 0) -> Array:
    """(count, dof) configurations. Each joint is at a limit in some, for that is where links meet."""
    low, high = joint_ranges(robot)
    return low + (high - low) * np.random.default_rng(seed).uniform(-0.04, 1.04, (count, robot.dof)).clip(0, 1)


def sort_pairs(gaps: Gaps, srdf: Srdf | None) -> Pairs:
    """With an SRDF, a pair that it does not disable is strict unless its spheres overlap in every sample."""
    result, samples, pairs = Pairs(), sample(gaps.robot, SAMPLES), []
    for pair in gaps.pairs():
        if srdf and frozenset(pair) in srdf.disabled:
            result.ignored[pair] = LISTED
        else:
            pairs.append(pair)
    for pair, row in zip(pairs, gaps.of_spheres(samples, pairs), strict=True):
        overlapping = float((row < 0).mean())
        if overlapping < (1 if srdf else _RARE):
            result.strict.append(pair)
            continue
        if not srdf and _are_neighbours(gaps, *pair):
            result.ignored[pair] = NEIGHBOURS
            continue
        tried = np.vstack([samples[row < 0][:_TRIED], samples[np.argsort(row)[:20]]])
        real = np.array([gaps.of_shapes(configuration, [pair])[0] for configuration in tried])
        touching = overlapping * float((real[:-20] < _HAIR).mean())
        if touching > 0.98:
            result.ignored[pair] = ALWAYS
        elif not touching and not _can_meet(gaps, pair, tried[np.argsort(real)[:3]]):
            result.ignored[pair] = NEVER
        else:
            (result.close if overlapping - touching > _CLOSE * (1 - touching) else result.strict).append(pair)
    return result


def _are_neighbours(gaps: Gaps, upper: str, lower: str) -> bool:
    """Whether one carries the other through a single moving joint, with no geometry between them."""
    robot = gaps.robot
    carrier = next((joint.parent for joint in robot.urdf.chain(lower) if joint.parent in gaps.members), None)
    return carrier == upper and robot.tree.parent[robot.links[lower][0] - 1] == robot.links[upper][0]


def _can_meet(gaps: Gaps, pair: tuple[str, str], starts: Array) -> bool:
    """Search downhill from the samples in which the two were nearest."""
    rng, (low, high) = np.random.default_rng(0), joint_ranges(gaps.robot)
    for best in starts:
        least = gaps.of_shapes(best, [pair])[0]
        for step in np.geomspace(0.3, 0.01, 60):
            moved = np.clip(best + step * (high - low) * rng.normal(size=len(best)), low, high)
            if (gap := gaps.of_shapes(moved, [pair])[0]) < least:
                best, least = moved, gap
            if least < _HAIR:
                return True
    return False
