"""The parts of a robot file that are about the robot's own links: which to check, and a pose in which none touch."""

from typing import Any

import numpy as np

from steap_ros.errors import InputError
from steap_ros.robot.importer.collision_matrix import HIDDEN, LISTED, SAMPLES, Pairs
from steap_ros.robot.importer.home_pose import checked_gaps, named_home, search_home
from steap_ros.robot.importer.link_distances import Pair
from steap_ros.robot.model import Robot
from steap_ros.robot.urdf.srdf import Srdf


def report_pairs(pairs: Pairs, srdf: Srdf | None, guesses: list[str], warnings: list[str]) -> None:
    """Add what the user should know of them."""
    if not srdf and pairs.ignored:
        guesses.append(
            f"{len(pairs.ignored)} pairs of links are never checked, going by {SAMPLES} poses (--srdf)."
        )
    if srdf and (
        more := [pair for pair, why in pairs.ignored.items() if why not in (LISTED, HIDDEN)]
    ):
        named = ", ".join(f"{a} with {b} ({pairs.ignored[a, b]})" for a, b in more)
        warnings.append(
            f"Checking these pairs would leave no pose, so they are ignored, unlike in the SRDF: {named}."
        )
    if hidden := [pair for pair, why in pairs.ignored.items() if why == HIDDEN]:
        warnings.append(
            f"These pairs can touch, but are too near for spheres to tell when: {_listed(hidden)}."
        )
    if close := [pair.spheres.links for pair in pairs.close if pair.depth < 0]:
        note = f"Only some spheres are checked in these close pairs: {_listed(close)}."
        (warnings if srdf else guesses).append(note)
    for spheres, depth in pairs.close:
        if depth > 0:
            warnings.append(
                f"Contact of {_listed([spheres.links])} goes unnoticed until it is {100 * depth:g} cm deep."
            )
    if srdf and srdf.strangers:
        warnings.append(
            f"The SRDF names {len(srdf.strangers)} links that the URDF lacks, such as {srdf.strangers[0]}."
        )


def set_home(
    robot: Robot, srdf: Srdf | None, joints: dict[str, dict[str, Any]], guesses: list[str]
) -> None:
    """Fill in each joint's `home`."""
    home, names = (srdf and named_home(robot, srdf.states)) or (search_home(robot), [])
    overlaps = np.argwhere(np.triu(robot.spheres.checked))[checked_gaps(robot, home[None])[0] <= 0]
    if stuck := sorted(
        {(robot.group_links[g], robot.group_links[h]) for g, h in robot.spheres.owner[overlaps]}
    ):
        raise InputError(
            f"no pose was found that keeps the spheres of these links apart: {_listed(stuck)}. "
            "Lower --tolerance, --lock joints elsewhere, or disable the pairs in an SRDF"
        )
    for limits, position in zip(joints.values(), home[3:].tolist(), strict=True):
        limits["home"] = position
    if joints:
        guesses.append(
            f"Home is {' and '.join(names)}, from the SRDF."
            if names
            else "Home is a free pose, by search."
        )


def _listed(pairs: list[Pair]) -> str:
    return ", ".join(f"{a} with {b}" for a, b in pairs)
