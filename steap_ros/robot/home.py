"""Choose a pose to start from."""

import re
from collections.abc import Mapping

import numpy as np

from steap_ros.compiled import Array
from steap_ros.robot.pairs import Pairs, sample
from steap_ros.robot.touching import Gaps, joint_ranges

_RESTING = re.compile(r"home|ready|default|tuck|stow|rest|retract", re.I)
_ROOM = 0.02  # metres that the spheres should keep from each other
_INSIDE = 0.04  # of a joint's range, at each end


def named_home(gaps: Gaps, pairs: Pairs, states: Mapping[str, Mapping[str, float]]) -> tuple[Array, list[str]] | None:
    """The SRDF's resting poses, one for each arm, if they are within the limits and free. Also gives their names."""
    robot, (low, high) = gaps.robot, joint_ranges(gaps.robot)
    values: dict[str, float] = {}
    names = []
    for name, state in states.items():
        joints = state.keys() & set(robot.joint_names)
        if _RESTING.search(name) and joints and not joints & values.keys():
            values |= state
            names.append(name)
    home = np.append(np.zeros(3), [values.get(name, np.nan) for name in robot.joint_names])
    home = np.where(np.isnan(home), np.clip(0, low, high), home).round(4)
    within = ((robot.lower <= home) & (home <= robot.upper)).all()
    free = (gaps.of_spheres(home[None], pairs.strict) > 0).all() and (gaps.of_shapes(home, pairs.close) > 0).all()
    return (home, names) if names and within and free else None


def search_home(gaps: Gaps, pairs: Pairs) -> Array:
    """(dof,) with room between the links, off the limits and the floor, near zero, and compact if the base moves."""
    robot, rng, (low, high) = gaps.robot, np.random.default_rng(0), joint_ranges(gaps.robot)
    low, high = low + _INSIDE * (high - low), high - _INSIDE * (high - low)
    plain, span = np.clip(0, low, high), np.maximum(high - low, 1e-9)
    spheres, mobile = robot.spheres, robot.description.base.type != "fixed"
    moving = spheres.body[spheres.owner] > 0
    if not moving.any():
        return plain

    def costs(poses: Array) -> Array:
        balls = np.array([robot.balls(pose)[moving] for pose in poses])
        between = gaps.of_spheres(poses, pairs.strict)
        crowding = 10 * (between < 0.002).sum(axis=0) + 10 * np.maximum(_ROOM - between, 0).sum(axis=0)
        touching = np.array([10 * (gaps.of_shapes(pose, pairs.close) < 0.002).sum() for pose in poses])
        sunk = np.maximum(0.1 - balls[:, :, 2] + balls[:, :, 3], 0).mean(axis=1)
        radii = np.hypot(balls[:, :, 0], balls[:, :, 1]) + balls[:, :, 3]
        bulk = radii.max(axis=1) + radii.mean(axis=1) if mobile else 0.0
        return crowding + touching + 30 * sunk + bulk + 0.1 * (((poses - plain) / span) ** 2).sum(axis=1)

    poses = np.vstack([plain, np.clip(sample(robot, 200), low, high)])
    for step in np.geomspace(0.4, 0.02, 25):
        best = poses[np.argsort(costs(poses), kind="stable")[:3]]
        moves = step * span * rng.normal(size=(48, robot.dof)) * (rng.random((48, robot.dof)) < 3 / robot.dof)
        poses = np.vstack([best, np.clip((np.repeat(best, 16, axis=0) + moves).round(3), low, high)])
    return poses[costs(poses).argmin()].round(4)
