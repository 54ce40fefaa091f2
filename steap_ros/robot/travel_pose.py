"""The travel pose: how a mobile robot carries its arm while it drives.

A pose is (dof,) like a configuration. It is NaN for the base, and for each joint that is left as
it is, such as a gripper, a slow lift, or a neck that carries a camera.
"""

import math
from functools import lru_cache

import numpy as np

from steap_ros.arrays import BoolArray, FloatArray
from steap_ros.geometry import se3
from steap_ros.interruption import checkpoint
from steap_ros.robot.attached_objects import hand_bodies
from steap_ros.robot.inverse_kinematics import transform_points
from steap_ros.robot.kinematics import BASE_DOF
from steap_ros.robot.model import Robot
from steap_ros.robot.robot_file import Sensor
from steap_ros.robot.self_collision.model import self_collision_model

_SELF_CLEARANCE = 0.04  # metres. It is more than plans keep, so that they leave the pose alone.
_TIGHT_GAP = 0.025  # metres
_FLOOR_CLEARANCE = 0.1  # metres
_VIEW_CLEARANCE = 0.03  # metres from the arm to what a sensor sees
_LIMIT_MARGIN = 0.04  # of a joint's range, at each end
_MAX_FOLDING_TIME = 15.0  # seconds. A joint that takes longer for its range is left as it is.
_UPRIGHT_SHARE = 0.25  # of the allowed tilt
_COST_PER_SECOND = 0.01  # that a joint takes to get there. Other costs are in metres.
_MIN_GAIN = 0.1  # A pose is kept unless another costs this much less.

_RANDOM_SAMPLES = 400
_STARTS = 6  # the best of those samples
_GENERATIONS = 40
_TRIALS = 16  # in each generation
_MOVED_PER_TRIAL = 3  # joints, on average

_ANGLES = np.linspace(0, 2 * math.pi, 16, endpoint=False)
_OUTWARDS = np.array([np.cos(_ANGLES), np.sin(_ANGLES)])  # (2, 16) unit vectors in the plane


def travel_pose(robot: Robot) -> FloatArray:
    """The pose that the robot file states, or else one that is found once for each loaded robot."""
    stated = [joint.travel for joint in robot.description.joints.values()]
    if any(position is not None for position in stated):
        return np.array([None] * BASE_DOF + stated, dtype=float).clip(robot.lower, robot.upper)
    return find_travel_pose(robot.as_loaded or robot).copy()


@lru_cache(maxsize=8)
def find_travel_pose(robot: Robot) -> FloatArray:
    """A compact pose that is clear of the robot itself, of the floor and of its sensors' view."""
    is_free = _folding_joints(robot)
    if not is_free.any():
        return np.full(robot.dof, math.nan)
    search = _PoseSearch(robot, robot.home, is_free)
    pose = min(map(search.descend, search.promising_starts()), key=search.cost)
    # Adding zero turns -0.0 into 0.0, which reads better in a file.
    return np.where(is_free, pose.round(3) + 0.0, math.nan)


def adapted_travel_pose(robot: Robot, here: FloatArray) -> FloatArray:
    """The travel pose for a robot at a (dof,) configuration, with what it holds.

    If the usual pose does not suit a held object or `upright`, the arm is drawn in from where it
    is. An arm that is tucked more tightly than the search would dare, as makers do it, stays so.
    """
    pose = travel_pose(robot)
    is_free = ~np.isnan(pose)
    is_tight = self_collision_model(robot).distances(np.array([here]), _TIGHT_GAP)[0] < _TIGHT_GAP
    is_carrying = bool(robot.attached_objects or robot.upright)
    if not (is_free.any() and (is_carrying or is_tight)):
        return pose
    search = _PoseSearch(robot, here, is_free)
    usual = np.where(is_free, pose, search.origin)
    if not is_carrying:
        as_it_is, as_usual = search.bulk(np.array([search.origin, usual]), wanted_gap=0.0)
        return (
            np.where(is_free, search.origin, math.nan) if as_it_is < as_usual + _MIN_GAIN else pose
        )
    drawn_in = search.descend(search.origin)
    options = [search.origin, drawn_in] if robot.upright else [usual, search.origin, drawn_in]
    # The first that is nearly the best, so that a robot which is folded already stays as it is.
    costs = search.bulk(np.array(options))
    return np.where(is_free, options[np.argmax(costs < costs.min() + _MIN_GAIN)], math.nan)


