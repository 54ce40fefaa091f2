"""Choose the home pose: one from the SRDF, or else a compact and collision-free one by search."""

import re
from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.errors import InputError
from steap_ros.robot.importer.link_distances import format_pairs
from steap_ros.robot.kinematics import BASE_DOF
from steap_ros.robot.model import Robot
from steap_ros.robot.self_collision.model import self_collision_model
from steap_ros.robot.urdf.srdf import Srdf

_HOME_STATE_NAME = re.compile(r"home|ready|default|tuck|stow|rest|retract", re.I)
_SELF_CLEARANCE = 0.03  # metres that the links should keep from each other
_FLOOR_CLEARANCE = 0.1  # metres
_LIMIT_MARGIN = 0.04  # of a joint's range, at each end
_RANDOM_SAMPLES = 300
_SEARCH_STARTS = 3  # the best of those samples
_STEPS_PER_JOINT = 60
_COORDINATES_PER_STEP = 3  # on average


class HomePose(NamedTuple):
    """A (dof,) configuration, and the SRDF's group states that it is made of, if any."""

    configuration: FloatArray
    state_names: list[str]


def choose_home(robot: Robot, srdf: Srdf | None) -> HomePose:
    """A pose that is free of self-collision. Raises `InputError` if none is found."""
    home = _home_from_srdf(robot, srdf.group_states) if srdf else None
    if home is None:
        home = HomePose(_search_home(robot), [])
    if contacts := self_collision_model(robot).contacts(home.configuration):
        raise InputError(
            f"no pose was found that keeps these links apart: {format_pairs(contacts)}. "
            "--lock joints elsewhere, or disable the pairs in an SRDF"
        )
    return home


def _home_from_srdf(
    robot: Robot, group_states: Mapping[str, Mapping[str, float]]
) -> HomePose | None:
    """Combine the states named like a home pose, one for each arm, if the result is valid."""
    positions: dict[str, float] = {}
    state_names = []
    for name, state in group_states.items():
        joints = state.keys() & set(robot.joint_names)
        if _HOME_STATE_NAME.search(name) and joints and not joints & positions.keys():
            positions |= state
            state_names.append(name)
    if not state_names:
        return None
    try:
        home = named_pose(robot, positions)
    except InputError:  # It is outside the limits.
        return None
    return None if self_collision_model(robot).contacts(home) else HomePose(home, state_names)


def named_pose(robot: Robot, positions: Mapping[str, float]) -> FloatArray:
    """(dof,) home, with those joints of an SRDF's state that are planned or coupled.

    Raises `InputError` if one is outside its limits.
    """
    driven = {name: positions[name] for name in robot.driven_joint_names if name in positions}
    return robot.with_joints(robot.home, driven)


def _search_home(robot: Robot) -> FloatArray:
    """Minimize `_home_cost` by random descent with shrinking steps, away from the joint limits."""
    rng = np.random.default_rng(0)
    lower, upper = robot.joint_ranges
    margin = _LIMIT_MARGIN * (upper - lower)
    low, high = lower + margin, upper - margin
    neutral = np.clip(0, low, high)
    span = np.clip(high - low, 1e-9, 2 * np.pi)
    if not robot.spheres.on_moving_link.any():
        return neutral

    cost = partial(_home_cost, robot, neutral, span)
    samples = np.clip(robot.sample_configurations(_RANDOM_SAMPLES), low, high)
    starts = sorted(np.vstack([neutral, samples]), key=cost)[:_SEARCH_STARTS]
    step_sizes = np.geomspace(0.4, 0.02, _STEPS_PER_JOINT * (robot.dof - BASE_DOF))
    minima = []
    for best in starts:
        min_cost = cost(best)
        for step_size in step_sizes:
            step = step_size * span * rng.normal(size=robot.dof)
            is_moved = rng.random(robot.dof) < _COORDINATES_PER_STEP / robot.dof
            trial = np.clip(best + step * is_moved, low, high)
            trial_cost = cost(trial)
            if trial_cost < min_cost:
                best = trial
                min_cost = trial_cost
        minima.append(best)
    # Adding zero turns -0.0 into 0.0, which reads better in the file.
    return np.clip(min(minima, key=cost).round(3), lower, upper) + 0.0


def _home_cost(robot: Robot, neutral: FloatArray, span: FloatArray, pose: FloatArray) -> float:
    """Low for a pose that is clear of itself and the floor, near `neutral`, and compact."""
    x, y, z, radius = robot.spheres_in_map(pose)[robot.spheres.on_moving_link].T
    model = self_collision_model(robot)
    (gaps,) = model.pair_gaps(pose, np.minimum(model.ranges, _SELF_CLEARANCE))
    # The few worst shortfalls of clearance count, and much more so every pair that touches.
    shortfalls = np.sort(_SELF_CLEARANCE - gaps[gaps < _SELF_CLEARANCE])[::-1]
    touching = shortfalls[shortfalls > _SELF_CLEARANCE]
    self_collision = 3 * shortfalls[:5].sum() + 10 * (touching + 1).sum()
    floor_collision = np.maximum(_FLOOR_CLEARANCE - z + radius, 0).mean() + 2 * max(-z.min(), 0)
    # Only a robot that drives needs to be compact.
    reach = np.hypot(x, y) + radius
    bulk = 0.0 if robot.is_fixed else reach.max() + reach.mean() + 0.1 * z.mean()
    deviation = (((pose - neutral) / span) ** 2).sum()
    return float(self_collision + 5 * floor_collision + bulk + 0.1 * deviation)
