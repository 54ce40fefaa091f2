"""Choose a pose to start from."""

import re
from collections.abc import Mapping

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.robot.importer.link_distances import joint_ranges, sample
from steap_ros.robot.model import Robot

_RESTING = re.compile(r"home|ready|default|tuck|stow|rest|retract", re.I)
_ROOM = 0.03  # metres that the spheres should keep from each other
_INSIDE = 0.04  # of a joint's range, at each end
_OFF_THE_FLOOR = 0.1  # metres


def checked_gaps(robot: Robot, configurations: FloatArray) -> FloatArray:
    """(N, K) metres between the K pairs of spheres in the upper triangle of `checked`."""
    first, second = np.nonzero(np.triu(robot.spheres.checked))
    gaps = np.empty((len(configurations), len(first)), dtype=np.float32)
    for row, configuration in zip(gaps, configurations, strict=True):
        x, y, z, radius = np.ascontiguousarray(robot.balls(configuration).T, dtype=np.float32)
        row[:] = (
            np.sqrt(sum((v[first] - v[second]) ** 2 for v in (x, y, z)))
            - radius[first]
            - radius[second]
        )
    return gaps


def named_home(
    robot: Robot, states: Mapping[str, Mapping[str, float]]
) -> tuple[FloatArray, list[str]] | None:
    """The SRDF's resting poses, one for each arm, if they are within the limits and free. Also gives their names."""
    values: dict[str, float] = {}
    names = []
    for name, state in states.items():
        joints = state.keys() & set(robot.joint_names)
        if _RESTING.search(name) and joints and not joints & values.keys():
            values |= state
            names.append(name)
    home = np.append(
        np.zeros(3), [values.get(name, robot.urdf.joints[name].rest) for name in robot.joint_names]
    )
    within = ((robot.lower <= home) & (home <= robot.upper)).all()
    return (
        (home, names) if names and within and (checked_gaps(robot, home[None]) > 0).all() else None
    )


def search_home(robot: Robot) -> FloatArray:
    """(dof,) with room between the links, off the limits and the floor, near zero, and compact if the base moves."""
    rng, (low, high) = np.random.default_rng(0), joint_ranges(robot)
    low, high = low + _INSIDE * (high - low), high - _INSIDE * (high - low)
    plain, span = np.clip(0, low, high), np.clip(high - low, 1e-9, 2 * np.pi)
    moving, mobile = (
        robot.spheres.body[robot.spheres.owner] > 0,
        robot.description.base.type != "fixed",
    )
    if not moving.any():
        return plain

    def cost(pose: FloatArray) -> float:
        (x, y, z, radius), gaps = robot.balls(pose)[moving].T, checked_gaps(robot, pose[None])[0]
        crowding = np.sort(_ROOM - gaps[gaps < _ROOM])[::-1]
        crowded = 3 * crowding[:5].sum() + 10 * (crowding[crowding > _ROOM - 0.001] + 1).sum()
        sunk = np.maximum(_OFF_THE_FLOOR - z + radius, 0).mean() + 2 * max(-z.min(), 0)
        reach = np.hypot(x, y) + radius
        bulk = reach.max() + reach.mean() + 0.1 * z.mean() if mobile else 0.0
        return float(crowded + 5 * sunk + bulk + 0.1 * (((pose - plain) / span) ** 2).sum())

    starts = sorted(np.vstack([plain, np.clip(sample(robot, 300), low, high)]), key=cost)[:3]
    found = []
    for best in starts:
        least = cost(best)
        for step in np.geomspace(0.4, 0.02, 60 * (robot.dof - 3)):
            move = (
                step * span * rng.normal(size=robot.dof) * (rng.random(robot.dof) < 3 / robot.dof)
            )
            if (value := cost(moved := np.clip(best + move, low, high))) < least:
                best, least = moved, value
        found.append(best)
    return np.clip(min(found, key=cost).round(3), *joint_ranges(robot)) + 0.0