def _folding_joints(robot: Robot) -> BoolArray:
    """(dof,) the joints that move the arm, and neither a gripper nor a sensor off the hand."""
    tree = robot.tree
    ranges = np.minimum(robot.upper - robot.lower, math.pi)
    folds = (robot.lipschitz_bounds > 0) & (ranges < _MAX_FOLDING_TIME * robot.max_speed)
    folds[:BASE_DOF] = False
    hand: list[int] = []
    if robot.description.tool and (tool_body := robot.links[robot.tool].body):
        hand = hand_bodies(tree, tool_body)
        fingers = [body for body in hand if tool_body in _chain(robot, body)[1:]]
        folds[tree.coordinate[np.array(fingers, dtype=int) - 1]] = False
    for sensor in robot.description.sensors:
        if (body := robot.links[sensor.frame].body) not in hand:
            folds[tree.coordinate[np.array(_chain(robot, body), dtype=int) - 1]] = False
    return folds & (not robot.is_fixed)


def _chain(robot: Robot, body: int) -> list[int]:
    """A body and all that carry it, except the base."""
    return [body, *_chain(robot, int(robot.tree.parent[body - 1]))] if body else []


class _PoseSearch:
    """Random descent on the free joints, with the base at the origin. It is repeatable."""

    def __init__(self, robot: Robot, origin: FloatArray, is_free: BoolArray) -> None:
        self.origin = np.append(np.zeros(BASE_DOF), origin[BASE_DOF:])
        self._robot = robot
        self._is_free = is_free
        self._rng = np.random.default_rng(0)
        has_limits = np.isfinite(robot.lower)
        low = np.where(has_limits, robot.lower, self.origin - math.pi)
        high = np.where(has_limits, robot.upper, self.origin + math.pi)
        margins = _LIMIT_MARGIN * (high - low) * has_limits
        self._low = np.where(is_free, low + margins, self.origin)
        self._high = np.where(is_free, high - margins, self.origin)

        bodies = robot.spheres.sphere_body
        moved = {
            body
            for body in bodies.tolist()
            if is_free[robot.tree.coordinate[np.array(_chain(robot, body), dtype=int) - 1]].any()
        }
        spheres_body = robot.spheres.spheres_body
        self._centres_body = {body: spheres_body[bodies == body, :3] for body in sorted(moved)}
        self._radii = np.concatenate([[], *(spheres_body[bodies == b, 3] for b in sorted(moved))])
        trunk = robot.spheres_in_map(self.origin)[~np.isin(bodies, list(moved))]
        self._footprint = (trunk[:, :2] @ _OUTWARDS + trunk[:, 3:]).max(axis=0)
        self._sensors = [
            (sensor, np.linalg.inv(robot.T_map_link(sensor.frame, self.origin)).astype(float))
            for sensor in robot.description.sensors
            if robot.links[sensor.frame].body not in moved
        ]

    def promising_starts(self) -> FloatArray:
        """(K, dof) the origin, and the best of many random poses."""
        samples = self._rng.uniform(self._low, self._high, (_RANDOM_SAMPLES, len(self.origin)))
        best = samples[np.argsort(self._costs(samples))[:_STARTS]]
        return np.vstack([np.clip(self.origin, self._low, self._high), best])

    def descend(self, pose: FloatArray) -> FloatArray:
        """(dof,) a local minimum of the cost, by ever smaller steps from a pose."""
        spans = np.minimum(self._high - self._low, 2 * math.pi)
        shape = _TRIALS, len(pose)
        for step_size in np.geomspace(0.12, 0.01, _GENERATIONS):
            checkpoint()
            is_moved = self._rng.random(shape) < _MOVED_PER_TRIAL / self._is_free.sum()
            steps = step_size * spans * self._rng.normal(size=shape) * is_moved
            trials = np.vstack([pose, self._allowed(pose + steps)])
            pose = trials[self._costs(trials).argmin()]
        return pose

    def cost(self, pose: FloatArray) -> float:
        return float(self._costs(pose[None])[0])

    def bulk(self, poses: FloatArray, wanted_gap: float = _SELF_CLEARANCE) -> FloatArray:
        """(N,) how ill each of (N, dof) poses suits travel, in about metres of overhang."""
        robot = self._robot
        if not self._centres_body:
            return np.zeros(len(poses))
        per_body = [
            transform_points(robot.tree, body, centres, poses)
            for body, centres in self._centres_body.items()
        ]
        centres, radii = np.concatenate(per_body, axis=1), self._radii
        beyond = (centres[..., :2] @ _OUTWARDS - self._footprint).max(axis=2) + radii
        overhang = np.maximum(beyond, 0)
        reach = np.hypot(centres[..., 0], centres[..., 1]).mean(axis=1)
        heights = centres[..., 2]
        gaps = self_collision_model(robot).distances(np.ascontiguousarray(poses), wanted_gap)
        costs = (
            overhang.max(axis=1)
            + overhang.mean(axis=1)
            + 0.2 * reach
            + 0.1 * heights.max(axis=1)
            + 2 * np.maximum(_FLOOR_CLEARANCE - heights + radii, 0).mean(axis=1)
            + 15 * (wanted_gap - gaps)
            + 5 * (gaps < 0)
        )
        for sensor, T_sensor_base in self._sensors:
            centres_sensor = se3.apply(T_sensor_base, centres.reshape(-1, 3))
            outside = _distances_from_view(sensor, centres_sensor).reshape(len(poses), -1)
            costs += 3 * np.maximum(radii + _VIEW_CLEARANCE - outside, 0).max(axis=1)
        return np.asarray(costs)

    def _costs(self, poses: FloatArray) -> FloatArray:
        seconds = (np.abs(poses - self.origin) / self._robot.max_speed).sum(axis=1)
        return np.asarray(self.bulk(poses) + _COST_PER_SECOND * seconds)

    def _allowed(self, poses: FloatArray) -> FloatArray:
        """(M, dof) the poses, moved within the limits and upright. Those that cannot be are out."""
        poses = np.clip(poses, self._low, self._high)
        tree, upright = self._robot.tree, self._robot.upright
        if upright is None:
            return poses
        max_tilt = _UPRIGHT_SHARE * upright.tolerance
        poses = upright.project(tree, poses, max_tilt, self._low, self._high)
        return poses[upright.tilts(tree, poses) < 1.1 * max_tilt]


def _distances_from_view(sensor: Sensor, points_sensor: FloatArray) -> FloatArray:
    """(N,) about the metres from (N, 3) points to what a sensor sees; negative within that."""
    x, y, z = points_sensor.T
    if sensor.kind == "laser":
        beyond_edge = np.clip(np.abs(np.arctan2(y, x)) - sensor.fov / 2, 0, math.pi / 2)
        return np.hypot(z, np.hypot(x, y) * np.sin(beyond_edge))
    half_width = sensor.fov / 2
    half_height = math.atan(math.tan(half_width) * sensor.height / sensor.width)
    return np.maximum(
        np.abs(x) * math.cos(half_width) - z * math.sin(half_width),
        np.abs(y) * math.cos(half_height) - z * math.sin(half_height),
    )
